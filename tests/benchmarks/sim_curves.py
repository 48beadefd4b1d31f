"""Dose–response and cut-offs with 3, 5 and 10 studies: each tail, with the widths.

python -m tests.benchmarks.sim_curves [RUNS] [doses|sparse|thresholds]

A simulated review takes the doses or cut-offs, and the sizes, of some studies of a real one:
alcohol and heart disease (reported ratios), aripiprazole (means), pre-eclampsia (counts) or FeNO.
Its mean curve is that review's. For doses, τ is in units of a median study's standard error, and
widths are too; `sparse` shrinks the pre-eclampsia groups to at most 60 women, with an odds ratio of
1.15 for each unit. For cut-offs, τ multiplies the SDs that were fitted to FeNO.
"""

import itertools
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import metaframe as mf
from metaframe.core.hooks import Truth
from metaframe.designs.doses import redraw as doses
from metaframe.designs.random_coefficients.components import drawn_deviations
from metaframe.designs.thresholds import redraw as thresholds
from metaframe.designs.thresholds.data import AREA, area_logit
from tests.benchmarks.sim_accuracy import NEW_STUDIES, report, scored, simulated

NORMAL = Truth(None, None, lambda rng, shape: rng.normal(size=shape))
ALCOHOL = "effect(logrr, se=se) ~ dose(dose, events=cases, n=n, design=type{})"
BMI = "odds_ratio(cases, n) ~ dose(bmi_from, upper=bmi_to{})"
FENO = "accuracy(tpos, fpos, fneg, tneg) ~ threshold(cutpoint)"
# Building a model takes longer than fitting it, so each review and K has so many sets of studies.
SETS_OF_STUDIES = 20
BUILT = {}


def shared(name, study):
    table = pd.read_csv(Path(os.environ["METAFRAME_DATA"], name))
    return table.assign(study=table[study])


def resampled(table, k, rng):
    studies = [rows for _, rows in table.groupby("study")]
    chosen = rng.choice(len(studies), k, replace=k > len(studies))
    return pd.concat([studies[i].assign(study=n) for n, i in enumerate(chosen)], ignore_index=True)


def dose_review(table, formula, point, slope=None):
    """For a line and for a spline: the formula, the target, and the truth in the dose's units."""
    knots = mf.MetaModel(formula.format(", curve='spline'"), table).data.curve.knots
    found = []
    for options, name in (("", "dose"), (f", knots={list(knots)}", point)):
        fit = mf.MetaModel(formula.format(options), table).fit(mf.Wald())
        units = fit.data.curve.to_own_units
        own = fit.solution.rows.products[:, :-1, :-1][:, : len(units), : len(units)]
        errors = np.linalg.inv(np.median(own[:, 0, 0]) / own[:, 0, 0].mean() * own.mean(axis=0))
        means = fit.coefficients if slope is None else slope * np.eye(len(units))[0]
        found.append((table, formula.format(options), name, means, errors * np.outer(units, units)))
    return found


def real_doses():
    arms = "mean_difference(y, sd, n) ~ dose(dose{})"
    return [
        *dose_review(shared("dose_alcohol_cvd.csv", "id"), ALCOHOL, "15 vs 0"),
        *dose_review(shared("dose_ari.csv", "id"), arms, "10 vs 0"),
        *dose_review(mf.datasets.preeclampsia(), BMI, "30 vs 22"),
    ]


def sparse_doses():
    table = mf.datasets.preeclampsia()
    shares = 60 / table.groupby("study")["n"].transform("max")
    n = np.ceil(table["n"] * shares).clip(20)
    table = table.assign(cases=np.ceil(table["cases"] / table["n"] * n / 2), n=n)
    return dose_review(table, BMI, "30 vs 22", slope=np.log(1.15))


def of_doses(reviews, k, tau, rng, strategy):
    which = rng.integers(len(reviews))
    table, formula, name, means, errors = reviews[which]
    key = which, k, rng.integers(SETS_OF_STUDIES)
    if key not in BUILT:
        BUILT[key] = mf.MetaModel(formula, resampled(table, k, np.random.default_rng(key))).data
    data = BUILT[key]
    units = data.curve.to_own_units
    errors = errors / np.outer(units, units)
    drawn = doses.draw(data, means / units, tau**2 * errors, NORMAL, rng)
    fit = mf.MetaModel._of(drawn).fit(strategy)
    contrast = data.target(name).contrast
    truth = contrast @ (means / units)
    new = truth + drawn_deviations(tau**2 * errors, NEW_STUDIES, NORMAL, rng) @ contrast
    row = scored(fit, name, truth, new) | {"target": "slope" if name == "dose" else "point"}
    error = np.sqrt(contrast @ errors @ contrast)
    return [row | {width: row[width] / error for width in row if "width" in width}]


def real_thresholds():
    table = shared("thresholds_feno.csv", "study_id")
    fit = mf.MetaModel(FENO, table).fit()
    return table, fit, fit.best_threshold().estimate


def of_thresholds(review, k, tau, rng, strategy):
    table, real, best = review
    rows = resampled(table, k, rng)
    while rows["study"].is_unique:
        rows = resampled(table, k, rng)
    data = mf.MetaModel(FENO.replace("cutpoint", "log(cutpoint)"), rows).data
    # The real coefficients, for this review's own centre and spread.
    marker = real.data.marker
    change = np.array([[1, data.marker.centre - marker.centre], [0, data.marker.spread]])
    change = np.kron(np.eye(2), change / [1, marker.spread])
    between = tau**2 * change @ real.uncertainty.solution.between @ change.T
    means = change @ real.coefficients
    drawn = thresholds.draw(data, means, between, NORMAL, rng)
    fit = mf.MetaModel._of(drawn).fit(strategy)
    new = means + drawn_deviations(between, NEW_STUDIES, NORMAL, rng)
    found = [scored(fit, AREA, area_logit(means))]
    for name in ("sensitivity (at 25)", "sensitivity (at 50)", "specificity (at 25)"):
        contrast = data.target(name).contrast
        found.append(scored(fit, name, contrast @ means, new @ contrast))
    if data.marker.low < best < data.marker.high:
        low, high = fit.best_threshold().conf_int()
        missed = {"too_low": high < best, "too_high": low > best, "width": np.log(high / low)}
        found.append({"target": "best cut-off", **missed})
    return found


def main(runs=400, part="doses"):
    warnings.simplefilter("ignore", mf.MetaframeWarning)
    BUILT.clear()
    strategies = {"default": (None, 1), "Wald": (mf.Wald(), 0.1)}
    if part == "doses":
        cells = itertools.product((3, 5, 10), (0, 1, 4))
        table = simulated(of_doses, real_doses(), cells, int(runs), strategies)
    elif part == "sparse":
        cells = itertools.product((3, 10, 40), (0, 1))
        table = simulated(of_doses, sparse_doses(), cells, int(runs), strategies)
    else:
        cells = itertools.product((3, 5, 10), (0, 1))
        table = simulated(
            of_thresholds, real_thresholds(), cells, int(runs), {"default": (None, 1)}
        )
    report(table)
    return table


if __name__ == "__main__":
    main(*sys.argv[1:])
