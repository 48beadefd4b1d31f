"""Many groups at once, and simulation on two workers."""

import numpy as np
import pandas as pd

import metaframe as mf
from tests.benchmarks.harness import best_time, cost, speedup

FORMULA = "effect(y, se=se) ~ 1"


def run():
    groups, k, strategy = 10_000, 12, mf.SignFlip()
    se = np.tile(np.linspace(1, 5, k), groups)
    y = np.random.default_rng(0).normal(0, np.sqrt(12.5 + se**2))
    genes = pd.DataFrame({"gene": np.repeat(np.arange(groups), k), "y": y, "se": se})
    models = [mf.MetaModel(FORMULA, rows) for _, rows in genes.groupby("gene")]
    models[0].fit(strategy).tidy()

    def bare_fits():
        for fit in (model.fit(strategy) for model in models):
            _ = fit.estimate, fit.conf_int(), fit.pvalue()

    bare = best_time(bare_fits, 1, warm=False)
    grouped = best_time(lambda: mf.fit_by(FORMULA, genes, "gene", strategy), 1, warm=False)

    def simulation(n_jobs):
        scenario, strategies = mf.scenarios.Liu(k=16), [strategy, mf.HodgesLehmann()]
        return best_time(lambda: mf.simulate(scenario, strategies, 12_000, 0, n_jobs), 1, False)

    return [
        cost("`fit_by`, 10,000 groups of 12, `SignFlip()`", grouped, bare, "the bare fits", 2),
        speedup(
            "`simulate` on two workers, start-up included", simulation(2), simulation(1), "one", 1.6
        ),
    ]
