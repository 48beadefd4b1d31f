"""The plain call on participants, and the inputs that it must refuse or read rightly."""

import pickle

import numpy as np
import pandas as pd
import pytest

import metaframe as mf
from tests.designs.participants.dense import simulated
from tests.designs.participants.trials import OUTCOMES, TABLE, model_of, words

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")


@pytest.mark.parametrize("left", OUTCOMES)
def test_the_default_is_that_of_the_trials_own_results_and_keeps_the_adjusters(left):
    model = model_of(left, " + age")
    fit, staged = model.fit(), model.two_stage().fit()
    assert fit.conf_int() == pytest.approx(staged.conf_int())
    assert fit.prediction_interval() == pytest.approx(staged.prediction_interval())
    one_stage = {"y": mf.Satterthwaite(), "died": mf.GLMM()}.get(left, mf.Wald(tau2=0))
    assert fit.params["age"] == pytest.approx(model.fit(one_stage).params["age"])
    assert fit.tidy()["method"].nunique() == 2
    assert pickle.loads(pickle.dumps(fit)).conf_int() == fit.conf_int()


def test_the_default_lends_what_only_one_stage_has():
    model = model_of("y", " + age")
    fit, usual = model.fit(), model.fit(mf.Satterthwaite())
    assert fit.variance_components["variance"].equals(usual.variance_components["variance"])
    assert fit.resid.equals(usual.resid) and fit.sigma2 == usual.sigma2
    assert fit.rests_on("llf") == "Satterthwaite"


def test_one_huge_trial_leaves_the_interval_that_of_four_studies():
    table = pd.concat(
        [simulated(0, 1, (6000, 6000)), simulated(1, 4, (30, 30), 0).query("study > 'S01'")]
    )
    model = mf.MetaModel("y ~ C(study) + treated + (0 + treated | study)", table)
    unweighted = model.two_stage().fit(mf.UnweightedT())
    assert np.ptp(model.fit().conf_int()) < 2 * np.ptp(unweighted.conf_int())


def test_tiny_trials_share_one_model():
    model = mf.MetaModel("y ~ C(study) + treated + (0 + treated | study)", simulated(0, 12, (6, 9)))
    assert model.recommended() == mf.Permutation()


@pytest.mark.parametrize("left", ["y", "died"])
@pytest.mark.parametrize("terms", ["treated", "treated + trial"])
def test_one_baseline_for_all_trials_is_refused(left, terms):
    family = "binomial" if left == "died" else "gaussian"
    with pytest.raises(mf.FormulaError, match=r"C\(trial\)"):
        mf.MetaModel(f"{left} ~ {terms} + (0 + treated | trial)", TABLE, family=family)


@pytest.mark.parametrize("left", OUTCOMES)
def test_a_fixed_effect_for_each_trial_is_refused(left):
    with pytest.raises(mf.DataError, match="its own effect"):
        model_of(left, " + treated:C(trial)")


@pytest.mark.parametrize("flag", ["CNSR", "censored", "is_cens"])
def test_a_flag_of_censoring_is_refused_with_the_way_round(flag):
    table = TABLE.assign(**{flag: 1 - TABLE["event"]})
    with pytest.raises(mf.DataError, match=rf"Surv\(time, {flag} == 0\)"):
        model_of(f"Surv(time, {flag})", table=table)
    turned = model_of(f"Surv(time, {flag} == 0)", table=table)
    assert turned.data.y.tolist() == TABLE["event"].tolist()


def test_censoring_in_words_is_read_by_its_values():
    table = TABLE.assign(censor=np.where(TABLE["event"], "event", "censored"))
    assert model_of("Surv(time, censor)", table=table).data.y.tolist() == TABLE["event"].tolist()


@pytest.mark.parametrize("origin", [0.0, 2044.0])
def test_times_that_differ_by_rounding_are_tied(origin):
    entry = origin + np.random.default_rng(0).integers(100, size=len(TABLE)) / 10
    table = TABLE.assign(entry=entry, exit=entry + TABLE["time"] / 10)
    assert (table["exit"] - table["entry"]).nunique() > TABLE["time"].nunique()
    found = model_of("Surv(exit - entry, event)", table=table).fit(mf.Wald(tau2=0))
    assert found.estimate == pytest.approx(model_of(OUTCOMES[2]).fit(mf.Wald(tau2=0)).estimate)


@pytest.mark.parametrize("strategy", [mf.GLMM(), mf.GLMM("profile"), mf.Wald(tau2=0)])
def test_a_one_stage_binary_fit_pickles(strategy):
    fit = model_of("died", " + age").fit(strategy)
    assert pickle.loads(pickle.dumps(fit)).pvalue(0.9) == fit.pvalue(0.9)


@pytest.mark.parametrize("left", ["y", OUTCOMES[2]])
def test_no_plot_of_individuals_is_in_a_report(left):
    plots = model_of(left, " * age").fit().available_plots()
    assert {"residuals", "survival"} & set(plots)
    assert not any(plots[kind].in_report for kind in {"residuals", "survival"} & set(plots))


@pytest.mark.parametrize("left", ["y", "died"])
def test_a_trial_that_lacks_a_covariate_is_named_and_counted(left):
    table = TABLE.assign(age=TABLE["age"].where(TABLE["trial"] != 4))
    model = model_of(left, " + age", table)
    assert "Nobody is left of study '4'" in " ".join(model.data.warnings)
    assert "5 used of 6 given" in words(model.two_stage().fit(mf.Wald()))
    assert model_of(left, " + age", table, missing="impute").two_stage().data.k == 6


@pytest.mark.parametrize("left", OUTCOMES)
def test_like_draws_trials_with_the_stated_effect(left):
    truth = -1.0
    effect = truth if left == "y" else np.exp(truth)
    like = mf.scenarios.Like(model_of(left, " + age"), effect=effect, tau2=0)
    rng = np.random.default_rng(0)
    fits = [like(rng)[0].two_stage().fit(mf.Wald(tau2=0)) for _ in range(12)]
    error = np.mean([fit.bse.iloc[0] for fit in fits]) / np.sqrt(len(fits))
    assert np.mean([fit.params.iloc[0] for fit in fits]) == pytest.approx(truth, abs=4 * error)


@pytest.mark.parametrize("left", OUTCOMES[1:])
def test_many_trials_with_few_events_are_not_pulled_towards_no_effect(left):
    rng = np.random.default_rng(0)
    n = 60 * 100
    table = pd.DataFrame({"trial": np.arange(n) // 100, "treated": np.arange(n) % 2})
    table["age"] = rng.normal(size=n)
    time = rng.exponential(np.exp(3 + 1.5 * table["treated"] - 0.3 * table["age"]))
    table = table.assign(time=np.minimum(time, 1), event=time < 1, died=time < 1)
    model = model_of(left, " + age", table)
    common, normal = (
        model.fit(each).params.iloc[0] for each in (mf.Wald(tau2=0), mf.HartungKnapp())
    )
    fit = model.fit()
    assert abs(fit.analysis_estimate() - common) < abs(normal - common) / 2
    assert "count of them" in fit.model_in_words
