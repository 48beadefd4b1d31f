import itertools
import math
import os
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from pytest import approx
from scipy import stats

import metaframe as mf
from metaframe.kernels.counts import score_reaches
from metaframe.methods.counts.tian import DifferencePvalues, OddsRatioPvalues, Tian, UniformSum
from tests.count_support import CATHETERS, table_mass, tables, tables_model
from tests.support import ignoring_warnings, reference


def differences(*counts):
    return tables_model(*counts, measure="risk_difference")


def assert_as_exactmeta(fit, key):
    """Its test of each study differs from ours, so agreement is to a tenth of the width."""
    expected = reference("tian")[key]
    tolerance = 0.1 * np.ptp(expected["interval"])
    found = fit.estimate, *fit.conf_int()
    assert found == approx((expected["estimate"], *expected["interval"]), abs=tolerance)


def test_catheters_agree_with_exactmeta():
    model = mf.MetaModel(
        CATHETERS.replace("odds_ratio", "risk_difference"), mf.datasets.catheters()
    )
    exact, mid = model.fit(Tian()), model.fit(Tian(mid_p=True))
    assert_as_exactmeta(exact, "catheters")
    assert_as_exactmeta(mid, "catheters_mid_p")
    assert (exact.guarantee, mid.guarantee) == ("exact", "approximate")


@pytest.mark.skipif("METAFRAME_ROSIGLITAZONE" not in os.environ, reason="needs rosiglit.csv")
def test_rosiglitazone_agrees_with_exactmeta():
    trials = pd.read_csv(os.environ["METAFRAME_ROSIGLITAZONE"])
    model = differences(*(trials[name] for name in ("rosi.mi", "rosi.n", "cont.mi", "cont.n")))
    assert_as_exactmeta(model.fit(Tian(mid_p=True)), "infarction_mid_p")


@pytest.mark.parametrize("sizes", [[1], [1, 1], [1000, 1], [50, 3, 7, 1, 20, 20], [1] * 9])
def test_uniform_sum_by_inclusion_and_exclusion(sizes):
    weights = [Fraction(size, sum(sizes)) for size in sizes]
    found = UniformSum(np.array(weights, dtype=float))
    for total in (Fraction(n, 100) for n in (3, 20, 41, 50, 77)):
        corners = itertools.product(*([0, w] for w in weights))
        volume = sum(
            (-1) ** sum(map(bool, corner)) * max(total - sum(corner), 0) ** len(sizes)
            for corner in corners
        )
        exact = volume / math.prod(weights) / math.factorial(len(sizes))
        assert found.at_most(float(total)) == approx(float(exact), rel=1e-3, abs=0)


def scores(n1, n0, null):
    """Every table's score statistic, with the restricted likelihood maximised on a fine grid."""
    p0 = np.linspace(max(0, -null), min(1, 1 - null), 20_001)
    p1, x1, x0 = np.clip(p0 + null, 0, 1), np.arange(n1 + 1)[:, None], np.arange(n0 + 1)
    logs = stats.binom.logpmf(x1, n1, p1)[:, None] + stats.binom.logpmf(x0[:, None], n0, p0)
    best = logs.argmax(axis=2)
    variance = (p1 * (1 - p1) / n1 + p0 * (1 - p0) / n0)[best]
    return (x1 / n1 - x0 / n0 - null) / np.sqrt(variance)


@pytest.mark.parametrize("null", [-0.61, -0.03, 0.17, 0.93])
def test_the_score_statistic(null):
    for (x1, x0), z in np.ndenumerate(scores(7, 4, null)):
        table = float(x1), 7.0, float(x0), 4.0, null
        assert score_reaches(*table, z - 2e-3) and not score_reaches(*table, z + 2e-3)


