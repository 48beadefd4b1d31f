import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, stats

import metaframe as mf
from tests.benchmarks.few_trials import direct_ratios
from tests.support import effects_model, ignoring_warnings, random_effects, reference, studies

EXACT = mf.ExactLikelihood()
Y, V = np.array([0.41, -0.05, 0.77, 0.3]), np.array([0.12, 0.3, 0.45, 0.2]) ** 2


def regression(y, v, x, right="x"):
    return mf.MetaModel(f"effect(y, var=v) ~ {right}", pd.DataFrame({"y": y, "v": v, "x": x}))


@pytest.mark.parametrize(
    ("se", "x"),
    [([1, 5, 5], False), ([1, 30, 30], False), ([1, 30], False), ([1, 9, 2, 9, 5], True)],
)
def test_critical_value_is_that_of_a_direct_simulation(se, x):
    se, k, n = np.array(se, dtype=float), len(se), 8_000
    model = regression(np.zeros(k), se**2, np.arange(k), "x" if x else "1")
    critical = model.fit(EXACT).critical_values().iloc[-1]
    errors = np.random.default_rng(0).normal(size=(n, k))
    ratios = np.array(
        [
            direct_ratios(errors * np.hypot(se, tau), se**2, model.data.design.matrix, 40)
            for tau in (0, *np.geomspace(4, 2048, 7))
        ]
    )
    for tail in (ratios > critical, ratios < -critical):
        assert tail.mean(axis=1).max() == approx(0.025, abs=3.5 * math.sqrt(0.025 / n))


def test_a_bound_on_tau_keeps_the_level_at_the_bound():
    se, bound, n = np.array([1.0, 3.0]), 2.0, 40_000
    critical = effects_model([0, 0], se**2).fit(mf.ExactLikelihood(bound)).critical_values().item()
    y = np.random.default_rng(0).normal(0, np.hypot(se, bound), (n, 2))
    null, full = np.full((2, n), np.inf)
    for tau in np.linspace(0, bound, 30):
        w = 1 / (se**2 + tau**2)
        deviance = y**2 @ w - np.log(w).sum()
        null, full = np.minimum(null, deviance), np.minimum(full, deviance - (y @ w) ** 2 / w.sum())
    assert np.mean(null - full > critical) == approx(0.05, abs=3.5 * math.sqrt(0.05 / n))


@pytest.mark.parametrize("k", [2, 3, 10, 150])
def test_widely_spread_studies_of_one_size_get_students_interval(k):
    y = np.random.default_rng(k).normal(0, 1e3, k)
    fit, student = effects_model(y, np.ones(k)).fit(EXACT), stats.ttest_1samp(y, 0)
    low, high = student.confidence_interval()
    assert fit.conf_int() == approx((low, high), abs=0.01 * (high - low))
    assert fit.conf_int()[0] <= low + 1e-6 and fit.pvalue() >= student.pvalue * (1 - 1e-6)


@pytest.mark.parametrize("case", [c for c in reference("few_studies") if c["tau2"] == "ML"])
def test_estimates_are_metafors_maximum_likelihood(case):
    fit = regression(**case["data"], right=case["right"]).fit(EXACT)
    assert fit.tidy().estimate.tolist() == approx(case["estimate"], abs=1e-6)
    assert fit.tau2 == approx(case["tau2_value"], abs=1e-6)


def test_limits_are_where_the_profile_likelihood_reaches_the_critical_value():
    fit = effects_model(Y, V).fit(EXACT)

    def deviance(mean):
        def at(tau):
            return -2 * stats.norm.logpdf(Y, mean, np.sqrt(V + tau**2)).sum()

        return optimize.minimize_scalar(at, bounds=(0, 5), options={"xatol": 1e-9}).fun

    for limit in fit.conf_int():
        assert deviance(limit) - deviance(fit.estimate) == approx(fit.critical_values().item())


@settings(max_examples=15)
@given(studies(2, 8), st.sampled_from([None, 0.0, 1.5]), st.sampled_from([0.8, 0.95, 0.999]))
def test_pvalue_and_interval_agree(data, max_tau, level):
    with ignoring_warnings():
        fit = effects_model(*data).fit(mf.ExactLikelihood(max_tau), level)
    low, high = fit.conf_int()
    assert fit.pvalue(low, "greater") == approx((1 - level) / 2, rel=1e-4)
    assert fit.pvalue(high, "less") == approx((1 - level) / 2, rel=1e-4)
    assert fit.pvalue(fit.estimate) == approx(1, abs=1e-5)
    inner = fit.conf_int(0.7)
    assert low < inner[0] < fit.estimate < inner[1] < high


@settings(max_examples=10)
@given(studies(2, 8), st.sampled_from([1e-9, -3.0, 1e12]), st.floats(-1e3, 1e3))
def test_shift_scale_and_row_order_change_nothing(data, factor, shift):
    y, v = data
    limits = np.array(effects_model(y, v).fit(EXACT).conf_int())
    moved = effects_model(factor * (y[::-1] + shift), factor**2 * v[::-1]).fit(EXACT).conf_int()
    assert np.sort(np.array(moved) / factor - shift) == approx(limits, abs=1e-6 * np.ptp(limits))


