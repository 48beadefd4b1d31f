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

RMA_MV = """
d <- dat.mccurdy2020
write.csv(d[c("article", "yi", "vi")], "{path}", row.names = FALSE)
dense <- system.time(f <- rma.mv(yi, vi, random = ~ 1 | article/id, data = d))
sparse <- system.time(rma.mv(yi, vi, random = ~ 1 | article/id, data = d, sparse = TRUE))
cat(dense[[3]], sparse[[3]], sprintf("%.12g", c(coef(f), f$se)))
"""


def beside_metafor():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mccurdy.csv")
        found = r_numbers(RMA_MV.format(path=path.as_posix()), "metafor")
        if found is None:
            return []
        frame = pd.read_csv(path)

    def fit(strategy):
        return mf.MetaModel("effect(yi, var=vi) ~ 1 + (1 | article)", frame).fit(strategy).tidy()

    dense, sparse, *expected = found
    np.testing.assert_allclose(
        fit(mf.Wald()).loc[0, ["estimate", "std_error"]].tolist(), expected, 1e-5
    )
    wald, robust = best_time(lambda: fit(mf.Wald())), best_time(lambda: fit(mf.Robust()))
    work = "dat.mccurdy2020, 1,653 effects in 126 clusters, from the table"
    return [
        speedup(f"Wald, {work}", wald, dense, "rma.mv", at_least=100),
        speedup("Robust, the same", robust, dense, "rma.mv", at_least=100),
        speedup("Wald, the same", wald, sparse, "rma.mv(sparse=TRUE)"),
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
        return beside_metafor() + growth()
