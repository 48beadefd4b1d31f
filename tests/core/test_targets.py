"""``fit[name]``: one coefficient or outcome as a result of its own."""

import pickle

import numpy as np
import pandas as pd
import pytest

import metaframe as mf
from tests import every_strategy
from tests.support import BCG

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
REGRESSIONS = [case for case in every_strategy.cases() if case[0] == "moderators"]


@pytest.fixture(scope="module")
def model():
    return mf.MetaModel(BCG.replace("~ 1", "~ latitude"), mf.datasets.bcg_latitude())


@pytest.mark.parametrize("case", REGRESSIONS, ids=lambda case: case[1].label)
def test_a_coefficient_agrees_with_its_row_of_the_table(case):
    fit = every_strategy.fit_case(case)
    row, one = fit.tidy().set_index("term").loc["latitude"], fit["latitude"]
    expected = row[["estimate", "conf_low", "conf_high", "p_value"]].tolist()
    assert [one.estimate, *one.conf_int(), one.pvalue()] == pytest.approx(expected)
    assert one.conf_int()[0] < one.conf_int(0.8)[0] < one.conf_int(0.8)[1] < one.conf_int()[1]
    assert "latitude" in str(one.summary())
    assert pickle.loads(pickle.dumps(one)).conf_int() == one.conf_int()


@pytest.mark.parametrize("strategy", [mf.HartungKnapp(), mf.ExactLikelihood(), mf.GLMM()])
def test_a_coefficients_pvalue_agrees_with_its_interval(model, strategy):
    one = model.fit(strategy)["latitude"]
    assert [one.pvalue(limit) for limit in one.conf_int()] == pytest.approx([0.05] * 2, abs=1e-4)


def test_a_coefficient_has_refits_exports_and_a_report(model):
    fit = model.fit()
    whole, one = fit.leave_one_out().tidy(), fit["latitude"]
    slopes = whole.loc[whole["term"] == "latitude", "estimate"].tolist()
    assert one.leave_one_out().tidy()["estimate"].tolist() == pytest.approx(slopes)
    assert repr(one.estimate) in one.to_csv()
    assert "the coefficient of latitude was" not in fit.report()
    assert "the coefficient of latitude was" in one.report()
    with pytest.raises(mf.NotApplicableError, match="predict"):
        one.prediction_interval()


def test_a_wrong_name_lists_the_targets(model):
    with pytest.raises(mf.OptionError, match="Did you mean 'latitude'"):
        model.fit()["latitud"]


def test_a_fit_of_one_effect_is_its_own_target():
    fit = mf.MetaModel(BCG, mf.datasets.bcg()).fit()
    assert fit[fit.targets[0]] is fit


def test_strategies_are_compared_on_each_coefficient(model):
    table = model.compare([mf.Wald(), mf.HartungKnapp()]).tidy().set_index(["target", "method"])
    assert table.loc[("latitude", "Wald()"), "p_value"] == model.fit(mf.Wald())["latitude"].pvalue()
    assert len(table) == 4


@pytest.mark.parametrize("right", ["0 + outcome", "outcome"])
def test_a_multivariate_models_outcomes_are_its_targets(right):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"trial": np.repeat(np.arange(9), 2), "outcome": ["pain", "sleep"] * 9})
    table["r"] = np.exp(rng.normal([0.5, -0.5] * 9, [0.3, 0.8] * 9))
    formula = f"ratio(r, log_se=0.1) ~ {right} + (0 + outcome | trial)"
    fit = mf.MetaModel(formula, table).fit(mf.Wald())
    assert fit.targets == ("pain", "sleep")
    for name in fit.targets:
        row, one = fit.predict({"outcome": name}).iloc[0], fit[name]
        found = [one.estimate, *one.conf_int(), *one.prediction_interval()]
        assert found == pytest.approx(row.drop("std_error").tolist())
    assert fit[fit.params.index[-1]].estimate == pytest.approx(fit.params.iloc[-1])
