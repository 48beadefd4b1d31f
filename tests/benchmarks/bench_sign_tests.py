"""The sign tests against Algorithm B of Liu et al. (2018), on their Simulation 1."""

import tracemalloc

import numpy as np
import pandas as pd

import metaframe as mf
from tests.benchmarks.harness import Result, best_time, speedup

STRATEGIES = (mf.SignFlip(), mf.ExactSign(), mf.HodgesLehmann())


def simulated(k, seed):
    sd = np.linspace(1, 5, k)
    y = np.random.default_rng(seed).normal(0, np.sqrt(12.5 + sd**2))
    return mf.MetaModel("effect(y, se=sd) ~ 1", pd.DataFrame({"y": y, "sd": sd}))


def algorithm_b(y, v):
    """All 2^K sums at each of 500 grid points, and their lower quantile."""
    accepted, position = [], int(2 ** len(y) * 0.025)
    for null in np.linspace(y.min(), y.max(), 500):
        r = y - null
        scores = np.abs(r) / (v + max(0, np.mean(r**2 - v)))
        sums = np.zeros(1)
        for score in scores:
            sums = np.concatenate([sums, sums + score])
        critical = np.partition(sums, position)[position]
        if critical <= scores[r <= 0].sum() <= scores.sum() - critical:
            accepted.append(null)
    return accepted[0], accepted[-1]


def analyse(models, strategy):
    return [(fit.estimate, fit.conf_int()) for fit in (model.fit(strategy) for model in models)]


def run():
    small, large = [simulated(20, s) for s in range(40)], [simulated(1000, s) for s in range(5)]
    data = small[0].data
    baseline = best_time(lambda: algorithm_b(data.y, data.v), repeats=2, warm=False)
    results = []
    for models, name, target in (
        (small, "Algorithm B", 1500),
        (large, "Algorithm B at K = 20", 10),
    ):
        for strategy in STRATEGIES:
            seconds = best_time(lambda m=models, s=strategy: analyse(m, s), 3) / len(models)
            work = f"`{strategy.label}` estimate and interval, K = {models[0].data.k:,}"
            results.append(speedup(work, seconds, baseline, name, target))
    tracemalloc.start()
    for strategy in STRATEGIES:
        analyse(large[:1], strategy)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return [*results, Result("Sign tests, K = 1,000: extra memory", peak, "MB", at_most=200)]
