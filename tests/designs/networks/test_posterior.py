"""A network's default, and its posteriors against brute force."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import special, stats

import metaframe as mf
from tests.designs.networks.test_sheets import sheet

pytestmark = pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning")
REFERENCE = mf.Bayes(tau_prior="reference")
DIABETES = "mean_difference(hba1c, sd, n) ~ network(treatment)"


def star(drug, other):
    """Trials of drug against placebo, and then one of another treatment."""
    rows = []
    for study, (e1, n1, e0, n0) in enumerate([*drug, other]):
        rows += [
            (study, "drug" if study < len(drug) else "other", e1, n1),
            (study, "placebo", e0, n0),
        ]
    return pd.DataFrame(rows, columns=["study", "t", "e", "n"])


@pytest.mark.parametrize("n_studies", [3, 4, 6, 26])
def test_the_default_on_estimates_equals_the_adaptive_posterior_of_its_rows(n_studies):
    table = mf.datasets.diabetes()
    if n_studies < 26:
        y = np.random.default_rng(n_studies).normal(size=2 * n_studies)
        names = ["placebo", "metformin", "placebo", "acarbose"] * n_studies
        table = {"study": np.arange(len(y)) // 2, "treatment": names[: len(y)], "hba1c": y}
        table |= {"sd": np.exp(y), "n": [20] * len(y)}
    model = mf.MetaModel(DIABETES, table)
    one = model.fit()["metformin vs acarbose"]
    expected = REFERENCE.fit(model.data.regression_rows, 0.95).test_of(one.target)
    found = one.estimate, *one.conf_int(), *one.prediction_interval(), one.pvalue()
    limits = *expected.interval(0.95), *expected.prediction(0.95)
    assert found == approx((expected.estimate, *limits, expected.pvalue(0, "two-sided")), rel=2e-3)


@settings(max_examples=15)
@given(st.integers(0, 999), st.floats(1e-6, 1e6), st.sampled_from([0, 0.1, 10]))
def test_the_default_is_never_narrower_than_a_common_effect_and_ignores_units(seed, unit, spread):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"study": np.arange(10) // 2, "t": [*"ABABBCACAC"]})
    table = table.assign(y=spread * rng.normal(size=10), se=rng.lognormal(size=10))
    model = mf.MetaModel("effect(y, se=se) ~ network(t)", table)
    scaled = mf.MetaModel(f"effect(y * {unit!r}, se=se * {unit!r}) ~ network(t)", table)
    own, common, other = (
        fit.league().tidy().eval("conf_high - conf_low").to_numpy()
        for fit in (model.fit(), model.fit(estimand="common"), scaled.fit())
    )
    assert (own >= common).all()
    assert other == approx(own * unit, rel=1e-6)


def test_a_skewed_posterior():
    drug = [(0, 100, 2, 100), (0, 100, 1, 100), (0, 100, 2, 100)]
    model = mf.MetaModel("odds_ratio(e, n) ~ network(t)", star(drug, (2, 100, 2, 100)))
    one = model.fit(mf.InformedBayes())["drug vs placebo"]
    assert np.log([one.estimate, *one.conf_int()]) == approx(np.log([0.059, 0.0018, 0.66]), abs=0.1)


@pytest.mark.parametrize(
    ("measure", "events"),
    [
        ("odds_ratio", [0, 6, 2]),
        ("risk_ratio", [1, 9, 4]),
        ("risk_ratio", [40, 37, 39]),
        ("rate_ratio", [0, 6, 2]),
        ("risk_difference", [0, 6, 2]),
    ],
)
def test_one_trial_of_three_arms_equals_importance_sampling(measure, events):
    """Each arm's own posterior is a beta or a gamma, which the prior on the effects reweights."""
    rng, e = np.random.default_rng(0), np.array(events)
    if measure == "risk_difference":
        arms = rng.beta(e + 1, 41 - e, (400_000, 3))
        log_weights = np.zeros(len(arms))
    else:
        # A fifth of an event keeps the tail of an arm with none, and the weights take it off again.
        p = rng.beta(e + 0.2, 41 - e, (400_000, 3))
        if measure == "rate_ratio":
            p = rng.gamma(e + 0.2, size=p.shape)
        arms = special.logit(p) if measure == "odds_ratio" else np.log(p)
        log_weights = -0.2 * np.log(p).sum(axis=1)
        if measure == "odds_ratio":
            log_weights -= np.log1p(-p).sum(axis=1)
    sd = 1 if measure == "risk_difference" else 2.82
    log_weights -= 3 * arms.var(axis=1) / sd**2
    table = {"study": [1] * 3, "t": [*"ABC"], "e": events, "n": [40] * 3}
    strategy = mf.Bayes(tau_prior="reference", likelihood="counts", max_tau=0)
    one = mf.MetaModel(f"{measure}(e, n) ~ network(t)", table).fit(strategy)["A vs B"]
    limits = one.data.scale.to_analysis(np.array([one.estimate, *one.conf_int()]))
    below = special.softmax(log_weights) @ (arms[:, :1] - arms[:, 1:2] < limits)
    assert below == approx([0.5, 0.025, 0.975], abs=0.02)
    # An arm whose risk is at the end of its range is the approximation's worst case.
    assert below[1:] == approx([0.025, 0.975], abs=0.01 if 40 in events else 0.005)


