"""The default on real sparse counts against metafor's rma, and on very many tables."""

import statistics
import time

import numpy as np
from scipy import special

import metaframe as mf
from metaframe.core.sparse import is_sparse
from tests.benchmarks.glmm_designs import real
from tests.benchmarks.harness import Result, cost, r_numbers
from tests.real_designs import ROWS
from tests.support import ignoring_warnings

FORMULA = "odds_ratio(e1, n1, e0, n0) ~ 1"
METAFOR = """
seconds <- function(e1, n1, e0, n0) system.time(for (i in 1:10) try(suppressWarnings(
  rma(measure = "OR", ai = e1, n1i = n1, ci = e0, n2i = n0)
), silent = TRUE))[["user.self"]] / 10
"""


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def has_several_with_events(design):
    telling = ((design.e1 + design.e0) > 0).sum()
    return telling > 1 and len(design) > 2


def real_analyses():
    designs = real(has_several_with_events, 80).values()
    models = [(design, mf.MetaModel(FORMULA, design)) for design in designs]
    models = [(design, model) for design, model in models if is_sparse(model.data.for_counts())]
    calls = ", ".join(
        "seconds(" + ", ".join(f"c({str(design[name].tolist())[1:-1]})" for name in design) + ")\n"
        for design, _ in models
    )
    theirs = r_numbers(f"{METAFOR}cat({calls})", "metafor")
    if theirs is None:
        return []
    models[0][1].fit().conf_int()
    ours = [cpu_seconds(lambda model=model: model.fit().conf_int()) for _, model in models]
    work = f"The default on sparse counts, median of {len(ours)} real analyses"
    return [cost(work, statistics.median(ours), statistics.median(theirs), "`rma`", 15)]


def many_tables():
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, 2_000))
    n = rng.integers(20, 300, 2_000)
    baselines = rng.normal(-3, 0.7, 2_000)
    logits = [baselines - 0.4 + 0.2 * x + 0.3 * noise, baselines]
    e1, e0 = rng.binomial(n, special.expit(logits))
    table = {"e1": e1, "e0": e0, "n": n, "x": x, "z": z}
    model = mf.MetaModel("odds_ratio(e1, n, e0, n) ~ x + z", table)
    model.fit().tidy()
    for name, strategy in ("The default", None), ("`InformedBayes`", mf.InformedBayes()):
        seconds = cpu_seconds(lambda strategy=strategy: model.fit(strategy).tidy())
        yield Result(f"{name}, 2,000 tables with two moderators", seconds, "s", at_most=10)


def run():
    with ignoring_warnings():
        return [*(real_analyses() if ROWS else []), *many_tables()]
