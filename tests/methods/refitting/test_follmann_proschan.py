import itertools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import metaframe as mf
from tests.support import (
    bcg_model,
    effects_model,
    random_effects,
    reference,
    statins_model,
    studies,
)

STATISTICS = st.sampled_from(["mean", "sign"])


def brute_force(y, v, null, statistic, alternative="two-sided"):
    """Every sign pattern, with DerSimonian and Laird's formula written out."""
    r = np.array(list(itertools.product([1, -1], repeat=len(y)))) * (y - null)
    u = 1 / v
    q = (r - (r @ u / u.sum())[:, None]) ** 2 @ u
    w = 1 / (v + np.maximum(0, (q - len(y) + 1) / (u.sum() - u @ u / u.sum()))[:, None])
    t = (w * r).sum(1) / w.sum(1) if statistic == "mean" else (np.sqrt(w) * np.sign(r)).sum(1)
    t = {"two-sided": np.abs(t), "greater": t, "less": -t}[alternative]
    return np.mean(t >= t[0] - 1e-11)


@pytest.mark.parametrize("statistic", ["mean", "sign"])
@pytest.mark.parametrize(("name", "model"), [("bcg", bcg_model), ("statins", statins_model)])
def test_reference_values(name, model, statistic):
    expected = reference("sign_tests")[f"{name}.csv"][f"FollmannProschan({statistic=})"]
    fit = pickle.loads(pickle.dumps(model().fit(mf.FollmannProschan(statistic))))
    assert fit.conf_int() == approx(expected["interval"], abs=1e-6)
    assert fit.pvalue() == approx(expected["p"], abs=1e-9)
    assert f"all 2^{fit.data.k} sign patterns" in str(fit.summary())


@given(studies(6, 10), STATISTICS, st.sampled_from(["two-sided", "less", "greater"]))
def test_p_values_equal_brute_force(data, statistic, alternative):
    y, v = data
    fit = effects_model(y, v).fit(mf.FollmannProschan(statistic))
    for null in (0.0, y[0], y.min() - 1, y.mean(), fit.estimate):
        assert fit.pvalue(null, alternative) == brute_force(y, v, null, statistic, alternative)


@pytest.mark.parametrize("statistic", ["mean", "sign"])
def test_the_interval_is_the_smallest_that_holds_every_accepted_null(statistic):
    rng, with_holes = np.random.default_rng(1), 0
    for _ in range(30):
        v = np.exp(rng.normal(0, 2.5, 7))
        y = rng.standard_t(2, 7) * np.sqrt(v)
        low, high = effects_model(y, v).fit(mf.FollmannProschan(statistic), 0.8).conf_int()
        width = high - low
        grid = np.append(np.linspace(low - width, high + width, 200), y)
        accepted = np.array([brute_force(y, v, null, statistic) > 0.2 for null in grid])
        inside = (grid >= low) & (grid <= high)
        assert not (accepted & ~inside).any()
        with_holes += (inside & ~accepted).any()
        for limit, inward in ((low, 1e-7 * width), (high, -1e-7 * width)):
            assert max(brute_force(y, v, at, statistic) for at in (limit, limit + inward)) > 0.2
    assert with_holes or statistic == "mean"


@given(studies(6, 26), STATISTICS)
def test_limits_follow_units_ignore_row_order_and_nest(data, statistic):
    y, v = data
    strategy = mf.FollmannProschan(statistic, n=500)
    y, v = (y[:12], v[:12]) if len(y) <= 20 else (y, v)
    fit = effects_model(y, v).fit(strategy)
    moved = effects_model(1e3 + 0.01 * y[::-1], 1e-4 * v[::-1]).fit(strategy)
    (low, high), (inner_low, inner_high) = fit.conf_int(), fit.conf_int(0.7)
    assert (np.array(moved.conf_int()) - 1e3) * 100 == approx([low, high], abs=1e-6)
    assert low <= inner_low <= fit.estimate <= inner_high <= high
    assert max(fit.pvalue(low - 1e-7), fit.pvalue(high + 1e-7)) <= 0.05


@pytest.mark.parametrize("statistic", ["mean", "sign"])
@pytest.mark.parametrize("shift", [0, 0.7, 1e6])
def test_ties_count_whatever_the_rounding(statistic, shift):
    tenths = np.array([1, 2, 3, -3, 4, 1, 0, -1])
    fit = effects_model(shift + tenths / 10, 0.003).fit(mf.FollmannProschan(statistic))
    expected = brute_force(tenths, np.full(8, 0.3), 0, statistic)
    assert fit.pvalue(shift + 0.1 + 0.2 - 0.3) == expected


@pytest.mark.parametrize("k", [21, 150])
def test_sampling_estimates_the_binomial_tail(k):
    y = np.where(np.arange(k) < 0.6 * k, 1.0, -1.0)
    far = max(sum(y > 0), sum(y < 0))
    exact = 2 * sum(math.comb(k, j) for j in range(far, k + 1)) / 2**k
    p = [effects_model(y, 1.0).fit(mf.FollmannProschan(seed=s)).pvalue() for s in (0, 0, 1)]
    assert p[0] == p[1] != p[2]
    assert p[0] == approx(exact, abs=4 * math.sqrt(exact / 10_000))
    assert p[0] * 10_001 == approx(round(p[0] * 10_001))


@pytest.mark.parametrize("statistic", ["mean", "sign"])
def test_edge_cases(statistic):
    strategy = mf.FollmannProschan(statistic)
    with pytest.warns(mf.MetaframeWarning, match="93.75%"):
        assert effects_model(*random_effects(0, 5)).fit(strategy).conf_int() == (-np.inf, np.inf)
    with pytest.warns(mf.MetaframeWarning, match="Raise n"):
        few = effects_model(*random_effects(0, 25)).fit(mf.FollmannProschan(statistic, n=10))
    assert few.conf_int() == (-np.inf, np.inf)
    for value in (0.0, 0.3):
        alike = effects_model([value] * 7, np.arange(1, 8)).fit(strategy)
        assert alike.conf_int() == approx((value, value), abs=1e-9)
        assert (alike.pvalue(value), alike.pvalue(1)) == (1, 2**-6)


def test_bad_options_are_refused():
    for options in ({"statistic": "median"}, {"n": 0}, {"seed": -1}):
        with pytest.raises(mf.OptionError, match=next(iter(options))):
            mf.FollmannProschan(**options)
