"""Participant data: the plain call's coverage in each tail, its prediction interval and its width.

python -m tests.benchmarks.sim_participant_default RUNS DESIGN...

Each design has 3, 5 and 10 unequal trials, with τ of 0, 1 and 3 times a typical standard error.
Widths are multiples of that of Hartung and Knapp's interval in two stages.
"""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

import metaframe as mf
from metaframe.designs.participants import completing
from metaframe.designs.participants.mixedlm import replicating

RIGHT = "C(trial) + x + t + (0 + t | trial)"
GROUPED = " + (1 | trial:site)"
TRUTH = -0.5
IMPUTATIONS = 10
# Left side, the least and the greatest trial, and a typical standard error.
DESIGNS = {
    "continuous": ("y", 30, 400, 0.2),
    "small": ("y", 16, 40, 0.4),
    "interaction": ("y", 40, 400, 0.2),
    "clusters": ("y", 90, 300, 0.25),
    "missing": ("y", 50, 300, 0.2),
    "missing clusters": ("y", 90, 300, 0.25),
    "binary": ("e", 60, 600, 0.35),
    "rare binary": ("e", 60, 600, 0.5),
    "survival": ("Surv(time, e)", 60, 600, 0.3),
    "rare survival": ("Surv(time, e)", 60, 600, 0.5),
}


def template(design, k, rng):
    """The checked data, whose outcomes are then drawn anew. Every other trial has clusters."""
    left, least, most, _ = DESIGNS[design]
    sizes = np.geomspace(least, most, k).astype(int)
    trial = np.repeat(np.arange(k), sizes)
    place = np.concatenate([np.arange(n) for n in sizes])
    site = np.where(trial % 2 == 0, place // 15, -1 - place)
    table = pd.DataFrame({"trial": trial, "site": site, "x": rng.normal(size=len(trial))})
    table["t"] = np.where((site >= 0) & ("clusters" in design), site, place) % 2
    table["y"] = rng.normal(size=len(trial))
    table["e"] = rng.integers(2, size=len(trial))
    table["time"] = rng.random(len(trial))
    right = RIGHT + (GROUPED if "clusters" in design else "")
    options = {"family": "binomial"} if left == "e" else {}
    if "missing" in design:
        options["missing"] = "impute"
    if design == "interaction":
        right += " + t:within(x)"
    return mf.MetaModel(f"{left} ~ {right}", table, **options).data


def drawn(design, data, tau, rng):
    """The trials' SDs differ by up to a factor of 2, and the errors are skewed."""
    trial, t = data.study_index, data.treated
    x = data.source["x"].to_numpy()
    effects = rng.normal(TRUTH, tau, data.k)[trial]
    eta = rng.normal(0, 0.3, data.k)[trial] + 0.5 * x
    if design == "interaction":
        eta += t * (effects * x + rng.normal(size=data.k)[trial])
    else:
        eta += effects * (t - 0.5)
    risk = 0.02 if "rare" in design else 0.3
    if "binary" in design:
        return replace(
            data, y=1.0 * (rng.random(len(t)) < special.expit(special.logit(risk) + eta))
        )
    if "survival" in design:
        time = rng.exponential(np.exp(-eta) / -np.log1p(-risk))
        return replace(data, y=1.0 * (time < 1), time=np.minimum(time, 1))
    errors = (rng.gamma(4, size=len(t)) - 4) / 2 * rng.uniform(0.7, 1.4, data.k)[trial]
    if data.nesting is not None:
        errors += rng.normal(0, 0.3, data.nesting.groups.max() + 1)[data.nesting.groups]
    data = replace(data, y=eta + errors)
    if "missing" not in design:
        return data
    # 30% go missing, more often at a high x in the treated arm and at a low x in the other.
    data = replace(data, observed=rng.random(len(t)) > special.expit(-1 + x * (2 * t - 1)))
    completions = [completing.with_outcomes_drawn(data, rng) for _ in range(IMPUTATIONS)]
    return completing.with_completions(completions)


def one_run(design, data, tau, rng, in_full):
    model = mf.MetaModel._of(drawn(design, data, tau, rng))
    name = model.data.every_target[-1].name
    fit = model.fit()[name]
    high = fit.analysis_estimate() > TRUTH
    missed = fit.analysis_pvalue(TRUTH, "greater" if high else "less") <= 0.025
    row = {"too_low": missed and not high, "too_high": missed and high}
    if in_full:
        usual = model.fit(mf.ByTrial(mf.HartungKnapp()))[name]
        row["width"] = np.ptp(fit.analysis_interval(0.95)) / np.ptp(usual.analysis_interval(0.95))
        if rule := fit.prediction_rule(fit.data.targets[0]):
            limits = (np.array(rule[1](0.95)) - TRUTH) / max(tau, 1e-9)
            row["prediction"] = np.diff(special.ndtr(limits))[0]
    return row


def study(design, runs, sizes=(3, 5, 10)):
    rows = []
    for k in sizes:
        data = template(design, k, np.random.default_rng(k))
        for spread in (0, 1, 3):
            for run in range(runs):
                rng = np.random.default_rng([k, spread, run])
                try:
                    row = one_run(design, data, spread * DESIGNS[design][3], rng, run % 3 == 0)
                except mf.MetaframeError:
                    row = {"refused": True}
                rows.append({"k": k, "tau": spread, **row})
    columns = ["k", "tau", "too_low", "too_high", "prediction", "width", "refused"]
    table = pd.DataFrame(rows, columns=columns).astype(float)
    how = dict.fromkeys(columns[2:5], "mean") | {"width": "median", "refused": "sum"}
    return pd.concat({by: table.groupby(by).agg(how) for by in ("k", "tau")})


if __name__ == "__main__":
    warnings.simplefilter("ignore", mf.MetaframeWarning)
    with replicating():
        for chosen in sys.argv[2:]:
            found = study(chosen, int(sys.argv[1]))
            print(
                f"{chosen}: {3 * int(sys.argv[1])} runs a line",
                found.round(3),
                sep="\n",
                flush=True,
            )
