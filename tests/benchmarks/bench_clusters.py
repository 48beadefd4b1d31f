"""Dependent effects: time beside metafor's rma.mv, and growth with the number of clusters."""

import tempfile
import time
import timeit
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import metaframe as mf
from metaframe.errors import silenced
from tests.benchmarks.harness import Result, best_time, cost, r_numbers, speedup
from tests.benchmarks.sim_clusters import draw
from tests.cluster_support import assink, berkey_blocks, model, published, table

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


# The five models of `default_beside_metafor`, each timed three times.
SMALL_MODELS = """
suppressMessages(library(ape))
took <- function(work) min(replicate(3, system.time(work())[[1]]))
a <- transform(dat.assink2016, row = seq_along(yi))
V <- vcalc(vi, cluster = study, obs = row, rho = 0.6, data = a)
b <- dat.berkey1998
blocks <- bldiag(lapply(split(b[c("v1i", "v2i")], b$trial), as.matrix))
k <- transform(dat.knapp2017, row = seq_along(yi))
W <- vcalc(vi, cluster = study, obs = row, rho = 0.4, data = k)
l <- escalc("ZCOR", ri = ri, ni = ni, data = dat.lim2014$o_o_unadj)
l <- transform(l, phylogeny = species, row = seq_along(yi))
R <- list(phylogeny = vcv(compute.brlen(dat.lim2014$o_o_unadj_tree), corr = TRUE))
terms <- list(~ 1 | article, ~ 1 | species, ~ 1 | phylogeny, ~ 1 | row)
cat(took(function()
      rma.mv(yi, V, random = ~ 1 | study/row, data = a)),
    took(function()
      rma.mv(yi ~ deltype, V, random = ~ 1 | study/row, data = a)),
    took(function()
      rma.mv(yi ~ 0 + outcome, blocks, random = ~ outcome | trial, struct = "UN", data = b)),
    took(function()
      rma.mv(yi, W, random = list(~ 1 | study, ~ 1 | task, ~ 1 | row), data = k)),
    took(function()
      rma.mv(yi ~ environment, vi, random = terms, R = R, data = l)))
"""


def default_beside_metafor():
    """Processor time of the plain fit with its intervals, on tables of everyday size."""
    if (found := r_numbers(SMALL_MODELS, "metafor")) is None:
        return []
    outcomes = "0 + outcome + (0 + outcome | trial)"
    models = {
        "dat.assink2016": assink(),
        "dat.assink2016, with a moderator": assink("deltype"),
        "dat.berkey1998": model(outcomes, table("berkey"), covariance=berkey_blocks()),
        "dat.knapp2017, crossed": published("knapp2017"),
        "dat.lim2014, with a phylogeny": published("lim2014_unadjusted"),
    }
    results = []
    for (name, each), theirs in zip(models.items(), found, strict=True):
        times = timeit.repeat(lambda m=each: m.fit().tidy(), timer=time.process_time, number=1)
        results.append(speedup(f"The default, {name}", min(times), theirs, "rma.mv", at_least=1))
    return results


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
    name = "The default, 100,000 effects in 20,500 clusters"
    return [
        cost(name, *times, "a tenth of them", at_most=15),
        Result(name, peaks[0], "MB allocated", f"{peaks[1]:.1f} MB for a tenth", at_most=1_000),
    ]


def run():
    with silenced():
        return (
            default_beside_metafor()
            + beside_metafor("1", "article/id")
            + beside_metafor("condition", "article/experiment/sample/id")
            + growth()
        )
