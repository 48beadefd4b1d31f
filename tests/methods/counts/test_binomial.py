import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import metaframe as mf
from metaframe.methods.counts import binomial
from tests.count_support import blaker_by_definition, proportions_model
from tests.support import reference

LEVELS = (0.1, 0.5, 0.8, 0.9, 0.949, 0.95, 0.951, 0.99, 0.999999)


@pytest.mark.parametrize("case", reference("exact_intervals")["blaker_binomial"])
def test_blaker_matches_blakerci(case):
    fit = proportions_model(case["events"], case["n"]).fit(mf.Blaker())
    assert fit.conf_int() == pytest.approx(case["interval"], abs=1e-9)
    assert fit.estimate == pytest.approx(case["events"] / case["n"])


def test_studies_are_pooled_as_in_the_dissertation():
    fit = proportions_model([0, 150, 44], [413, 1000, 3000]).fit(mf.Blaker())
    assert round(fit.estimate, 3) == 0.044
    assert np.round(fit.conf_int(), 4).tolist() == [0.0382, 0.0503]
    assert fit.guarantee == "exact"


@pytest.mark.parametrize(("x", "n"), [(0, 7), (1, 29), (7, 50), (20, 20), (194, 4413)])
def test_clopper_pearson_matches_scipy(x, n):
    fit = proportions_model(x, n).fit(mf.ClopperPearson(), level=0.9)
    assert fit.conf_int() == pytest.approx(stats.binomtest(x, n).proportion_ci(0.9), abs=1e-11)
    for side in ("less", "greater"):
        assert fit.pvalue(0.05, side) == pytest.approx(stats.binomtest(x, n, 0.05, side).pvalue)


@pytest.mark.parametrize("n", [1, 2, 9, 30])
def test_blaker_pvalue_follows_its_definition(n):
    chances = np.linspace(0.01, 0.99, 99)
    for x in range(n + 1):
        ours = [binomial.blaker_pvalue(float(x), float(n), z) for z in special.logit(chances)]
        assert ours == pytest.approx(blaker_by_definition(x, n, chances), rel=1e-9)


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.2, 0.7])
def test_blaker_limits_are_the_outermost(alpha):
    for n in (1, 5, 21, 31, 42):
        for x in range(1, n + 1):
            limit = special.expit(binomial.blaker_lower(float(x), float(n), alpha))
            outside = np.linspace(limit / 3, limit * (1 - 1e-8), 300)
            assert blaker_by_definition(x, n, outside).max() <= alpha
            assert blaker_by_definition(x, n, limit * (1 + 1e-8)) > alpha


def test_a_limit_that_falls_on_one_half_includes_it():
    for n in range(1, 80):
        for x in range(n + 1):
            accepted = binomial.blaker_pvalue(float(x), float(n), 0.0) > 0.05
            assert not accepted or binomial.blaker_lower(float(x), float(n), 0.05) < 0


def test_an_interval_spans_a_hole_in_the_accepted_set():
    fit = proportions_model(1, 31).fit(mf.Blaker())
    inside = np.linspace(*fit.conf_int(), 2000)[1:-1]
    rejected = blaker_by_definition(1, 31, inside) <= 0.05
    assert rejected.any()
    assert not rejected[-1]


@pytest.mark.filterwarnings("ignore:level=0.1 asks")
@given(st.integers(0, 12), st.floats(0, 1), st.floats(0, 1))
def test_limits_nest_and_lie_inside_clopper_pearson(digits, first, share):
    n = max(1, round(first * 10**digits))
    model = proportions_model(round(n * share**3), n)
    blaker, central = model.fit(mf.Blaker()), model.fit(mf.ClopperPearson())
    lows, highs = np.transpose([blaker.conf_int(level) for level in LEVELS])
    assert (np.diff(lows) <= 0).all()
    assert (np.diff(highs) >= 0).all()
    assert lows[0] <= blaker.estimate <= highs[0]
    for level, low, high in zip(LEVELS, lows, highs, strict=True):
        outer = central.conf_int(level)
        assert outer[0] <= low
        assert high <= outer[1]


@pytest.mark.parametrize("x", [1, 3, 999, 1000, 1001, 44_000_000, 500_000_000, 999_999_000])
def test_a_billion_participants(x):
    model = proportions_model(x, 10**9)
    low, high = model.fit(mf.ClopperPearson()).conf_int()
    assert stats.binom.sf(x - 1, 10**9, low) == pytest.approx(0.025, rel=1e-6)
    assert stats.binom.cdf(x, 10**9, high) == pytest.approx(0.025, rel=1e-6)
    fit = model.fit(mf.Blaker())
    step = 1e-4 / math.sqrt(x * (1 - x / 1e9))
    for limit, inward in zip(fit.analysis_interval(0.95), (step, -step), strict=True):
        assert fit.analysis_pvalue(limit - inward, "two-sided") <= 0.05


def test_too_many_participants_are_refused():
    with pytest.raises(mf.DataError, match="at most 1e\\+12"):
        proportions_model(5, 1e13).fit(mf.Blaker())
