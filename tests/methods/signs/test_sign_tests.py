import math

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, special, stats

import metaframe as mf
from metaframe.methods.signs.sign_tail import expected_median_chi2
from tests.support import (
    BCG,
    bcg_model,
    effects_model,
    ignoring_warnings,
    random_effects,
    reference,
    statins_model,
)

MODELS = {"statins.csv": statins_model, "bcg.csv": bcg_model}
T1_TO_T4 = [mf.ExactSign("precision"), mf.ExactSign(), mf.HodgesLehmann(), mf.SignFlip()]
STRATEGIES = [
    *T1_TO_T4,
    mf.ExactSign("equal", quantile=0.35),
    mf.ExactSign(tau2=0.7, quantile=0.6),
    mf.ExactSign(tau2="median"),
    mf.HodgesLehmann(quantile=0.4),
    mf.HodgesLehmann(tau2=0),
    mf.SignFlip("bounded"),
    mf.SignFlip(tau2="median"),
    mf.SignFlip(tau2=1.5, tail_split=0.3),
]


def scores_by_definition(strategy, y, v, null):
    r, tau2 = np.abs(y - null), strategy.tau2
    if tau2 == "DL":
        tau2 = max(0, np.mean(r**2 - v))
    elif tau2 == "median":

        def excess(t):
            return np.median(r**2 / (v + t)) - expected_median_chi2(len(y))

        tau2 = optimize.brentq(excess, 0, 1e5, xtol=1e-14) if excess(0) > 0 else 0
    if isinstance(strategy, mf.ExactSign):
        return {"precision": v, "equal": v**0, "adaptive": v + tau2}[strategy.weights] ** -0.5
    if isinstance(strategy, mf.HodgesLehmann):
        return stats.rankdata(np.round(r / np.sqrt(v + tau2), 11))
    if strategy.scores == "bounded":
        return special.ndtr(r / np.sqrt(v + tau2)) - 0.5
    return r / (v + tau2)


def brute_force(strategy, y, v):
    """A function of the null that gives P1, P2 and p from all 2^K sign vectors."""
    k, q, split = len(y), getattr(strategy, "quantile", 0.5), strategy.tail_split
    signs = ((np.arange(2**k)[:, None] >> np.arange(k)) & 1).astype(float)
    ones = signs.sum(1)
    below, above = q**ones * (1 - q) ** (k - ones), (1 - q) ** ones * q ** (k - ones)

    def tails(null):
        a = scores_by_definition(strategy, y, v, null)
        sums = signs @ a - 1e-12 * a.sum()
        p1, p2 = below[sums <= a[y <= null].sum()].sum(), above[sums <= a[y >= null].sum()].sum()
        return p1, p2, min(1, p1 / split, p2 / (1 - split))

    return tails


def sample(seed, tied):
    rng = np.random.default_rng(seed)
    k = rng.integers(7, 12)
    if tied:
        return rng.integers(-3, 5, k) / 10, rng.choice([0.01, 0.04], k)
    v = np.exp(rng.normal(0, 1.5, k))
    return rng.normal(0, np.sqrt(v + rng.choice([0, 2]))), v


@pytest.mark.parametrize(
    ("file", "call", "expected"),
    [
        (file, call, expected)
        for file, entries in reference("sign_tests").items()
        for call, expected in entries.items()
        if not call.startswith("Follmann")
    ],
)
def test_reference_values(file, call, expected):
    fit = MODELS[file]().fit(eval(call, vars(mf)))
    assert fit.inference.label == call
    assert fit.conf_int() == approx(expected["interval"], abs=1e-6)
    if "p" in expected:
        assert fit.pvalue() == approx(expected["p"], rel=1e-6)


