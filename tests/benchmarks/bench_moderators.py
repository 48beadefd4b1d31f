"""Permutation tests and REML fits against metafor, and memory against the number of studies."""

import tracemalloc

import numpy as np
import pandas as pd

import metaframe as mf
from tests.benchmarks.bench_sign_tests import simulated
from tests.benchmarks.harness import Result, best_time, cost, r_numbers, speedup
from tests.moderator_support import metadat_model
from tests.support import effects_model, random_effects

# The first ten of the BCG trials. permutest is given a finished fit, whereas our times include one.
METAFOR = """
d <- escalc("RR", ai = tpos, bi = tneg, ci = cpos, di = cneg, data = metadat::dat.bcg)[1:10, ]
best <- function(work, times = 1)
  min(replicate(2, system.time(for (i in 1:times) work())[[3]])) / times
test <- function(fit, ...) best(function() permutest(fit, progbar = FALSE, ...))
cat(test(rma(yi, vi, data = d, method = "DL"), exact = TRUE),
    test(rma(yi, vi, data = d), exact = TRUE),
    test(rma(yi, vi, mods = ~ I(ablat > 30), data = d), exact = TRUE),
    test(rma(yi, vi, mods = ~ ablat, data = d), iter = 1000),
    best(function() rma(d$yi, d$vi), 200),
    best(function() rma(d$yi, d$vi, mods = d$ablat), 200))
"""


def against_metafor():
    theirs = r_numbers(METAFOR, "metafor")
    if theirs is None:
        return []
    plain, split, slope = (
        metadat_model("bcg", right, 10) for right in ("1", "I(latitude > 30)", "latitude")
    )

    def reml(model):
        fit = model.fit(mf.Wald())
        return fit.coefficient_rows(), fit.heterogeneity, fit.omnibus, fit.r2

    cases = {
        "Exact permutation test, K = 10, DL": (
            lambda: plain.fit(mf.Permutation(tau2="DL")).pvalue(),
            2_000,
        ),
        "Exact permutation test, K = 10, REML": (
            lambda: plain.fit(mf.Permutation()).pvalue(),
            None,
        ),
        "Exact permutation test, K = 10, REML, a binary moderator": (
            lambda: split.fit(mf.Permutation()).omnibus,
            500,
        ),
        "1,000 permutations, K = 10, REML, a numeric moderator": (
            lambda: slope.fit(mf.Permutation(1_000)).omnibus,
            500,
        ),
        "REML fit with its tests and heterogeneity, K = 10": (lambda: reml(plain), 10),
        "The same with a moderator": (lambda: reml(slope), 10),
    }
    names = ["`permutest`"] * 4 + ["`rma`"] * 2
    return [
        speedup(work, best_time(run, 50), seconds, name, target)
        for (work, (run, target)), seconds, name in zip(cases.items(), theirs, names, strict=True)
    ]


def peak_bytes(k):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": rng.normal(size=k), "v": rng.uniform(0.1, 1, k)})
    frame = frame.assign(x=rng.normal(size=k), g=rng.choice(list("abc"), k))
    tracemalloc.start()
    model = mf.MetaModel("effect(y, var=v) ~ x + g", frame)
    fit = model.fit(mf.Wald())
    fit.summary(), fit.predict(), fit.shrunken_estimates(), fit.egger_test()
    model.fit(mf.Permutation(20, tau2="DL")).anova()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def intervals():
    results = []
    for k in (8, 12, 16):
        models = [simulated(k, seed) for seed in range(20)]
        for strategy in (mf.FollmannProschan(), mf.FollmannProschan("sign")):
            seconds = best_time(lambda m=models, s=strategy: [x.fit(s).conf_int() for x in m], 3)
            work = f"`{strategy.label}` interval, K = {k}"
            results.append(Result(work, 1e3 * seconds / len(models), "ms"))
    for right in ("1", "latitude"):
        model = metadat_model("bcg", right)
        seconds = best_time(lambda m=model: m.fit(mf.Permutation()).tidy(), 2)
        results.append(Result(f"`Permutation()` intervals, K = 13, `~ {right}`", seconds, "s"))
    for k in (100, 678):
        model = effects_model(*random_effects(1, k))
        test, limits = (
            best_time(lambda m=model, ask=ask: getattr(m.fit(mf.Permutation()), ask)(), 2, k == 100)
            for ask in ("pvalue", "conf_int")
        )
        results.append(cost(f"`Permutation()` interval, K = {k}", limits, test, "its test", 10))
    return results


def run():
    _, small, large = map(peak_bytes, (1_000, 10_000, 100_000))
    work = "Meta-regression memory, K = 100,000 against 10,000"
    detail = f"{large / 1e6:.1f} MB against {small / 1e6:.1f} MB"
    memory = Result(work, large / small, "×", detail, at_most=12)
    return [*against_metafor(), memory, *intervals()]