@pytest.mark.parametrize("strategy", [None, mf.InformedBayes()], ids=repr)
def test_risk_ratios_near_1(strategy):
    drug = [(100, 100, 97, 100), (99, 100, 98, 100), (100, 100, 96, 100), (100, 100, 97, 100)]
    table = star([*drug, (200, 200, 195, 200)], (97, 100, 97, 100))
    model = mf.MetaModel("risk_ratio(e, n) ~ network(t)", table)
    assert model.fit(strategy)["drug vs placebo"].conf_int() == approx((1.005, 1.05), abs=0.015)
    with pytest.raises(mf.NotApplicableError, match="median risk is 9"):
        model.fit(mf.GLMM())


def test_a_risk_ratio_with_no_events_on_one_treatment_gets_no_correction():
    table = star([(0, 50, 30, 50), (0, 60, 41, 60)], (25, 50, 31, 50))
    fits = [
        mf.MetaModel("risk_ratio(e, n) ~ network(t)", table, correction=added).fit(
            mf.InformedBayes()
        )
        for added in (0.5, 0.1)
    ]
    first, second = (fit["drug vs placebo"].conf_int() for fit in fits)
    assert first == approx(second, rel=0.03)
    assert first[1] < 0.1


@pytest.mark.parametrize("formula", [DIABETES, "odds_ratio(quit, n) ~ network(treatment)"])
def test_the_league_has_each_comparisons_own_numbers_and_the_fit_pickles(formula):
    fit = mf.MetaModel(
        formula, mf.datasets.smoking() if "quit" in formula else mf.datasets.diabetes()
    ).fit()
    row = fit.league().tidy().iloc[-1]
    one = pickle.loads(pickle.dumps(fit))[row["target"]]
    found = one.estimate, *one.conf_int(), *one.prediction_interval(), one.pvalue()
    assert found == approx(row["estimate":"p_value"].tolist())
    assert one.pvalue(one.conf_int(0.9)[1], "less") == approx(0.05)
    assert (fit.bse > 0).all()


def test_with_equal_variances_and_a_large_tau_the_checks_are_f_and_t_tests():
    table = sheet("study,a,b,y; 1,B,A,3; 2,B,A,5; 3,C,A,1; 4,C,A,0; 5,C,B,2; 6,C,B,4; 7,B,A,3.5")
    checks = mf.MetaModel("effect(y, se=0.0001) ~ network(a, b)", table).fit().inconsistency()
    groups = table.groupby(["a", "b"])["y"]
    within = ((table["y"] - groups.transform("mean")) ** 2).sum() / 4
    t = groups.mean().to_numpy() @ [1, -1, 1] / np.sqrt(within * (1 / groups.size()).sum())
    found = [checks.q["p_value"].iloc[-1], *checks.tidy()["p_value"]]
    assert found == approx([2 * stats.t.sf(abs(t), 4)] * 4, rel=2e-3)


def test_one_loop_cannot_be_told_from_heterogeneity():
    table = sheet("study,a,b,y; 1,B,A,3; 2,C,A,1; 3,C,B,2")
    model = mf.MetaModel("effect(y, se=0.1) ~ network(a, b)", table)
    assert model.fit().inconsistency().tidy()["p_value"].isna().all()
    assert "cannot be told from heterogeneity" in str(model.fit().summary())
    assert (model.fit().confidence(0.1).tidy()["incoherence"] == "major concerns").all()
    assert (model.fit(mf.Wald(tau2=0)).inconsistency().tidy()["p_value"] < 1e-6).all()


def test_ranks_are_less_sure_than_walds_where_tau_is_uncertain():
    table = sheet("study,a,b,y; 1,B,A,.3; 2,B,A,.35; 3,C,A,.7; 4,C,A,.65")
    model = mf.MetaModel("effect(y, se=0.1) ~ network(a, b)", table)
    wald, default, exact = (
        model.fit(each).ranks("lower").tidy() for each in (mf.Wald(), None, mf.ExactLikelihood())
    )
    assert default["rank_1"][0] < wald["rank_1"][0] - 0.03
    assert exact["p_score"].tolist() == approx(default["p_score"].tolist())
    assert default["p_score"].tolist() == approx(
        ((3 - default["mean_rank"]) / 2).tolist(), abs=0.005
    )


@pytest.mark.parametrize(
    "left",
    [
        "risk_ratio(e, n)",
        "risk_difference(e, n)",
        "rate_ratio(e, n)",
        "smd(e, 9, n)",
        "ratio_of_means(e, 9, n)",
        "effect(e, se=1)",
    ],
)
def test_simulated_networks_centre_on_their_truth(left):
    table = star([(30, 900, 60, 900), (70, 900, 110, 900)], (90, 900, 60, 900))
    scenario = mf.scenarios.Like(mf.MetaModel(f"{left} ~ network(t)", table), tau2=0)
    rng = np.random.default_rng(0)
    fits = [scenario(rng)[0].fit(mf.Wald(tau2=0))["other vs placebo"] for _ in range(40)]
    truth = fits[0].data.scale.to_analysis(scenario.effect["other vs placebo"])
    z = [(fit.analysis_estimate() - truth) / fit.bse.iloc[0] for fit in fits]
    assert abs(np.mean(z)) < 3.3 / np.sqrt(40)
    assert 0.65 < np.std(z) < 1.4