@pytest.mark.parametrize(
    ("model", "expected"),
    [(statins_model, [-1.055, -0.95, -0.99, -1.056]), (bcg_model, [0.787, 0.50, 0.49, 0.49])],
)
def test_published_estimates(model, expected):
    assert [model().fit(strategy).estimate for strategy in T1_TO_T4] == approx(expected, abs=0.01)


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("strategy", STRATEGIES, ids=lambda strategy: strategy.label)
def test_agrees_with_a_count_of_all_sign_vectors(strategy, tied):
    for seed in range(6):
        y, v = sample(seed, tied)
        with ignoring_warnings():
            fit = effects_model(y, v).fit(strategy, level=0.9)
        tails = brute_force(strategy, y, v)
        for null in [*y, 0.0, 0.05, (y[0] + y[1]) / 2]:
            ours = [fit.pvalue(null, side) for side in ("greater", "less", "two-sided")]
            null = round(null, 12) if tied else null
            assert ours == approx(tails(null), rel=1e-10)
        low, high = fit.conf_int()
        for limit, outward, end in ((low, -1, y.min()), (high, 1, y.max())):
            if math.isinf(limit):
                assert tails(end + outward)[2] > 0.1
                continue
            assert max(tails(limit)[2], tails(limit - outward * 1e-8)[2]) > 0.1
            outside = np.linspace(limit + outward * 1e-8, end + outward * 1e-8, 60)
            assert max(tails(null)[2] for null in outside) <= 0.1 + 1e-12


@pytest.mark.parametrize("strategy", STRATEGIES[:6], ids=lambda strategy: strategy.label)
def test_estimate_is_the_middle_of_the_highest_stretch(strategy):
    for seed in range(6):
        y, v = random_effects(seed, 8)
        with ignoring_warnings():
            fit = effects_model(y, v).fit(strategy)
        grid = np.linspace(y.min(), y.max(), 4001)[1:-1]
        p = np.array([fit.pvalue(null) for null in grid])
        highest = grid[p >= p.max() * (1 - 1e-9)]
        assert fit.estimate == approx((highest[0] + highest[-1]) / 2, abs=grid[1] - grid[0])


@pytest.mark.parametrize("k", [31, 200, 10_000])
@pytest.mark.parametrize("quantile", [0.5, 0.3])
def test_equal_weights_give_the_binomial_interval(k, quantile):
    y, v = random_effects(k, k)
    fit = effects_model(y, v).fit(mf.ExactSign("equal", quantile))
    ordered = np.sort(y)
    low, high = stats.binom.ppf([0.025, 0.975], k, quantile).astype(int)
    assert fit.conf_int() == (ordered[low - 1], ordered[high])
    expected = stats.binom.cdf(np.sum(y <= 0), k, quantile)
    assert fit.pvalue(0, "greater") == approx(expected, rel=1e-9, abs=1e-290)


def test_equal_variances_give_the_wilcoxon_test():
    y, _ = random_effects(3, 45)
    fit = effects_model(y, 1.0).fit(mf.HodgesLehmann())
    assert fit.pvalue(0.2) == approx(stats.wilcoxon(y - 0.2, method="exact").pvalue, rel=1e-9)
    # p is 1 on both sides of the middle one of the 1,035 pairwise means.
    walsh = np.sort(((y[:, None] + y) / 2)[np.triu_indices(45)])
    assert fit.estimate == approx((walsh[516] + walsh[518]) / 2, abs=1e-7)


@pytest.mark.parametrize("strategy", STRATEGIES, ids=lambda strategy: strategy.label)
def test_rounded_scores_barely_move_the_answer(strategy, monkeypatch):
    model = effects_model(*random_effects(5, 22))
    counted = model.fit(strategy)
    expected, width = (*counted.conf_int(), counted.estimate), np.ptp(counted.conf_int())
    monkeypatch.setattr("metaframe.methods.signs.sign_tail.MOST_COUNTED", 0)
    rounded = model.fit(strategy)
    assert rounded.conf_int() == approx(expected[:2], abs=1e-3 * width)
    assert rounded.pvalue() == approx(counted.pvalue(), rel=1e-2)


