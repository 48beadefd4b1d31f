"""The participant-data permutation test against loops of lme4 `refit` and of MixedLM fits."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

import metaframe as mf
from tests.benchmarks.harness import Result, best_time, cost, r_numbers, speedup
from tests.designs.participants.dense import BOTH, PAPER, model_of, simulated, table

N = 10_000
ROOT = Path(__file__).parents[2]

LME4 = """
d <- read.csv("{path}")
fit <- suppressMessages(lmer({formula}, d))
set.seed(1)
responses <- replicate(20, fitted(fit) + sample(residuals(fit)), simplify = FALSE)
loop <- function() for (y in responses) {{
  again <- suppressWarnings(suppressMessages(refit(fit, y)))
  fixef(again)[["treated"]] / sqrt(vcov(again)["treated", "treated"])
}}
cat(min(replicate(3, system.time(loop())[["elapsed"]])) / length(responses))
"""

LARGE = """
import resource, sys
import metaframe as mf
from tests.designs.participants.dense import model_of, simulated
model = model_of(simulated(0, {k}, ({size}, {size})))
model.fit().summary()
model.fit(mf.Permutation(2000)).pvalue()
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(peak / (1e6 if sys.platform == "darwin" else 1e3))
"""


def lme4_seconds(formula):
    path = (ROOT / "tests" / "reference" / "ipd_typical.csv").as_posix()
    found = r_numbers(LME4.format(path=path, formula=formula.replace("C(", "factor(")), "lme4")
    return found and N * found[0]


def mixedlm_seconds(model):
    from statsmodels.regression.mixed_linear_model import MixedLM

    data, rng = model.data, np.random.default_rng(1)
    fitted = np.asarray(model.fit(mf.Wald()).mixedlm.fittedvalues)
    responses = [fitted + rng.permutation(data.y - fitted) for _ in range(20)]

    def loop():
        for y in responses:
            MixedLM(y, data.design.matrix, data.study_index, data.random_design).fit()

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return N * best_time(loop, repeats=2) / len(responses)


def pvalue_seconds(model, n=N, repeats=5):
    """The untimed first run makes the one observed fit."""
    return best_time(lambda: model.fit(mf.Permutation(n=n)).pvalue(), repeats)


def peak_megabytes(k, size):
    code = LARGE.format(k=k, size=size)
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True
    )
    return float(done.stdout)


def many_studies():
    """1,000 studies against 100, each of 50 participants, in the paper's model."""
    frames = [simulated(0, k, (50, 50)) for k in (1000, 100)]
    times = {
        "building and fitting": lambda d: best_time(lambda: model_of(d).fit().tidy(), 3),
        "one permutation": lambda d: pvalue_seconds(model_of(d), 2000, 3) / 2000,
    }
    work = "1,000 studies of 50: "
    results = [cost(work + name, *map(f, frames), "that for 100", 15) for name, f in times.items()]
    if sys.platform != "win32":
        peak = peak_megabytes(1000, 50)
        results.append(Result(work + "the whole process", peak, "MB", at_most=1000))
    return results


def imputations(columns):
    """Building and fitting 10,000 participants with 30% of gaps, against the same without any."""
    whole = simulated(0, 10, (1000, 1000))
    rng = np.random.default_rng(0)
    gappy = whole.assign(**{c: whole[c].mask(rng.random(len(whole)) < 0.3) for c in columns})
    plain = best_time(lambda: mf.MetaModel(PAPER, whole).fit().conf_int(), 3)
    imputed = best_time(lambda: mf.MetaModel(PAPER, gappy, missing="impute").fit().conf_int(), 2)
    work = f"20 imputations of 10,000 participants, with gaps in {' and '.join(columns)}"
    return cost(work, imputed, plain, "a plain fit", 30)


def run():
    frame = table("ipd_typical")
    model, slope_in_r = model_of(frame), lme4_seconds(PAPER)
    alone, work = pvalue_seconds(model, repeats=15), "10,000 permutations, "
    results = [speedup(work + "random slope", alone, mixedlm_seconds(model), "MixedLM")]
    # lme4 has no variance per study, so that model is set against its simpler one.
    for name, ours, baseline, target in (
        ("random slope", alone, slope_in_r, 4000),
        ('`residual="study"`', pvalue_seconds(model_of(frame, PAPER, "study")), slope_in_r, 100),
        ("`(1 + treated | study)`", pvalue_seconds(model_of(frame, BOTH)), lme4_seconds(BOTH), 100),
    ):
        if baseline:
            results.append(speedup(work + name, ours, baseline, "lme4", target))
    searched = best_time(lambda: model.fit(mf.Permutation()).conf_int(), repeats=15)
    results.append(cost(work + "with the search interval", searched, alone, "the test alone", 25))

    small, large = (
        pvalue_seconds(model_of(simulated(0, 50, (size, size))), 2000, 3) / 2000
        for size in (100, 1000)
    )
    work = "50 studies, 50,000 participants: "
    results.append(cost(work + "one permutation", large, small, "that for 5,000", 15))
    if sys.platform != "win32":
        results.append(
            Result(work + "the whole process", peak_megabytes(50, 1000), "MB", at_most=500)
        )
    results += [imputations(["y"]), imputations(["y", "baseline"])]
    return results + many_studies()
