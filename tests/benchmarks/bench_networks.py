"""A network's league, contributions and report, in CPU time, at published networks."""

import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import metaframe as mf
from tests.benchmarks.harness import Result, cost, r_numbers, speedup
from tests.designs.networks import published
from tests.support import BCG

RMA = """
d <- escalc("RR", tpos, tneg, cpos, cneg, data = metadat::dat.bcg)
invisible(rma(yi, vi, data = d))
cat(min(replicate(3, system.time(for (i in 1:50) rma(yi, vi, data = d))[["user.self"]])) / 50)
"""
NETCONTRIB = """
d <- subset(read.csv("{path}"), network == {name})
m <- netmeta(pairwise(treatment, events, n, studlab = study, data = d, sm = "OR"), common = FALSE)
cat(system.time(netcontrib(m, common = FALSE))[["user.self"]])
"""
# The published network nearest to 20 treatments.
LARGE = "479531"


def cpu_time(work, repeats=3):
    times = []
    for _ in range(repeats + 1):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times[1:])


def leagues():
    (rma,) = r_numbers(RMA, "metafor") or [float("nan")]
    ten = [m for m in published.models().values() if 9 <= len(m.data.treatments) <= 11]
    groups = {
        "counts": [model for model in ten if model.data.measure == "odds_ratio"],
        "means": [model for model in ten if model.data.measure != "odds_ratio"]
        + [
            mf.MetaModel(
                "mean_difference(hba1c, sd, n) ~ network(treatment)", mf.datasets.diabetes()
            )
        ],
    }
    for name, models in groups.items():
        times = [cpu_time(lambda model=model: model.fit().league()) for model in models]
        work = f"The default and its league, 9 to 11 treatments, {len(times)} networks of {name}"
        yield cost(work, np.median(times), rma, "rma", 20)
        yield cost("The slowest of them", max(times), rma, "rma")


def large():
    model = published.model_of(published.tables()[LARGE])
    ours = cpu_time(model.fit(mf.Wald("DL")).contributions)
    if found := r_numbers(NETCONTRIB.format(path=published.PATH.as_posix(), name=LARGE), "netmeta"):
        yield speedup("Contributions, 19 treatments", ours, found[0], "netcontrib", 10)
    else:
        yield Result("Contributions, 19 treatments", ours, "s")
    pairwise = mf.MetaModel(BCG, mf.datasets.bcg())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "report.docx")
        times = [
            cpu_time(lambda each=each: each.fit().report(path), 1) for each in (model, pairwise)
        ]

        def for_a_panel():
            fit = model.fit()
            fit.report(path, include=[fit.confidence(1.25), fit.contributions()])

        yield cost("That network's report", *times, "a pairwise report", 5)
        yield cost(
            "With confidence and contributions", cpu_time(for_a_panel, 1), times[1], "the same"
        )


def huge():
    rng = np.random.default_rng(0)
    names = np.r_[np.arange(1, 500), rng.integers(1, 500, 501)]
    table = pd.DataFrame({"study": range(1_000), "a": names, "b": rng.integers(0, names)})
    table = table.assign(y=rng.normal(size=1_000), se=rng.uniform(0.3, 1, 1_000))
    model = mf.MetaModel("effect(y, se=se) ~ network(a, b)", table)
    for name, strategy in (("the default", None), ("Wald", mf.Wald())):
        tracemalloc.start()
        start = time.process_time()
        model.fit(strategy).league()
        took = f"{time.process_time() - start:.1f} s, with memory traced"
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        yield Result(f"A league of 500 treatments, by {name}", megabytes, "MB", took, at_most=1_000)


def run():
    warnings.simplefilter("ignore", mf.MetaframeWarning)
    parts = (leagues, large, huge) if published.PATH.exists() else (huge,)
    return [result for part in parts for result in part()]
