"""Many groups at once, against PyMARE and the release; and simulation on two workers."""

import importlib.util

import metaframe as mf
from tests.benchmarks.harness import best_time, cost, released_seconds, speedup

FORMULA, GROUPS, K = "effect(y, se=se) ~ 1", 5_000, 12
SETUP = f"""
import numpy as np, pandas as pd, metaframe as mf
se = np.tile(np.linspace(1, 5, {K}), {GROUPS})
y = np.random.default_rng(0).normal(0, np.sqrt(12.5 + se**2))
genes = pd.DataFrame({{"gene": np.repeat(np.arange({GROUPS}), {K}), "y": y, "se": se}})
mf.fit_by({FORMULA!r}, genes.head(24), "gene", mf.SignFlip())
mf.simulate(mf.scenarios.Liu(k={K}), mf.SignFlip(), 2)
"""
AGAINST_THE_RELEASE = {
    "`fit_by`, 5,000 groups of 12, `SignFlip()`": (
        f"mf.fit_by({FORMULA!r}, genes, 'gene', mf.SignFlip())"
    ),
    "`simulate`, 3,000 data sets of 12, `SignFlip()`": (
        f"mf.simulate(mf.scenarios.Liu(k={K}), mf.SignFlip(), 3_000)"
    ),
}


def against_pymare(genes):
    from pymare import Dataset, estimators

    y, v = (column.to_numpy().reshape(GROUPS, K).T for column in (genes.y, genes.se**2))

    def theirs(estimator):
        # Their table of estimates, errors, p-values and limits, from ready arrays.
        return best_time(lambda: estimator.fit_dataset(Dataset(y, v)).summary().get_fe_stats(), 15)

    def ours(tau2):
        return best_time(lambda: mf.fit_by(FORMULA, genes, "gene", mf.Wald(tau2)), 15)

    reml = theirs(estimators.VarianceBasedLikelihoodEstimator(method="REML"))
    work = "`fit_by`, 5,000 groups of 12, `Wald({})`"
    return [
        speedup(work.format(""), ours("REML"), reml, "PyMARE", 2),
        cost(work.format('"DL"'), ours("DL"), theirs(estimators.DerSimonianLaird()), "PyMARE", 5),
    ]


def run():
    names = {}
    exec(SETUP, names)
    results = against_pymare(names["genes"]) if importlib.util.find_spec("pymare") else []
    for work, code in AGAINST_THE_RELEASE.items():
        if released := released_seconds(SETUP, code):
            ours = best_time(lambda code=code: exec(code, names), 2)
            results.append(speedup(work, ours, released, "the release", 0.9))

    def simulation(n_jobs):
        scenario, strategies = mf.scenarios.Liu(k=16), [mf.SignFlip(), mf.HodgesLehmann()]
        return best_time(lambda: mf.simulate(scenario, strategies, 12_000, 0, n_jobs), 1, False)

    work = "`simulate` on two workers, start-up included"
    return [*results, speedup(work, simulation(2), simulation(1), "one")]