@pytest.mark.parametrize(("n1", "n0", "most"), [(6, 9, 9), (40, 3, 40), (10, 10_000, 10)])
def test_each_tables_test_holds_its_level_at_every_threshold(n1, n0, most):
    x1, x0 = (grid.ravel() for grid in np.mgrid[: min(n1, most) + 1, : min(n0, most) + 1])
    pvalues = DifferencePvalues(x1 * 1.0, x1 * 0.0 + n1, x0 * 1.0, x0 * 0.0 + n0, False)
    tops = [1 if n <= most else 1.5 / n for n in (n1, n0)]
    for p1, p0 in np.random.default_rng(0).beta(0.6, 0.6, (300, 2)) * tops:
        mass = stats.binom.pmf(x1, n1, p1) * stats.binom.pmf(x0, n0, p0)
        for side in pvalues.at(p1 - p0):
            order = np.argsort(side)
            assert (np.cumsum(mass[order]) <= side[order] + 1e-12).all()


def test_odds_ratio_tails_by_summation():
    mass = table_mass(12, 20, 9, 2.5)
    counts = (np.array([count], dtype=float) for count in (6, 12, 3, 20))
    greater, less = OddsRatioPvalues(*counts, mid_p=True).at(math.log(2.5))
    assert (greater[0], less[0]) == approx(
        (mass[7:].sum() + mass[6] / 2, mass[:6].sum() + mass[6] / 2)
    )
    one = tables_model(6, 12, 3, 20)
    assert one.fit(Tian()).conf_int() == approx(one.fit(mf.ConditionalExact()).conf_int())


@settings(max_examples=8)
@given(tables)
@pytest.mark.parametrize("measure", Tian.measures)
def test_symmetries_and_agreement_with_the_test(measure, counts):
    e1, n1, e0, n0 = counts
    with ignoring_warnings():
        fit = tables_model(*counts, measure).fit(Tian())
        swapped = tables_model(e0[::-1], n0[::-1], e1[::-1], n1[::-1], measure).fit(Tian())
    low, high = fit.analysis_interval(0.95)
    assert swapped.analysis_interval(0.95) == approx((-high, -low), abs=1e-9)
    inner = fit.analysis_interval(0.8)
    assert low <= inner[0] <= fit.analysis_estimate() <= inner[1] <= high
    for limit, outward in ((low, -1e-9), (high, 1e-9)):
        if math.isfinite(limit) and abs(limit) != 1:
            assert fit.analysis_pvalue(limit - outward, "two-sided") > 0.05
            assert fit.analysis_pvalue(limit + outward, "two-sided") < 0.05


def test_studies_with_no_events_count_towards_a_difference():
    few, many = (differences([0] * k, 100, 0, 100).fit(Tian()) for k in (1, 10))
    assert few.estimate == many.estimate == 0
    assert few.conf_int()[1] == approx(1 - 0.025**0.01, rel=0.05)
    assert 0 < many.conf_int()[1] < few.conf_int()[1] / 2


def test_the_ends_of_the_scale():
    fit = differences(0, 5, 5, 5).fit(Tian())
    assert fit.estimate == fit.conf_int()[0] == -1
    fit = tables_model([0, 0], 20, [5, 8], 20).fit(Tian())
    assert fit.estimate == fit.conf_int()[0] == 0 < fit.conf_int()[1] < 1
    with pytest.warns(mf.MetaframeWarning, match="unbounded"):
        tables_model([0, 0, 0, 0, 0, 1], 20, 1, 20).fit(Tian())


def test_large_arms_approach_the_normal_interval():
    model = differences(30_000, 100_000, 29_000, 100_000)
    assert model.fit(Tian()).conf_int() == approx(
        model.fit(mf.MantelHaenszel()).conf_int(), abs=2e-5
    )
    with pytest.raises(mf.NotApplicableError, match="at most 10,000,000"):
        differences(3, 10**8, 5, 10**8).fit(Tian())
    with pytest.raises(mf.OptionError, match="True or False"):
        Tian(mid_p="yes")
