import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import metaframe as mf
from metaframe.core.strategy import run
from tests.support import effects_model, random_effects, studies


def test_the_nephropathy_trials():
    model = mf.MetaModel(
        "ratio(odds_ratio, lower=lower, upper=upper) ~ 1", mf.datasets.nephropathy()
    )
    table = model.fit(mf.ExactOrdered()).ranks().set_index("rank")
    limits = table.loc[[1, 7, 14], ["conf_low", "conf_high"]].to_numpy().round(2)
    assert limits.tolist() == [[0.01, 0.72], [0.09, 2.12], [0.42, 6.23]]
    assert table.loc[7].tolist()[1:] == approx(model.fit(mf.ExactOrdered(rank=7)).conf_int())
    assert (table.diff().dropna() >= 0).all().all()
    median = model.fit(mf.ExactOrdered()).conf_int()
    assert median == approx((table.conf_low[7], table.conf_high[8]))


@pytest.mark.parametrize("rank", [1, 3, 6])
def test_the_pvalue_is_the_greatest_over_every_set_that_could_be_null(rank):
    y, v = random_effects(4, 6)
    fit, z = effects_model(y, v).fit(mf.ExactOrdered(rank=rank)), (y - 0.7) / np.sqrt(v)
    for side, p, size in (
        ("less", stats.norm.cdf(z), 7 - rank),
        ("greater", stats.norm.sf(z), rank),
    ):
        greatest = max(stats.combine_pvalues(some)[1] for some in itertools.combinations(p, size))
        assert fit.pvalue(0.7, side) == approx(greatest)


def test_the_level_is_reached_but_not_passed_where_the_lower_effects_are_far_off():
    rng, n, truths = np.random.default_rng(0), 3_000, np.array([-50, 0, 0, 0])
    data = effects_model(truths, [1, 1, 4, 9]).data
    misses = 0
    for y in rng.normal(truths, np.sqrt(data.v), (n, 4)):
        fit = run(mf.ExactOrdered(rank=2), replace(data, y=y), 0.95)
        misses += fit.pvalue(0, "less") <= 0.025
    assert misses / n == approx(0.025, abs=3.5 * (0.025 / n) ** 0.5)


@given(studies(1, 9), st.floats(0.01, 0.99), st.sampled_from([1e-9, 2.0, 1e9]))
def test_invariance_nesting_and_agreement(data, quantile, factor):
    y, v = data
    strategy = mf.ExactOrdered(quantile=quantile)
    fit = effects_model(y, v).fit(strategy)
    low, high = fit.conf_int()
    moved = effects_model(factor * (y[::-1] + 7), factor**2 * v[::-1]).fit(strategy)
    assert np.array(moved.conf_int()) / factor - 7 == approx([low, high], abs=1e-8)
    assert [fit.pvalue(low), fit.pvalue(high)] == approx([0.05, 0.05])
    assert low <= fit.estimate <= high and low < fit.conf_int(0.8)[0] < fit.conf_int(0.8)[1] < high


def test_one_study_gets_its_own_interval_and_bad_ranks_are_refused():
    model = effects_model([2], [4])
    assert model.fit(mf.ExactOrdered()).conf_int() == approx(stats.norm(2, 2).interval(0.95))
    with pytest.raises(mf.NotApplicableError, match="from 1 to the number of studies"):
        model.fit(mf.ExactOrdered(rank=2))
    with pytest.raises(mf.OptionError, match="not both"):
        mf.ExactOrdered(rank=1, quantile=0.5)
