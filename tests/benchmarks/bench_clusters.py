"""Dependent effects: time beside metafor's rma.mv, and growth with the number of clusters."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import metaframe as mf
from metaframe.errors import silenced
from tests.benchmarks.harness import Result, best_time, cost, r_numbers, speedup
from tests.benchmarks.sim_clusters import draw

# Without sparse=TRUE, rma.mv takes many times longer.
RMA_MV = """
d <- dat.mccurdy2020
write.csv(d, "{path}", row.names = FALSE)
took <- system.time(
  f <- rma.mv(yi, vi, mods = ~ {fixed}, random = ~ 1 | {levels}, data = d, sparse = TRUE))
cat(took[[3]], sprintf("%.12g", f$se[f$p]))
"""


def beside_metafor(fixed, levels):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mccurdy.csv")
        code = RMA_MV.format(path=path.as_posix(), fixed=fixed, levels=levels)
        if (found := r_numbers(code, "metafor")) is None:
            return []
        frame = pd.read_csv(path)

    def fit(strategy):
        formula = f"effect(yi, var=vi) ~ {fixed} + (1 | {levels})"
        return mf.MetaModel(formula, frame).fit(strategy).tidy()

    theirs, error = found
    np.testing.assert_allclose(fit(mf.Wald())["std_error"].iloc[-1], error, rtol=1e-5)
    wald, robust = best_time(lambda: fit(mf.Wald())), best_time(lambda: fit(mf.Robust()))
    work, name = f"dat.mccurdy2020, ~ {fixed} + (1 | {levels})", "rma.mv(sparse=TRUE)"
    return [
        speedup(f"Wald, {work}", wald, theirs, name, at_least=100),
        speedup("Robust, the same", robust, theirs, f"{name} without robust errors"),
    ]


def growth():
    def work(clusters):
        frame = draw(np.random.default_rng(0), clusters, 0.5, 0.05, 0.025)
        formula = "effect(y, var=v) ~ x + (1 | paper)"
        return lambda: mf.MetaModel(formula, frame, rho=0.5).fit().tidy()

    small, large = work(2_050), work(20_500)
    times = best_time(large, repeats=2), best_time(small, repeats=3)
    peaks = []
    for each in large, small:
        tracemalloc.start()
        each()
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    name = "Robust, 100,000 effects in 20,500 clusters"
    return [
        cost(name, *times, "a tenth of them", at_most=15),
        Result(name, peaks[0], "MB allocated", f"{peaks[1]:.1f} MB for a tenth", at_most=1_000),
    ]


def run():
    with silenced():
        return (
            beside_metafor("1", "article/id")
            + beside_metafor("condition", "article/experiment/sample/id")
            + growth()
        )
