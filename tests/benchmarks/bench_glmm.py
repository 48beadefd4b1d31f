"""The mixed models for counts, and Tian's interval, against one run of metafor's rma.glmm."""

import subprocess
import sys

import pandas as pd

import metaframe as mf
from tests.benchmarks.harness import Result, best_time, cost, r_numbers, speedup
from tests.support import reference

NAME = '`rma.glmm(model="CM.EL")`'
BASELINE = """
d <- subset(metadat::dat.collins1985a, !is.na(o.xti))
cat(system.time(suppressWarnings(
  rma.glmm(measure = "OR", ai = o.xti, n1i = nti, ci = o.xci, n2i = nci, data = d, model = "CM.EL")
))[["elapsed"]])
"""
# Large tables have the most counts to tabulate.
MEMORY = """
import numpy as np, pandas as pd, metaframe as mf
rng = np.random.default_rng(0)
n = rng.integers(200, 20_000, 200)
e1, e0 = rng.binomial(n, 0.25 * rng.lognormal(0, 0.1, 200)), rng.binomial(n, 0.3)
model = mf.MetaModel("odds_ratio(e1, n, e0, n) ~ 1", pd.DataFrame({"e1": e1, "e0": e0, "n": n}))
model.fit(mf.GLMM()), model.fit(mf.ExactGLMM(draws=399))
status = open("/proc/self/status").read()
print(int(status.split("VmHWM:")[1].split()[0]) / 1000)
"""


def interval_time(model, strategy, repeats):
    return best_time(lambda: model.fit(strategy).conf_int(), repeats)


def run():
    tables = pd.DataFrame(reference("glmm")["tables"]["collins1985a"])
    model = mf.MetaModel("odds_ratio(e1, n1, e0, n0) ~ 1", tables)
    catheters = mf.MetaModel(
        "risk_difference(events_treat, n_treat, events_control, n_control) ~ 1",
        mf.datasets.catheters(),
    )
    wald = interval_time(model, mf.GLMM(), 30)
    profile = interval_time(model, mf.GLMM("profile"), 5)
    results = [cost('`GLMM(interval="profile")`, 22 tables', profile, wald, "`GLMM()`")]
    if baseline := r_numbers(BASELINE, "metafor"):
        exact, tian = (
            interval_time(model, mf.ExactGLMM(), 3),
            interval_time(catheters, mf.Tian(), 3),
        )
        results += [
            speedup("`GLMM()`, the 22 tables of `dat.collins1985a`", wald, *baseline, NAME, 1000),
            speedup("`ExactGLMM()` interval, the same tables", exact, *baseline, NAME, 20),
            speedup("`Tian()` interval, the catheter trials", tian, *baseline, "that run", 40),
        ]
    if sys.platform == "linux":
        done = subprocess.run([sys.executable, "-c", MEMORY], capture_output=True, check=True)
        work = "`GLMM()` and `ExactGLMM()`, 200 large tables: peak memory"
        results.append(Result(work, float(done.stdout), "MB", at_most=500))
    return results
