"""The default on estimates: over real analyses, at first use, in many groups, and for all pairs.

Every figure is in processor time.
"""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import metaframe as mf
from tests.benchmarks.harness import cost, r_numbers
from tests.real_designs import ROWS, with_reviews

FORMULA = "effect(y, var=v) ~ 1"
METAFOR = """
rows <- read.csv("{path}")
one <- function(d) system.time(for (i in 1:5) try(rma(d$y, d$v), TRUE))[["user.self"]] / 5
invisible(one(rows[1:3, ]))
cat(median(sapply(split(rows, rows$analysis), one)))
"""
FIRST_USE = """
import metaframe as mf
model = mf.MetaModel("effect(md, lower=lower, upper=upper) ~ 1", mf.datasets.statins().head({k}))
print(model.fit().summary())
"""


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def real_analyses(n=120):
    formula = "mean_difference(m1, sd1, n1, m0, sd0, n0) ~ 1"
    frames = [frame for _, frame in with_reviews("means") if len(frame) > 1]
    chosen = np.random.default_rng(0).choice(len(frames), n, replace=False)
    studies = [mf.MetaModel(formula, frames[i]).data for i in chosen]
    tables = [pd.DataFrame({"y": data.y, "v": data.v}) for data in studies]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.csv"
        pd.concat(tables, keys=range(n), names=["analysis"]).to_csv(path)
        rma = r_numbers(METAFOR.format(path=path), "metafor")
    if rma is None:
        return
    fits = [mf.MetaModel(FORMULA, table).fit for table in tables]
    interval, pvalue = [], []
    for fit in fits:
        start = time.process_time()
        result = fit()
        result.conf_int()
        interval.append(time.process_time() - start)
        pvalue.append(interval[-1] + seconds(result.pvalue))
    work = f"The default's interval, median of {n} real analyses"
    yield cost(work, statistics.median(interval), rma[0], "`rma`", at_most=1.5)
    yield cost("The same, with its p-value", statistics.median(pvalue), rma[0], "`rma`")


def process_seconds(code):
    with tempfile.TemporaryDirectory() as folder:
        root = str(Path(__file__).parents[2])
        environment = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONPATH": root}
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(
            [sys.executable, "-c", code], env=environment, check=True, capture_output=True
        )
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def first_use():
    baseline = min(process_seconds("import pandas, formulaic") for _ in range(2))
    for k in (3, 11, 19):
        ours = process_seconds(FIRST_USE.format(k=k))
        work = f"First use of the default with its summary, K = {k}"
        yield cost(work, ours, baseline, "`import pandas, formulaic`", at_most=3)


def simulated(k, n_groups):
    rng = np.random.default_rng(0)
    v = np.exp(rng.normal(-3, 1, k))
    groups = [f"g{i % n_groups}" for i in range(k)]
    return pd.DataFrame({"y": rng.normal(0.2, np.sqrt(v + 0.03)), "v": v, "g": groups})


def many_groups():
    table = simulated(60_000, 5_000)
    usual, ours = (
        min(seconds(lambda s=strategy: mf.fit_by(FORMULA, table, "g", s)) for _ in range(3))
        for strategy in (mf.Wald(), None)
    )
    yield cost("`fit_by` with the default, 5,000 groups of 12", ours, usual, "REML", at_most=30)


def all_pairs():
    for k in (20, 50):
        fitting, pairs = [], []
        for scale in (1.0, 1.1, 1.2):
            table = simulated(k, 10)
            table.loc[0, "v"] *= scale
            start = time.process_time()
            fit = mf.MetaModel("effect(y, var=v) ~ g", table).fit()
            fit.tidy()
            fitting.append(time.process_time() - start)
            pairs.append(seconds(lambda fit=fit: fit.pairwise("g").tidy()))
        work = f"All pairs of ten groups, K = {k}"
        yield cost(work, min(pairs), min(fitting), "the model and its fit", at_most=2)


def run():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.MetaframeWarning)
        real = real_analyses() if ROWS else ()
        return [*real, *first_use(), *many_groups(), *all_pairs()]
