"""Speed of CDKernel: against vectorised numpy, and as the number of studies grows."""

import numpy as np

import metaframe as mf
from metaframe._support.parallel import as_worker
from tests.benchmarks.harness import Result, best_time, cost, speedup
from tests.methods.ordered.ordered_reference import nephropathy_model, numpy_ranks
from tests.support import effects_model


def run():
    model = nephropathy_model()

    def all_ranks():
        return model.fit(mf.CDKernel()).ranks()

    baseline = best_time(lambda: numpy_ranks(model.data), repeats=5, warm=False)
    work = "All 14 nephropathy ranks, with tuning"
    results = [speedup(work, best_time(all_ranks, 20), baseline, "vectorised numpy", at_least=10)]
    with as_worker():
        results.append(speedup(f"{work}, one thread", best_time(all_ranks, 20), baseline, "numpy"))

    def quartile(k):
        rng = np.random.default_rng(k)
        large = effects_model(rng.normal(size=k), rng.uniform(0.2, 0.6, k) ** 2)
        return best_time(lambda: large.fit(mf.CDKernel(quantile=0.25)), repeats=3)

    results.append(
        cost("CDKernel quantile, K = 1,000", quartile(1_000), quartile(100), "K = 100", at_most=15)
    )
    ranks = [model.fit(mf.CDKernel(seed=seed)).ranks() for seed in range(50)]
    limits = np.log([table[["conf_low", "conf_high"]] for table in ranks])
    spread = limits.std(axis=0, ddof=1).max()
    work = "Nephropathy log limits over 50 seeds"
    return [*results, Result(work, spread, "largest standard deviation", at_most=0.05)]