@pytest.mark.parametrize("strategy", T1_TO_T4, ids=lambda strategy: strategy.label)
def test_limits_invert_the_p_value_with_many_studies(strategy):
    fit = effects_model(*random_effects(1, 600)).fit(strategy)
    low, high = fit.conf_int()
    assert low < fit.estimate < high
    assert min(fit.pvalue(low), fit.pvalue(high)) > 0.05
    steps = np.geomspace(1e-8, 0.1, 12)
    assert max(fit.pvalue(null) for null in [*(low - steps), *(high + steps)]) <= 0.05


@pytest.mark.parametrize("k", [1, 2, 5, 8, 1001])
def test_expected_median_of_squared_normals(k):
    medians = np.median(np.random.default_rng(0).normal(size=(2_000_000 // k, k)) ** 2, axis=1)
    assert expected_median_chi2(k) == approx(medians.mean(), abs=4 * stats.sem(medians))


@pytest.mark.parametrize(
    ("k", "advice"),
    [(1, "No level.*model.fit"), (2, "50%.*model.fit"), (5, "93.75%.*model.fit")],
)
def test_few_studies_give_an_unbounded_interval(k, advice):
    y, v = random_effects(0, k)
    for strategy in T1_TO_T4:
        with pytest.warns(mf.MetaframeWarning, match=f"unbounded.*{advice}"):
            fit = effects_model(y, v).fit(strategy)
        assert fit.conf_int() == (-math.inf, math.inf)
        assert y.min() <= fit.estimate <= y.max()


def test_the_level_named_in_the_warning_is_finite():
    y, v = random_effects(0, 5)
    fit = effects_model(y, v).fit(mf.SignFlip(), level=0.9375)
    assert fit.conf_int() == (y.min(), y.max())
    with pytest.warns(mf.MetaframeWarning, match="unbounded"):
        fit.conf_int(0.95)


@pytest.mark.parametrize("k", [7, 40])
@pytest.mark.parametrize("strategy", T1_TO_T4, ids=lambda strategy: strategy.label)
def test_identical_effects(strategy, k):
    fit = effects_model([0.3] * (k - 1) + [0.1 + 0.2], np.arange(1.0, k + 1)).fit(strategy)
    assert (fit.estimate, *fit.conf_int()) == (0.3, 0.3, 0.3)
    assert (fit.pvalue(0.3), fit.pvalue()) == approx((1, 2.0 ** (1 - k)), rel=1e-9)


def test_heavy_ties_keep_the_estimate_inside_the_interval():
    fit = effects_model([0.0] * 2 + [1.0] * 20 + [2.0] * 3, 1.0).fit(mf.ExactSign())
    assert (fit.estimate, *fit.conf_int()) == (1, 1, 1)


def test_zero_cells_qualify_the_guarantee():
    model = mf.MetaModel(BCG, mf.datasets.catheters())
    with pytest.warns(mf.MetaframeWarning, match="sparse.*skewed"):
        assert model.fit(mf.SignFlip()).guarantee == "approximate"
    assert bcg_model().fit(mf.SignFlip()).notes() == []


def test_size_and_column_weights():
    assert bcg_model().fit(mf.ExactSign("size")).pvalue() == approx(0.914, abs=5e-4)
    y, v = random_effects(2, 9)
    model = effects_model(y, v, w=v**-0.5, bad=np.arange(9))
    assert model.fit(mf.ExactSign("w")).conf_int() == model.fit(T1_TO_T4[0]).conf_int()
    with pytest.raises(mf.DataError, match=r"'bad'.*study '0'"):
        model.fit(mf.ExactSign("bad"))
    with pytest.raises(mf.NotApplicableError, match="add n="):
        model.fit(mf.ExactSign("size"))
    with pytest.raises(mf.OptionError, match="'precision'"):
        model.fit(mf.ExactSign("precison"))


def test_other_quantiles_state_what_they_need():
    with pytest.raises(mf.OptionError, match="fixed weights"):
        mf.ExactSign(quantile=0.25)
    assert "Condition C" in str(statins_model().fit(mf.HodgesLehmann(0.25)).summary())


def test_too_many_studies_are_refused():
    with pytest.raises(mf.NotApplicableError, match="at most 10,000"):
        effects_model(*random_effects(0, 10_001)).fit(mf.SignFlip())