@pytest.mark.parametrize("se", [(1, 1), (1, 30), (1, 1, 30, 30, 30), (1, 2, 3, 4, 5)])
def test_small_pvalues_are_smooth_and_limits_hardly_depend_on_the_seed(se):
    model = effects_model(np.arange(len(se)), np.square(se))
    fits = [model.fit(mf.ExactLikelihood(seed=seed)) for seed in range(12)]
    limits = np.array([fit.conf_int() for fit in fits])
    assert limits.std(axis=0, ddof=1).max() < 0.01 * np.ptp(limits[0])
    nulls = np.geomspace(limits[0, 1], fits[0].conf_int(1 - 1e-4)[1], 40)
    steps = np.diff(np.log([fits[0].pvalue(null) for null in nulls]))
    assert steps.max() < 0 and np.abs(np.diff(np.log(-steps))).max() < 0.35
    assert [fit.pvalue(nulls[-1]) for fit in fits[1:5]] == approx([1e-4] * 4, rel=0.3)


def test_a_prediction_is_the_intercept_of_the_model_centred_there():
    y, v = random_effects(3, 6)
    x = np.array([1990.0, 2001, 1995, 2011, 2020, 2004])
    fit, columns = regression(y, v, x).fit(EXACT), ["estimate", "conf_low", "conf_high"]
    centred = regression(y, v, x - 2015).fit(EXACT).tidy()[columns]
    assert fit.predict({"x": 2015})[columns].iloc[0].tolist() == approx(
        centred.iloc[0].tolist(), rel=1e-5
    )
    assert fit.tidy()[columns].iloc[1].tolist() == approx(centred.iloc[1].tolist(), rel=1e-5)
    assert regression(y, v, x, "0 + x").fit(EXACT).predict({"x": 0})[columns].iloc[0].tolist() == [
        0,
        0,
        0,
    ]


def test_a_bound_of_zero_is_the_common_effect_interval():
    model = effects_model(Y, V)
    fit, common = model.fit(mf.ExactLikelihood(max_tau=0)), model.fit(mf.Wald(tau2=0))
    assert (*fit.conf_int(), fit.pvalue()) == approx((*common.conf_int(), common.pvalue()))


def test_a_bound_shortens_the_interval_of_two_studies():
    model = effects_model(Y[:2], V[:2])
    widths = [np.ptp(model.fit(mf.ExactLikelihood(most)).conf_int()) for most in (0.1, 0.5, None)]
    assert widths[0] < widths[1] < widths[2] / 2


def test_a_bound_that_the_data_contradict_is_warned_of():
    with pytest.warns(mf.MetaframeWarning, match=r"contradict max_tau=0.1.*at least 1.56"):
        fit = effects_model([0, 3, -3], [0.01] * 3).fit(mf.ExactLikelihood(max_tau=0.1))
    assert fit.tau2 == approx(0.01)


@pytest.mark.parametrize("bound", [-1, math.nan, math.inf, "0.5", True])
def test_bad_bounds_are_refused(bound):
    with pytest.raises(mf.OptionError, match=r"max_tau=.* at least 0"):
        mf.ExactLikelihood(max_tau=bound)


def test_identical_estimates_get_an_interval_wider_than_the_common_effect_one():
    model = effects_model([0.3] * 4, V)
    low, high = model.fit(EXACT).conf_int()
    assert low + high == approx(0.6) and high > model.fit(mf.Wald(tau2=0)).conf_int()[1]


def test_one_study_or_no_residual_df_is_refused_with_a_way_out():
    with pytest.raises(mf.NotApplicableError, match=r"at least 2 studies.*Wald"):
        effects_model([1], [1]).fit(EXACT)
    with pytest.raises(mf.NotApplicableError, match="more studies than coefficients"):
        regression([1, 2], [1, 1], [0, 1]).fit(EXACT)


@pytest.mark.parametrize(
    ("y", "v"), [([0, 1, 2], [1e-20, 1, 1e20]), ([1e9, -1e9], [1e-9, 1]), ([5, 5], [1e-60] * 2)]
)
@pytest.mark.parametrize("bound", [None, 1e300])
def test_extreme_data_give_finite_limits(y, v, bound):
    fit = effects_model(y, v).fit(mf.ExactLikelihood(bound))
    low, high = fit.conf_int()
    assert -math.inf < low <= fit.estimate <= high < math.inf
    assert 0 <= fit.pvalue(1e300) < 1e-6


def test_a_fit_pickles_without_its_draws():
    fit = effects_model(Y, V).fit(EXACT)
    limits, stored = fit.conf_int(), pickle.dumps(fit)
    assert len(stored) < 20_000 and pickle.loads(stored).conf_int() == limits


@pytest.mark.parametrize(("n", "guarantee"), [(14, "approximate"), (15, "exact")])
def test_a_small_study_that_estimates_its_variance_is_not_called_exact(n, guarantee):
    table = {"m": [0.2, 0.9, 0.4], "n": [n, 80, 90]}
    model = mf.MetaModel("mean_difference(m, 1, n, 0, 1, n) ~ 1", table)
    assert model.fit(mf.ExactLikelihood()).guarantee == guarantee
