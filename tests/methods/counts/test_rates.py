import functools

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import metaframe as mf
from tests.support import reference

R = reference("rare_events")["rates"]
TRIALS = pd.DataFrame(R["data"])


def rate_model(events, time):
    frame = pd.DataFrame({"events": np.atleast_1d(events), "time": time})
    return mf.MetaModel("rate(events, time) ~ 1", frame)


def ratio_model(trials=TRIALS):
    return mf.MetaModel("rate_ratio(e1, t1, e0, t0) ~ 1", trials)


def test_rates_agree_with_r():
    fit = rate_model(TRIALS.e1, TRIALS.t1).fit(mf.ClopperPearson())
    assert fit.estimate == approx(TRIALS.e1.sum() / TRIALS.t1.sum(), rel=1e-12)
    assert fit.conf_int() == approx(R["rate"], rel=1e-9)
    for inference in (mf.ClopperPearson(), mf.ConditionalExact()):
        assert ratio_model(TRIALS[:1]).fit(inference).conf_int() == approx(R["first"], rel=1e-9)
    for inference, key in ((mf.MantelHaenszel(), "mh"), (mf.ConditionalML(), "ml")):
        row = ratio_model().fit(inference).tidy().iloc[0]
        assert (row.estimate, row.std_error) == approx((R[key]["estimate"], R[key]["std_error"]))
    found = ratio_model().fit(mf.MantelHaenszel()).heterogeneity
    assert (found.q, found.i2) == approx((R["mh"]["q"], R["mh"]["i2"]))


@pytest.mark.parametrize("events", [0, 1, 7, 400, 10**6, 10**9])
def test_the_poisson_interval_at_any_size(events):
    model = rate_model(events, 2.5)
    low, high = model.fit(mf.ClopperPearson()).conf_int()
    assert 2.5 * low == approx(stats.gamma.ppf(0.025, events) if events else 0, rel=1e-9)
    assert 2.5 * high == approx(stats.gamma.isf(0.025, events + 1), rel=1e-9)
    inner = model.fit(mf.Blaker()).conf_int()
    assert low <= inner[0] <= events / 2.5 < inner[1] <= high


@pytest.mark.parametrize("events", [0, 1, 2, 9, 31])
def test_blaker_for_a_rate_is_the_hull_of_its_definition(events):
    means = np.linspace(0.001, 50, 5_000)[:, None]
    counts = np.arange(130)
    smaller = np.minimum(stats.poisson.cdf(counts, means), stats.poisson.sf(counts - 1, means))
    p = (stats.poisson.pmf(counts, means) * (smaller <= smaller[:, [events]])).sum(axis=1)
    fit = rate_model(events, 1).fit(mf.Blaker())
    assert fit.conf_int() == approx(means[p > 0.05, 0][[0, -1]], abs=0.011)
    assert [fit.pvalue(mean) for mean in means[::250, 0]] == approx(p[::250], abs=1e-9)


def total_mass(events, t1, t0, ratios):
    chances = ratios * t1 / (ratios * t1 + t0)
    parts = (stats.binom.pmf(np.arange(n + 1), n, p) for n, p in zip(events, chances, strict=True))
    return functools.reduce(np.convolve, parts)


def test_conditional_tails_by_direct_convolution():
    mass = total_mass(TRIALS.e1 + TRIALS.e0, TRIALS.t1, TRIALS.t0, 0.8)
    fit = ratio_model().fit(mf.ConditionalExact())
    assert fit.pvalue(0.8, "less") == approx(mass[: TRIALS.e1.sum() + 1].sum(), rel=1e-9)


@pytest.mark.parametrize("ratios", [(1, 1), (0.2, 5), (3, 0.6)])
def test_each_tail_holds_when_rate_ratios_differ(ratios):
    events, t1, t0 = np.array([6, 9]), np.array([10.0, 80]), np.array([30.0, 45])
    mass = total_mass(events, t1, t0, np.array(ratios))
    mean = mass @ np.arange(16)
    grid = np.geomspace(0.05, 20, 20_001)[:, None]
    overall = np.interp(mean, (grid * t1 / (grid * t1 + t0)) @ events, grid[:, 0])
    limits = []
    for total in range(16):
        e1 = np.array([min(total, 6), max(total - 6, 0)])
        trials = pd.DataFrame({"e1": e1, "t1": t1, "e0": events - e1, "t0": t0})
        limits.append(ratio_model(trials).fit(mf.ClopperPearson()).conf_int())
    low, high = np.transpose(limits)
    assert 0 < mass[low > overall].sum() <= 0.025
    assert 0 < mass[high < overall].sum() <= 0.025


def test_summaries_and_refusals():
    fit = rate_model(TRIALS.e1, TRIALS.t1).fit(mf.Blaker())
    assert f"{TRIALS.e1.sum()} in time {TRIALS.t1.sum():,}" in str(fit.summary())
    assert fit.study_table().weight.values == approx(100 * TRIALS.t1 / TRIALS.t1.sum())
    assert fit.coverage_table([0.002]).coverage[0] >= 0.95
    assert "Poisson" in str(ratio_model().fit(mf.Blaker()).summary())
    with pytest.raises(mf.DataError, match=r"nobody had the event.*rate\(\.\.\.\) with Blaker"):
        ratio_model(TRIALS.assign(e1=0, e0=0)).fit(mf.Blaker())
