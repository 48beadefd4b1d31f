import numpy as np
import pytest
from scipy import stats

import metaframe as mf
from tests.methods.ordered.ordered_reference import nephropathy_model
from tests.report.drawn import intervals
from tests.support import effects_model, overlapping_texts


@pytest.mark.filterwarnings("ignore:Sampling error could explain")
def test_ranks_plot_draws_the_table_and_the_conventional_limits():
    model = nephropathy_model()
    fit = model.fit(mf.CDKernel())
    figure = fit.plot("ranks")
    drawn = intervals(figure) + [tuple(line.get_xdata()[[0, -1]]) for line in figure.axes[0].lines]
    for row in fit.ranks().itertuples():
        assert (row.conf_low, row.conf_high) in drawn
    for strategy in (mf.Wald(0), mf.Wald("DL")):
        assert all((limit, limit) in drawn for limit in model.fit(strategy).conf_int())
    assert overlapping_texts(figure) == []


def test_density_of_one_study_is_its_normal_curve():
    figure = effects_model([1, 5, 9], [1, 4, 1]).fit(mf.CDKernel(weights="naive")).plot("density")
    values, density = figure.axes[0].lines[0].get_data()
    assert density == pytest.approx(stats.norm.pdf(values, 5, 2), abs=0.001)


def test_density_of_a_ratio_has_unit_mass_on_the_log_scale():
    figure = nephropathy_model().fit(mf.CDKernel()).plot("density")
    values, density = figure.axes[0].lines[0].get_data()
    assert density[1:] @ np.diff(np.log(values)) == pytest.approx(1, abs=0.01)


def test_lines_of_nested_nulls_cross_only_where_incoherent():
    test = mf.interval_test(2.18, 1, -0.5, 0.5)
    narrow, wide = test.plot([(-0.82, 0.52)]).axes[0].lines[:2]
    gaps = wide.get_ydata() - narrow.get_ydata()
    assert gaps[0] < 0 < gaps[narrow.get_xdata() >= 0].min()
    with pytest.raises(mf.OptionError, match="list of ranges"):
        test.plot((-0.82, 0.52))
