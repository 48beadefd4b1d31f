"""GLMM against metafor, lme4 and direct integration, and where its estimates are not finite."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import metaframe as mf
from tests.methods.glmm import direct
from tests.methods.glmm.direct import model_of
from tests.support import reference

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore::metaframe.MetaframeWarning"),
]
R = reference("glmm")
TABLES = R["tables"]
# Most counts are at an end of their range, and τ is large: hard for Gauss–Hermite quadrature.
LOPSIDED = {"events": [0, 0, 0, 40, 1, 25, 0, 3], "n": [40, 200, 15, 40, 90, 30, 60, 50]}


def two_arms(e1, e0, n=50, **columns):
    return {"e1": e1, "n1": n, "e0": e0, "n0": n, **columns}


@pytest.mark.parametrize("case", R["fits"], ids="{0[measure]}-{0[table]}-{0[right]}".format)
def test_metafor_and_lme4(case):
    fit = model_of(case["measure"], TABLES[case["table"]], case["right"]).fit(mf.GLMM())
    for expected in filter(None, (case["metafor"], case["glmer"])):
        assert fit.coefficients == approx(expected["beta"], abs=1e-4)
        assert fit.tau2 == approx(expected["tau2"], abs=1e-4)
        # There rma.glmm's standard error is near 0. The next test integrates directly.
        if case["table"] != "hine1989":
            assert fit.tidy()["std_error"].tolist() == approx(expected["se"], abs=2e-4)


@pytest.mark.parametrize(
    ("measure", "table"),
    [
        ("odds_ratio", TABLES["hine1989"]),
        ("odds_ratio", two_arms([50, 44, 50, 12, 49], [41, 50, 47, 50, 30])),
        ("proportion", LOPSIDED),
        ("rate", {"e0": [0, 0, 31, 2, 0, 150], "t0": [10, 300, 20, 45, 5, 60]}),
    ],
)
def test_direct_integration_finds_the_same_peak_and_curvature(measure, table):
    fit = model_of(measure, table).fit(mf.GLMM())
    at = np.array([fit.coefficients[0], math.sqrt(fit.tau2)])
    slope, hessian = direct.derivatives(lambda p: direct.log_likelihood(measure, table, *p), at)
    assert slope == approx([0, 0], abs=1e-5)
    assert fit.covariance[0, 0] == approx(np.linalg.inv(-hessian)[0, 0], rel=1e-4)


@pytest.mark.parametrize(
    ("measure", "table"), [("odds_ratio", TABLES["nielweise2007"]), ("proportion", LOPSIDED)]
)
def test_profile_limits_lose_the_right_likelihood(measure, table):
    fit = model_of(measure, table).fit(mf.GLMM("profile"), level=0.9)
    top = direct.log_likelihood(measure, table, fit.coefficients[0], math.sqrt(fit.tau2))
    for limit in fit.data.scale.to_analysis(fit.conf_int()):
        lost = top - direct.best_over_tau(measure, table, limit)
        assert 2 * lost == approx(stats.chi2.ppf(0.9, 1), abs=1e-5)


def test_the_higher_of_two_peaks_in_tau_is_found():
    table = {"events": [3000, 3000, 3000, 1, 28], "n": [10_000, 10_000, 10_000, 60, 30]}
    fit = model_of("proportion", table).fit(mf.GLMM())
    at_zero = direct.log_likelihood("proportion", table, math.log(3 / 7), 0)
    assert at_zero > direct.log_likelihood("proportion", table, math.log(3 / 7), 0.02)
    assert fit.tau2 > 1


def test_moderators_are_tested_and_predicted():
    table = TABLES["debruin2009"]
    model = model_of("proportion", table, "x")
    wald, profile = model.fit(mf.GLMM()), model.fit(mf.GLMM("profile"))
    plain = model_of("proportion", table).fit(mf.GLMM())
    means = wald.coefficients[0] + wald.coefficients[1] * np.array(table["x"])
    full = direct.log_likelihood("proportion", table, means, math.sqrt(wald.tau2))
    less = direct.log_likelihood("proportion", table, plain.coefficients[0], math.sqrt(plain.tau2))
    assert profile.omnibus.statistic == approx(2 * (full - less), abs=1e-6)
    for fit in (wald, profile):
        assert fit.anova()["p_value"][0] == approx(fit.tidy()["p_value"][1])
    at_zero, intercept = wald.predict({"x": 0}).iloc[0], wald.tidy(transform=True).iloc[0]
    assert at_zero["conf_low"] == approx(intercept["conf_low"])
    assert at_zero["pred_low"] < at_zero["conf_low"]
    slope = profile.tidy().iloc[1]
    rejects_zero = model.fit(mf.GLMM("profile"), level=1 - slope["p_value"]).tidy().iloc[1]
    assert rejects_zero["conf_low"] == approx(0, abs=1e-6)


def test_a_moderator_far_from_zero_changes_nothing():
    table = pd.DataFrame(TABLES["lee2004"])
    near, far = (
        model_of("odds_ratio", table.assign(x=table["x"] + shift), "x + I(x**2)").fit(mf.GLMM())
        for shift in (0, 2000)
    )
    assert far.omnibus.statistic == approx(near.omnibus.statistic, rel=1e-6)
    assert far.predict().to_numpy() == approx(near.predict().to_numpy(), rel=1e-6)


def test_the_prediction_interval_is_metafors():
    fit = model_of("odds_ratio", TABLES["nielweise2007"]).fit(mf.GLMM())
    margin = stats.norm.ppf(0.975) * math.sqrt(fit.covariance[0, 0] + fit.tau2)
    assert np.log(fit.prediction_interval()) == approx(np.add(fit.coefficients, [-margin, margin]))


@st.composite
def tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    k, risk = draw(st.integers(2, 9)), draw(st.sampled_from([0.01, 0.1, 0.95]))
    n1, n0 = rng.integers(2, 200, (2, k))
    e1, e0 = rng.binomial(n1, risk ** rng.uniform(0.5, 2, k)), rng.binomial(n0, risk)
    e0[0] = 1
    return pd.DataFrame({"e1": e1, "n1": n1, "e0": e0, "n0": n0})


@settings(max_examples=15)
@given(tables(), st.sampled_from(["wald", "profile"]))
def test_symmetries_and_agreement(table, interval):
    def results(table):
        fit = model_of("odds_ratio", table).fit(mf.GLMM(interval))
        return fit, np.array([fit.analysis_estimate(), *fit.analysis_interval(0.95)])

    fit, expected = results(table)
    assert results(table[::-1])[1].tolist() == expected.tolist()
    swapped = table.set_axis(["e0", "n0", "e1", "n1"], axis=1)
    assert -results(swapped)[1][[0, 2, 1]] == approx(expected, abs=1e-4, rel=1e-4)
    low, high = fit.analysis_interval(0.8)
    assert expected[1] <= low <= expected[0] <= high <= expected[2]
    for limit in filter(math.isfinite, expected[1:]):
        assert fit.analysis_pvalue(limit, "two-sided") == approx(0.05, abs=1e-5)


def test_the_unit_of_time_only_scales_a_rate():
    table = pd.DataFrame(TABLES["hart1999"])
    years, seconds = (
        model_of("rate", table.assign(t0=table["t0"] * unit)).fit(mf.GLMM("profile")).conf_int()
        for unit in (1, 3e7)
    )
    assert np.multiply(seconds, 3e7) == approx(years, rel=1e-6)


def test_large_counts_give_the_normal_fit():
    table = two_arms([50_000, 30_000, 41_000, 20_500], [49_000, 33_000, 41_100, 19_000], 100_000)
    model = model_of("odds_ratio", table)
    assert model.fit(mf.GLMM()).conf_int() == approx(model.fit(mf.Wald("ML")).conf_int(), rel=1e-4)


def test_no_events_in_one_arm():
    model = model_of("odds_ratio", two_arms([0] * 8, [3] * 8))
    wald, profile = model.fit(mf.GLMM()), model.fit(mf.GLMM("profile"))
    assert (wald.estimate, wald.conf_int(), wald.pvalue(), wald.tau2) == (0, (0, math.inf), 1, None)
    assert "excludes nothing" in wald.warnings[0]
    low, high = profile.conf_int()
    lost = -direct.best_over_tau("odds_ratio", model.data.frame, math.log(high))
    assert (low, 2 * lost) == (0, approx(3.84146, abs=1e-4))
    assert "not estimable" in str(profile.summary())


def test_an_unbounded_profile_interval_is_explained():
    fit = model_of("odds_ratio", two_arms([0, 1, 0], [1, 0, 1])).fit(mf.GLMM("profile"))
    assert fit.conf_int() == (0, math.inf) and "unbounded" in fit.warnings[0]


def test_opposite_extremes_leave_tau_without_an_estimate():
    fit = model_of("proportion", {"events": [0, 20, 0], "n": 20}).fit(mf.GLMM())
    assert fit.conf_int() == fit.prediction_interval() == (0, 1)
    assert "too large to estimate" in fit.warnings[0]


@pytest.mark.parametrize(
    ("table", "right", "message"),
    [
        (two_arms([0, 0], [0, 0]), "1", "nobody had the event"),
        (two_arms([50, 50], [50, 50]), "1", "everybody had the event"),
        (two_arms([3, 5, 0, 0], [4, 4, 0, 0], g=[*"aabb"]), "g", "'2' and '3'"),
        (two_arms([3, 5, 0, 0], [4, 4, 2, 1], g=[*"aabb"]), "g", "set apart studies '2' and '3'"),
        (two_arms([0, 0, 2, 1], [4, 4, 0, 0], x=[1, 2, 3, 4]), "x", "no finite estimate"),
    ],
)
def test_counts_without_an_estimate_are_refused(table, right, message):
    with pytest.raises(mf.DataError, match=message):
        model_of("odds_ratio", {**table, "study": range(len(table["e1"]))}, right).fit(mf.GLMM())


@pytest.mark.parametrize("strategy", [mf.GLMM(), mf.ExactGLMM()])
def test_data_that_the_model_does_not_describe(strategy):
    with pytest.raises(mf.NotApplicableError, match="whole counts"):
        model_of("odds_ratio", two_arms([3, 4], [2.5, 2.5])).fit(strategy)
    with pytest.raises(mf.NotApplicableError, match="logit"):
        mf.MetaModel("proportion(events, n, scale='raw') ~ 1", pd.DataFrame(LOPSIDED)).fit(strategy)


def test_options_for_zero_cells_change_nothing():
    plain, other = (
        model_of("odds_ratio", TABLES["nielweise2007"], **options).fit(mf.GLMM()).conf_int()
        for options in ({}, {"correction": 0, "double_zero": "drop"})
    )
    assert plain == other


def test_sparse_tables_that_vary_widely_say_what_conditioning_assumes():
    varied, alike = (model_of("odds_ratio", TABLES[t]) for t in ("nielweise2007", "hine1989"))
    with pytest.warns(mf.MetaframeWarning, match=r"too high.*Use model.fit"):
        varied.fit(mf.GLMM())
    checked = varied.fit(mf.ExactGLMM(draws=199))
    assert checked.guarantee == "approximate" and not checked.warnings
    assert "too high" in checked.notes()[-1]
    assert "too high" not in str(alike.fit(mf.GLMM()).summary())


def test_a_risk_ratio_of_common_events_says_that_it_is_conservative():
    fit = model_of("risk_ratio", two_arms([20, 30, 25], [22, 35, 20])).fit(mf.GLMM())
    assert "treats events as rare" in fit.notes()[-1]
