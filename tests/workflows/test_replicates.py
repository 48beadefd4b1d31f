import math
from dataclasses import dataclass

import joblib
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import metaframe as mf
from metaframe._support import parallel
from tests.support import effects_model


def common_effect(rng):
    return effects_model(rng.normal(0.5, 1, 4), 1.0), 0.5


@dataclass(frozen=True)
class FailsOnNegatives(mf.Inference):
    def fit(self, data, level):
        if data.y[0] < 0.5:
            raise ZeroDivisionError("no luck")
        return mf.NormalFit(self, data, level, data.y.mean(), 0.5)


@dataclass(frozen=True)
class Probe(mf.Inference):
    """Its width shows the thread count, and whether it covers shows the seed."""

    seed: int = 0

    def fit(self, data, level):
        error = parallel.thread_count() / 2 / stats.norm.ppf(0.975)
        return mf.NormalFit(self, data, level, 0.5 + 9 * (self.seed % 2), error)


def test_rates_and_errors_match_theory():
    row = mf.simulate(common_effect, mf.Wald(0), n_sim=2000, level=0.9).iloc[0]
    z = stats.norm.ppf(0.95)
    power = stats.norm.sf(z - 1) + stats.norm.cdf(-z - 1)
    assert row.coverage == approx(0.9, abs=4 * row.coverage_mcse)
    assert row.coverage_mcse == approx(math.sqrt(row.coverage * (1 - row.coverage) / 2000))
    assert row.rejection_rate == approx(power, abs=4 * row.rejection_rate_mcse)
    assert (row.mean_width, row.median_width, row.failures) == approx((z, z, 0))


def test_width_errors_match_the_spread_between_runs():
    runs = pd.concat(mf.simulate(common_effect, mf.HartungKnapp(), 100, seed) for seed in range(40))
    for name in ("mean_width", "median_width"):
        assert runs[f"{name}_mcse"].mean() == approx(runs[name].std(), rel=0.35)


def test_failures_are_counted_and_named():
    with pytest.warns(mf.MetaframeWarning, match="failed on .* of 200.*ZeroDivisionError: no luck"):
        table = mf.simulate(common_effect, [FailsOnNegatives(), mf.Wald()], n_sim=200)
    assert 70 < table.failures[0] < 130
    assert table.failures[1] == 0


def test_unbounded_intervals_count_as_infinite_and_warned():
    row = mf.simulate(common_effect, mf.SignFlip(), n_sim=5).iloc[0]
    assert (row.coverage, row.mean_width, row.median_width, row.warned) == (
        1,
        math.inf,
        math.inf,
        5,
    )


def test_each_replicate_has_its_own_seed_and_one_thread():
    row = mf.simulate(common_effect, Probe(), n_sim=200).iloc[0]
    assert 0.35 < row.coverage < 0.65
    assert row.mean_width == approx(1)


def analyses(n_jobs):
    strategies = [mf.Wald(), mf.SignFlip(), mf.Permutation(n=99, tau2="DL")]
    rng = np.random.default_rng(0)
    genes = pd.DataFrame({"gene": np.arange(160) % 20, "y": rng.normal(size=160), "se": 0.3})
    return (
        mf.simulate(mf.scenarios.Liu(), strategies, n_sim=12, seed=3, n_jobs=n_jobs),
        mf.fit_by("effect(y, se=se) ~ 1", genes, "gene", mf.SignFlip(), n_jobs=n_jobs),
    )


def assert_same_as_serial(results):
    for found, serial in zip(results, analyses(1), strict=True):
        pd.testing.assert_frame_equal(found, serial, check_exact=True)


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_any_backend_gives_the_serial_result(backend):
    with joblib.parallel_config(backend):
        results = analyses(2)
    assert_same_as_serial(results)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": mf.scenarios.Liu}, "function from a numpy generator"),
        ({"scenario": lambda rng: 1.0}, "must return"),
        ({"inferences": []}, "empty"),
        ({"n_sim": 0}, "n_sim"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"level": 95}, "0.95"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(mf.MetaframeError, match=message):
        mf.simulate(**{"scenario": common_effect, "inferences": mf.Wald(), "n_sim": 2} | arguments)
