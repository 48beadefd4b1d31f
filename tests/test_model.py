import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import metaframe as mf
from tests.support import BCG, bcg_model, effects_model, random_effects, statins_model


class TTestFit(mf.Fit):
    def analysis_estimate(self):
        return self.data.y.mean()

    def analysis_pvalue(self, null, alternative):
        return stats.ttest_1samp(self.data.y, null, alternative=alternative).pvalue


@dataclasses.dataclass(frozen=True)
class TTest(mf.Inference):
    def fit(self, data, level):
        return TTestFit(self, data, level)


def test_a_users_strategy_needs_only_an_estimate_and_a_p_value():
    model = statins_model()
    fit = model.fit(TTest())
    assert fit.conf_int() == approx(stats.ttest_1samp(model.data.y, 0).confidence_interval())
    assert "TTest()" in str(fit.summary())
    assert fit.plot().axes
    assert model.compare([TTest(), mf.Wald()]).tidy().method.tolist() == ["TTest()", "Wald()"]
    assert "TTest()" not in model.compare().tidy().method.tolist()


def test_members_agree_with_tidy():
    fit = bcg_model().fit(mf.Wald(), level=0.9)
    numbers = [fit.estimate, *fit.conf_int()]
    assert all(type(value) is float for value in [*numbers, fit.pvalue()])
    columns = ["estimate", "conf_low", "conf_high"]
    assert fit.tidy(transform=True).loc[0, columns].tolist() == numbers
    assert fit.tidy().loc[0, columns].tolist() == approx(np.log(numbers))
    assert fit.pvalue(alternative="less") == approx(fit.tidy().p_value[0] / 2)


def test_comparison_groups_by_estimand_and_repeats_the_fits():
    model = bcg_model()
    table = model.compare().tidy()
    assert " ".join(table) == "method estimand guarantee estimate conf_low conf_high p_value"
    assert (table.estimand != table.estimand.shift()).sum() == table.estimand.nunique()
    row, fit = table.set_index("method").loc["SignFlip()"], model.fit(mf.SignFlip())
    assert (row.guarantee, row.conf_low, row.conf_high) == ("exact", *fit.conf_int())


def test_comparison_gives_a_shared_warning_once():
    with pytest.warns(mf.MetaframeWarning, match=r"ExactSign\(\) and SignFlip\(\): ") as caught:
        effects_model(*random_effects(0, 4)).compare([mf.ExactSign(), mf.SignFlip()])
    assert len(caught) == 1


@pytest.mark.parametrize("strategy", [mf.HartungKnapp(), mf.HodgesLehmann()])
def test_models_and_fits_pickle_and_leave_the_frame_alone(strategy):
    frame = mf.datasets.bcg()
    model = mf.MetaModel(BCG, frame)
    fit = model.fit(strategy)
    pd.testing.assert_frame_equal(frame, mf.datasets.bcg())
    frame.loc[0, "events_treat"] = 100
    assert pickle.loads(pickle.dumps(model)).fit(strategy).conf_int() == fit.conf_int()
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())


def test_a_proportion_has_no_default_null():
    fit = mf.MetaModel("proportion(events_treat, n_treat) ~ 1", mf.datasets.bcg()).fit()
    with pytest.raises(mf.OptionError, match="null="):
        fit.pvalue()
    assert fit.pvalue(fit.conf_int()[0]) == approx(0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.fit(level=95), "write 0.95"),
        (lambda model: model.compare(level=95), "write 0.95"),
        (lambda model: model.fit().conf_int(95), "write 0.95"),
        (lambda model: model.fit(mf.Wald), r"Wald\(\)"),
        (lambda model: model.fit("wald"), "Expected a strategy"),
        (lambda model: model.fit().pvalue(0), "natural scale"),
        (lambda model: model.fit().pvalue(alternative="two.sided"), "'two-sided'"),
        (lambda model: model.fit().plot("tree"), "'forest'"),
        (lambda model: model.fit().plot(colour="red"), "xlim"),
    ],
)
def test_bad_options(call, message):
    with pytest.raises(mf.MetaframeError, match=message):
        call(bcg_model())


def test_import_leaves_the_heavy_libraries_unloaded():
    heavy = "{'numba', 'matplotlib', 'statsmodels', 'joblib', 'scipy.stats'}"
    code = f"import sys, metaframe; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_with_moderators_the_overall_effect_points_to_tidy():
    fit = mf.MetaModel(BCG.replace("~ 1", "~ latitude"), mf.datasets.bcg_latitude()).fit()
    assert "pvalue" not in fit.plot_kinds
    for member in (lambda: fit.estimate, fit.conf_int, fit.pvalue, lambda: fit.plot("pvalue")):
        with pytest.raises(mf.NotApplicableError, match=r"tidy\(\).*predict\(\)"):
            member()


def test_subgroups_export_like_a_comparison():
    groups = mf.MetaModel(BCG, mf.datasets.bcg_latitude()).subgroups("allocation", mf.Wald())
    assert groups.to_csv().splitlines()[0] == ",".join(groups.tidy())
    assert "Test for differences" in groups.report()


def test_an_error_rate_given_as_the_level_warns_once_at_the_users_line():
    fit = bcg_model().fit(mf.Wald())
    with pytest.warns(mf.MetaframeWarning, match="not alpha.*write 0.95") as caught:
        fit.conf_int(0.05), fit.conf_int(0.05), fit.prediction_interval(0.05)
    assert [warning.filename for warning in caught] == [__file__]
    for call in (bcg_model().fit, bcg_model().compare):
        with pytest.warns(mf.MetaframeWarning, match="not alpha"):
            call(mf.Wald(), level=0.05)
