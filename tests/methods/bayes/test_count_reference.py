"""The default for small counts, against dense grids and closed forms."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from pytest import approx
from scipy import optimize, special, stats

import metaframe as mf
from tests.count_support import tables, tables_model
from tests.methods.glmm.direct import log_likelihood, model_of, table_masses
from tests.support import ignoring_warnings

RATIOS = ("odds_ratio", "risk_ratio", "rate_ratio")
TRIALS = pd.DataFrame(
    {
        "e1": [0, 1, 2, 0, 3, 0, 7, 1, 4],
        "n1": [100, 120, 90, 50, 200, 30, 150, 80, 60],
        "e0": [2, 3, 2, 5, 8, 1, 2, 9, 3],
        "n0": [100, 118, 92, 50, 200, 30, 140, 80, 65],
        "x": [1.0, 2, 3, 1, 5, 2, 7, 0, 6],
        "g": [*"abcabcabc"],
    }
)
EFFECTS = np.linspace(-50, 50, 2001)


def default(measure, right="1", table=TRIALS):
    arguments = "e0, n0" if measure in ("proportion", "rate") else "e1, n1, e0, n0"
    return mf.MetaModel(f"{measure}({arguments}) ~ {right}", table).fit()


def common(max_tau=0):
    return mf.Bayes(tau_prior="reference", likelihood="counts", max_tau=max_tau)


def joint_masses(likelihoods, variances, means, mean_prior):
    """Values of τ, and the posterior probability of each with each mean."""
    taus = np.geomspace(0.02, 10, 60)
    prior = taus**2 / stats.gmean(variances + taus[:, None] ** 2, axis=1)
    prior[[0, -1]] /= 2
    masses = []
    for tau in taus:
        kernel = np.exp(-np.minimum(((EFFECTS - means[:, None]) / tau) ** 2 / 2, 200))
        kernel /= kernel.sum(axis=1, keepdims=True)
        masses.append((kernel @ likelihoods.T).prod(axis=1) * mean_prior)
    masses = prior[:, None] * masses
    return taus, masses / masses.sum()


def quantiles(points, masses, chances):
    return np.interp(chances, np.cumsum(masses) - masses / 2, points)


def test_the_posterior_of_a_proportion_agrees_with_a_grid():
    events = np.array([1, 9, 4, 30, 0, 6])
    n = np.array([60, 70, 100, 120, 25, 40])
    likelihoods = stats.binom.pmf(events[:, None], n[:, None], special.expit(EFFECTS))
    variances = 1 / (events + 0.5) + 1 / (n - events + 0.5)
    means = np.linspace(-10, 5, 151)
    jeffreys = np.sqrt(special.expit(means) * special.expit(-means))
    taus, masses = joint_masses(likelihoods, variances, means, jeffreys)
    fit = model_of("proportion", {"events": events, "n": n}).fit()
    low, high = fit.analysis_interval(0.95)
    expected = quantiles(means, masses.sum(axis=0), [0.025, 0.5, 0.975])
    mean, new = (each.central for each in fit.posterior.marginals(np.ones(1)))
    assert [mean.limit(0.025, -1), fit.analysis_estimate(), high] == approx(expected, abs=0.01)
    # The prior pulls a small proportion upwards, so the lower limit is taken without that pull.
    assert low < expected[0]
    assert fit.tau == approx(quantiles(taus, masses.sum(axis=1), 0.5), rel=0.005)
    limits = new.limit(0.025, -1), special.logit(fit.prediction_interval()[1])
    for limit, chance in zip(limits, (0.025, 0.975), strict=True):
        below = stats.norm.cdf(limit, means, taus[:, None])
        assert (masses * below).sum() == approx(chance, abs=5e-4)


def test_the_limits_of_a_ratio_hold_those_of_its_posterior_on_a_grid():
    table = TRIALS.head(6)
    likelihoods = []
    for row in table.itertuples():
        counts, masses = table_masses(row.n1, row.n0, row.e1 + row.e0, EFFECTS)
        likelihoods.append(masses[:, counts == row.e1][:, 0])
    risks = ((table.e1 + table.e0) / (table.n1 + table.n0)).to_numpy()
    variances = (1 / table.n1 + 1 / table.n0).to_numpy() / (risks * (1 - risks))
    means = np.linspace(-10, 6, 161)
    _, masses = joint_masses(
        np.array(likelihoods), variances, means, stats.norm.pdf(means, 0, 2.82)
    )
    low, median, high = quantiles(means, masses.sum(axis=0), [0.025, 0.5, 0.975])
    fit = default("odds_ratio", table=table)
    central = fit.posterior.tabulated(np.ones(1))
    assert fit.analysis_estimate() == approx(median, abs=0.005)
    assert (central.limit(0.025, -1), central.limit(0.025, 1)) == approx((low, high), abs=0.01)
    assert fit.analysis_interval(0.95)[0] < low and high < fit.analysis_interval(0.95)[1]


def test_with_no_heterogeneity_a_proportion_has_jeffreys_interval():
    fit = model_of("proportion", {"events": [0, 2, 1], "n": [20, 31, 40]}).fit(common())
    assert fit.conf_int() == approx(stats.beta.ppf([0.025, 0.975], 3.5, 88.5), rel=1e-3)
    assert fit.estimand == "common effect"


def test_a_common_effect_in_each_group_reads_the_counts():
    table = TRIALS.assign(events=TRIALS.e1, n=TRIALS.n1)
    fit = model_of("proportion", table, "0 + g").fit(estimand="common")
    # Each group has a third of Jeffreys' prior.
    limits = stats.beta.ppf([0.025, 0.975], 7 + 1 / 6, 293 + 1 / 6)
    assert fit["g[a]"].analysis_interval(0.95) == approx(special.logit(limits), abs=2e-3)


@pytest.mark.parametrize("moved", ["treated", "controls"])
def test_the_limits_allow_for_either_arm_being_the_one_that_varies(moved):
    rng = np.random.default_rng(1)
    effects = rng.permutation(stats.norm.ppf((np.arange(300) + 0.5) / 300, 0, 1.5))
    logits = {"treated": np.full(300, -4.0), "controls": np.full(300, -4.0)}
    logits[moved] = logits[moved] + effects
    e1, e0 = rng.binomial(60, special.expit([logits["treated"], logits["controls"]]))
    fit = tables_model(e1, 60, e0, 60).fit()
    central = fit.posterior.tabulated(np.ones(1))
    assert not central.limit(0.025, -1) < 0 < central.limit(0.025, 1)
    assert fit.pvalue() > 0.05


def test_a_risk_difference_has_the_variances_of_the_pooled_risks():
    p1 = (TRIALS.e1.sum() + 1) / (TRIALS.n1.sum() + 2)
    p0 = (TRIALS.e0.sum() + 1) / (TRIALS.n0.sum() + 2)
    table = {
        "y": TRIALS.e1 / TRIALS.n1 - TRIALS.e0 / TRIALS.n0,
        "se": np.sqrt(p1 * (1 - p1) / TRIALS.n1 + p0 * (1 - p0) / TRIALS.n0),
    }
    normal = mf.MetaModel("effect(y, se=se) ~ 1", table).fit(mf.Bayes(tau_prior="reference"))
    fit = default("risk_difference")
    assert fit.estimand == "mean effect"
    assert fit.conf_int() == approx(normal.conf_int(), rel=1e-6)
    assert fit.llf == approx(normal.llf)


@pytest.mark.parametrize("measure", ["odds_ratio", "risk_ratio", "risk_difference"])
@settings(max_examples=8, deadline=None, derandomize=True)
@given(tables)
def test_swapping_the_arms_turns_the_result_round(measure, counts):
    e1, n1, e0, n0 = counts
    with ignoring_warnings():
        fit = tables_model(e1, n1, e0, n0, measure).fit()
        turned = tables_model(e0, n0, e1, n1, measure).fit()
    low, high = fit.analysis_interval(0.95)
    assert turned.analysis_interval(0.95) == approx((-high, -low), abs=0.002 * (high - low))
    assert low < fit.analysis_estimate() < high
    assert fit.analysis_pvalue(high, "two-sided") == approx(0.05, abs=1e-4)


@pytest.mark.parametrize("right", ["1", "x"])
@pytest.mark.parametrize("measure", RATIOS)
def test_a_trial_with_no_events_moves_no_ratio(measure, right):
    empty = pd.DataFrame({"e1": 0, "n1": [200, 9], "e0": 0, "n0": [20, 900], "x": [3, 40]})
    more = default(measure, right, pd.concat([TRIALS, empty], ignore_index=True))
    pd.testing.assert_frame_equal(more.tidy(), default(measure, right).tidy(), rtol=1e-6)


@pytest.mark.parametrize("measure", [*RATIOS, "risk_difference", "proportion", "rate"])
def test_counts_that_are_not_whole_keep_the_mean_effect(measure):
    with ignoring_warnings():
        nudged = default(measure, table=TRIALS.assign(e0=TRIALS.e0 * 1.001, n0=TRIALS.n0 * 1.001))
    limits = default(measure).analysis_interval(0.95)
    assert nudged.estimand == "mean effect"
    assert nudged.analysis_interval(0.95) == approx(limits, abs=0.01 * np.ptp(limits))


def test_moderators_that_set_apart_empty_arms_have_finite_coefficients():
    table = TRIALS.assign(g=np.where(TRIALS.e1 == 0, "none", "some"))
    found = default("odds_ratio", "g", table).tidy()
    assert np.isfinite(found[["estimate", "conf_low", "conf_high"]]).all(axis=None)


@pytest.mark.parametrize("measure", ["risk_ratio", "risk_difference"])
def test_one_study_has_the_score_interval(measure):
    fit = tables_model(0, 100, 5, 90, measure).fit()
    assert fit.pvalue() == approx(stats.chi2_contingency([[0, 100], [5, 85]]).pvalue)
    assert fit.pvalue(fit.conf_int()[1]) == approx(0.05)


@pytest.mark.parametrize("measure", ["odds_ratio", "proportion", "rate"])
def test_the_likelihood_is_the_greatest_probability_of_the_counts(measure):
    table = TRIALS.assign(events=TRIALS.e0, n=TRIALS.n0, t0=TRIALS.n0)
    model = model_of(measure, table, "x")
    mixed = model.fit(mf.GLMM())
    means = model.data.design.matrix @ mixed.coefficients
    expected = log_likelihood(measure, table, means, math.sqrt(mixed.tau2))
    assert mixed.llf == approx(expected, abs=1e-6)
    assert model.fit().llf == approx(expected, abs=2e-3)
    assert model.fit().aic == approx(6 - 2 * expected, abs=4e-3)


def test_the_likelihood_of_a_risk_ratio_is_that_of_both_arms():
    fit = model_of("risk_ratio", TRIALS).fit(common())

    def loss(point):
        risks = np.exp(point[1:] + np.array([[point[0]], [0]]))
        return -stats.binom.logpmf([TRIALS.e1, TRIALS.e0], [TRIALS.n1, TRIALS.n0], risks).sum()

    best = optimize.minimize(
        loss, np.append(0, np.full(9, -3.5)), bounds=[(-2, 0)] + [(-9, -1)] * 9
    )
    assert fit.llf == approx(-best.fun, abs=1e-3)


@pytest.mark.parametrize("measure", ["odds_ratio", "risk_ratio", "risk_difference", "proportion"])
def test_the_follow_ups_rest_on_the_counts(measure):
    plain = default(measure)
    fit = default(measure, "g")
    for member in ("omnibus", "r2", "prediction_interval", "shrunken_estimates", "llf"):
        assert fit.rests_on(member) == "Reference posterior of counts"
    assert 0 <= fit.r2 <= 100 and fit.omnibus.df == 2
    assert fit.anova(plain)["statistic"].item() == approx(2 * (fit.llf - plain.llf))
    predicted = fit.predict({"g": ["b"]}).iloc[0]
    assert fit.means("g")["b"].conf_int() == approx((predicted.conf_low, predicted.conf_high))
    assert predicted.pred_low <= predicted.conf_low < predicted.conf_high <= predicted.pred_high
    assert fit.pairwise("g")["b vs a"].pvalue() == approx(fit.pvalues["g[T.b]"])
    assert pickle.loads(pickle.dumps(plain)).conf_int() == plain.conf_int()


def test_the_joint_test_does_not_depend_on_the_coding():
    recoded = default("odds_ratio", "g", TRIALS.assign(g=[*"cabcabcab"]))
    assert recoded.omnibus.p_value == approx(default("odds_ratio", "g").omnibus.p_value, rel=1e-3)


def test_a_shrunken_estimate_agrees_with_a_grid():
    events = TRIALS.e0.to_numpy()[:5]
    n = TRIALS.n0.to_numpy()[:5]
    likelihoods = stats.binom.pmf(events[:, None], n[:, None], special.expit(EFFECTS))
    variances = 1 / (events + 0.5) + 1 / (n - events + 0.5)
    means = np.linspace(-7, 1, 161)
    jeffreys = np.sqrt(special.expit(means) * special.expit(-means))
    taus, masses = joint_masses(likelihoods[1:], variances, means, jeffreys)
    near = np.abs(EFFECTS + 4) < 5
    density = likelihoods[0, near] * sum(
        row @ stats.norm.pdf(EFFECTS[near], means[:, None], max(tau, 0.05))
        for tau, row in zip(taus, masses, strict=True)
    )
    expected = quantiles(EFFECTS[near], density / density.sum(), [0.5, 0.025, 0.975])
    found = model_of("proportion", {"events": events, "n": n}).fit().shrunken_estimates()
    own = found.loc[0, ["estimate", "conf_low", "conf_high"]].to_numpy(float)
    assert special.logit(own) == approx(expected, abs=0.01)


@pytest.mark.parametrize("trials", [1, 4])
def test_the_tipping_point_is_where_the_bounded_interval_meets_no_effect(trials):
    model = tables_model([1, 0, 2, 1][:trials], 100, [11, 3, 5, 4][:trials], 100)
    tipping = model.fit().tipping_tau()
    assert 0 < tipping < 10
    assert model.fit(common(tipping)).pvalue() == approx(0.05, abs=0.004)
