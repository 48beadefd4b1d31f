import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import metaframe as mf
from metaframe.methods.counts import homogeneity as fisher_exact
from tests.count_support import proportions_model, tables_model
from tests.support import reference

FROM_R = reference("rare_events")["homogeneity"]


def fisher(events, n, /, **options):
    return proportions_model(events, n).fit(mf.Blaker()).homogeneity_test(**options)


@pytest.mark.parametrize("name", FROM_R)
def test_enumeration_matches_r(name):
    found = fisher(FROM_R[name]["events"], FROM_R[name]["n"])
    assert (found.method, found.std_error) == ("exact", 0)
    assert found.pvalue == pytest.approx(FROM_R[name]["p"], rel=1e-6)


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(1, 4)), min_size=2, max_size=5))
def test_enumeration_matches_brute_force(studies):
    events, n = [e for e, _ in studies], [e + rest for e, rest in studies]
    tables = (t for t in itertools.product(*(range(m + 1) for m in n)) if sum(t) == sum(events))
    ways = [math.prod(map(math.comb, n, table)) for table in tables]
    observed = math.prod(map(math.comb, n, events))
    expected = sum(count for count in ways if count <= observed) / sum(ways)
    assert fisher(events, n).pvalue == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("name", FROM_R)
def test_monte_carlo_matches_r_within_its_error(name, monkeypatch):
    monkeypatch.setattr(fisher_exact, "_MOST_WORK", 0)
    case = FROM_R[name]
    found = fisher(case["events"], case["n"], n=40_000)
    assert (found.method, found.n) == ("Monte Carlo", 40_000)
    assert abs(found.pvalue - case["p"]) < 4 * found.std_error


def test_the_dissertations_size_is_sampled_and_labelled(monkeypatch):
    n = np.array(
        [1090, 750, 471, 345, 280, 225, 200, 169, 150, 130, 120, 101, 90, 80, 70, 60, 50, 32]
    )
    events = np.array([40, 41, 15, 20, 9, 14, 6, 10, 3, 8, 5, 2, 7, 3, 1, 5, 2, 3])
    assert (len(n), events.sum(), n.sum()) == (18, 194, 4413)
    found = fisher(events, n, n=20_000)
    assert found.method == "Monte Carlo"
    assert "Monte Carlo error" in str(found)
    assert found != fisher(events, n, n=20_000, seed=1)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert found == fisher(events[::-1], n[::-1], n=20_000)


def test_large_counts_agree_with_chi_squared():
    from scipy import stats

    events, n = np.array([200_000, 301_000, 499_000]), np.array([2, 3, 5]) * 10**8
    found = fisher(events, n, n=20_000)
    expected = stats.chi2_contingency([events, n - events]).pvalue
    assert abs(found.pvalue - expected) < 4 * found.std_error


def test_a_pvalue_at_the_floor_says_so():
    found = fisher([9000, 5000, 100], [10**5] * 3, n=999)
    assert found.pvalue == 0.001
    assert "far smaller" in " ".join(str(found).split())


def test_where_there_is_nothing_to_test():
    assert fisher([0, 0], [5, 9]).pvalue == fisher([5, 9], [5, 9]).pvalue == 1
    with pytest.raises(mf.NotApplicableError, match="at least 2 studies"):
        fisher(3, 10)
    with pytest.raises(mf.NotApplicableError, match="proportion"):
        tables_model([1, 2], 10, 3, 10).fit(mf.Blaker()).homogeneity_test()
    with pytest.raises(mf.OptionError, match="n=0"):
        fisher([1, 2], [5, 9], n=0)
