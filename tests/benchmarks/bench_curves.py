"""A spline through studies of several doses, beside rma.mv, and how curves grow with studies."""

import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import metaframe as mf
from tests.benchmarks.harness import Result, cost, r_numbers, speedup

SPLINE = "mean_difference(mean, sd, n) ~ dose(mg, curve='spline')"
CUTS = "accuracy(tp, fp, fn, tn) ~ threshold(cut)"
RMA_MV = """
d <- read.csv("{path}")
V <- diag(d$own) + outer(d$study, d$study, "==") * d$shared^2
once <- function() rma.mv(y, V, mods = ~ 0 + a + b, random = ~ 0 + a + b | study, struct = "GEN",
                          data = d)
cat(min(replicate(3, system.time(once())[["user.self"]])))
"""


def doses(k):
    rng = np.random.default_rng(0)
    mg = np.sort(rng.uniform(5, 100, (k, 4))) * [0, 1, 1, 1]
    means = rng.normal(0.1, 0.03, (k, 1)) * mg - rng.normal(5e-4, 3e-4, (k, 1)) * mg**2
    columns = {"mg": mg.ravel(), "mean": rng.normal(means, 0.8).ravel(), "sd": 8.0, "n": 100}
    return pd.DataFrame({"study": np.arange(4 * k) // 4, **columns})


def cut_offs(k):
    rng = np.random.default_rng(0)
    cuts = np.array([10, 20, 30, 50])
    centres = rng.normal([3.6, 2.8], 0.3, (k, 2))[:, :, None]
    below = special.expit((np.log(cuts) - centres) / 0.4)
    fn, tn = rng.multinomial(60, np.diff(below, prepend=0, append=1)).cumsum(2).swapaxes(0, 1)
    negatives = {"fn": fn[:, :-1].ravel(), "tn": tn[:, :-1].ravel()}
    table = pd.DataFrame({"study": np.arange(4 * k) // 4, "cut": np.tile(cuts, k), **negatives})
    return table.assign(tp=60 - table["fn"], fp=60 - table["tn"])


def cpu_time(work, repeats):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def peak_memory(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def whole(formula, table):
    return mf.MetaModel(formula, table).fit().tidy()


def against_rma_mv():
    table = doses(30)
    model = mf.MetaModel(SPLINE, table)
    data = model.data
    columns = {"study": data.studies, "a": data.terms[:, 0], "b": data.terms[:, 1]}
    columns |= {"y": data.contrasts.y, "own": data.contrasts.own}
    rows = pd.DataFrame(columns).assign(shared=data.contrasts.shared[:, 0])[~data.is_reference]
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(path := Path(folder, "doses.csv"))
        seconds = r_numbers(RMA_MV.format(path=path), "metafor")
    if seconds is None:
        return []
    works = {
        "A spline of 30 studies, by the default": lambda: model.fit().coefficient_rows(),
        "The same, with reading and checking the table": partial(whole, SPLINE, table),
    }
    return [
        speedup(name, cpu_time(work, 20), seconds[0], "rma.mv, given its matrices", at_least=10)
        for name, work in works.items()
    ]


def run():
    results = against_rma_mv()
    for name, formula, make in (("A spline", SPLINE, doses), ("Cut-offs", CUTS, cut_offs)):
        small, large = (partial(whole, formula, make(k)) for k in (300, 3000))
        times = cpu_time(large, 2), cpu_time(small, 3)
        results.append(cost(f"{name}, K = 3,000", *times, "K = 300", at_most=12))
        most = peak_memory(large)
        ratio = most / peak_memory(small)
        results.append(Result("Its memory", ratio, "× K = 300", f"{most / 1e6:.0f} MB", at_most=12))
    return results
