import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from pytest import approx

import metaframe as mf
from tests.report import drawn
from tests.support import (
    bcg_model,
    effects_model,
    ignoring_warnings,
    overlapping_texts,
    random_effects,
)


def markers(figure, shape):
    return [line for line in figure.axes[0].lines if line.get_marker() == shape]


@pytest.mark.parametrize("k", [2, 100])
def test_forest_text_never_overlaps(k):
    labels = ["W" * 60, *(f"Study $_{i}$" for i in range(1, k))]
    with ignoring_warnings():
        figure = effects_model(*random_effects(0, k), study=labels).fit().plot()
    assert set(labels[1:]) <= set(drawn.texts(figure)) and labels[0] in "".join(drawn.texts(figure))
    assert overlapping_texts(figure) == []


def test_forest_fits_into_given_axes():
    figure = Figure(figsize=(7, 4))
    FigureCanvasAgg(figure)
    assert bcg_model().fit().plot(ax=figure.add_subplot()) is figure
    assert overlapping_texts(figure) == []


def test_ratios_get_a_log_axis_and_markers_follow_weight():
    fit = bcg_model().fit()
    figure = fit.plot()
    assert figure.axes[0].get_xscale() == "log"
    assert set(figure.axes[0].get_xticks()) <= {0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10}
    areas = drawn.marks(figure, "studies").get_sizes()
    assert 100 * areas / areas.sum() == approx(fit.study_table().weight.tolist())
    assert "505/88391" in [text.get_text() for text in figure.axes[0].texts]


def test_clipped_and_infinite_intervals_get_arrows():
    fit = bcg_model().fit(mf.SignFlip())
    assert drawn.arrows(fit.plot(xlim=(0.01, 2)), "above") == 1
    with ignoring_warnings():
        figure = effects_model([0.0, 1, 2], 0.01).fit(mf.SignFlip()).plot()
    assert drawn.arrows(figure, "below") == drawn.arrows(figure, "above") == 1


def test_comparison_has_one_diamond_per_strategy():
    comparison = bcg_model().compare()
    figure = comparison.plot()
    spans = [(p.get_xy()[:, 0].min(), p.get_xy()[:, 0].max()) for p in figure.axes[0].patches]
    assert spans == [fit.conf_int() for fit in comparison.fits]
    assert overlapping_texts(figure) == []


def test_p_value_plot_marks_the_limits():
    fit = bcg_model().fit(mf.SignFlip())
    figure = fit.plot("pvalue")
    nulls, p = figure.axes[0].lines[0].get_data()
    assert list(p) == [fit.pvalue(null) for null in nulls]
    assert tuple(markers(figure, "o")[0].get_xdata()) == fit.conf_int()
