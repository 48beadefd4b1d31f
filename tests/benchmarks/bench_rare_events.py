"""Blaker's interval against scipy's Clopper–Pearson interval, which is a simpler thing to find."""

import os

import numpy as np
import pandas as pd
from scipy import stats

import metaframe as mf
from tests.benchmarks.harness import best_time, cost, speedup
from tests.count_support import proportions_model, tables_model

NAME = "`scipy.stats.binomtest(194, 4413).proportion_ci()`"


def each(work, calls=20):
    return best_time(lambda: [work() for _ in range(calls)], repeats=15) / calls


def blaker(model):
    def analyse():
        fit = model.fit(mf.Blaker())
        return fit.estimate, fit.conf_int()

    return each(analyse)


def sparse_tables():
    """The rosiglitazone trials if their path is given, or else simulated trials like them."""
    if "METAFRAME_ROSIGLITAZONE" in os.environ:
        trials = pd.read_csv(os.environ["METAFRAME_ROSIGLITAZONE"])
        columns = (trials[name] for name in ("rosi.mi", "rosi.n", "cont.mi", "cont.n"))
        return "the 48 rosiglitazone tables", tables_model(*columns)
    rng = np.random.default_rng(0)
    n = rng.integers(50, 600, 48)
    return "48 simulated sparse tables", tables_model(
        rng.binomial(n, 0.006), n, rng.binomial(n, 0.004), n
    )


def run():
    baseline = each(lambda: stats.binomtest(194, 4413).proportion_ci(), calls=3)
    small = blaker(proportions_model(194, 4413))
    large = max(blaker(proportions_model(x, 10**9)) for x in (194, 43_961_024, 500_000_000))
    name, tables = sparse_tables()
    return [
        speedup("`Blaker()` fit and interval, 194 of 4,413", small, baseline, NAME, 10),
        cost("The same at n = 10⁹, slowest of three counts", large, small, "n = 4,413", 20),
        speedup(f"`Blaker()` fit and interval, {name}", blaker(tables), baseline, NAME, 1),
    ]
