"""Dependent counts, turned into the normal estimates that stand for them in the fitted model.

A small table's own estimate is skewed, and its variance moves with it. Expectation propagation
(Minka 2001) replaces each by the estimate and variance which, given all the other rows, leave its
true effect with the mean and variance that its raw counts do. Those depend on the variance
components, so the two are found in turn. No constant is added to a cell.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from metaframe._support.types import Alternative, Flags, Floats
from metaframe.core.hooks import Limits, TargetTest
from metaframe.core.sparse import normal_enough, too_few
from metaframe.data.arguments import DEFAULT
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.designs.clusters.components import Components
from metaframe.designs.clusters.data import ClusteredData
from metaframe.designs.clusters.likelihood import regress
from metaframe.kernels.glmm.laws import fill_marginals
from metaframe.methods.glmm.likelihood import LAW_NAMES, StudyCounts, study_counts

_MOST_ROUNDS = 100
# In each row's standard errors.
_SETTLED = 1e-4
# Where the other rows say nothing of an effect, its variance given them is taken to be this.
_VAGUE = 100.0
# A risk ratio is read as a ratio of rates, whose variance is too large at risks above this.
_RARE = 0.2


def counts_obstacle(data: ClusteredData) -> str | None:
    """Why the rows cannot be read as raw counts, as a clause."""
    effects = data.effects
    if effects.measure not in LAW_NAMES or effects.scale.name != _scale_name(effects):
        return "it needs counts, for a ratio, a rate or a proportion on the logit scale"
    if data.blocks is not None:
        return "covariance= describes the estimates, and not their counts"
    if effects.zero_cells != DEFAULT:
        return "it corrects no cell, so leave out correction=, correct= and double_zero="
    if effects.whole_counts_obstacle() is not None:
        return "it needs whole counts"
    return None


def _scale_name(effects: StudyData) -> str:
    return "logit" if effects.measure == "proportion" else "log"


def needs_counts(data: ClusteredData) -> bool:
    """Whether the counts are too small for normal estimates, and can be read as they are."""
    effects = data.effects
    if counts_obstacle(data) is not None or normal_enough(effects):
        return False
    if effects.measure != "risk_ratio":
        return True
    events = effects.raw["e1"] + effects.raw["e0"]
    risk = events.sum() / (effects.raw["n1"] + effects.raw["n0"]).sum()
    return bool(risk <= _RARE) or too_few(events / 2)


def fitted_to_counts(data: ClusteredData, estimator: str | float) -> Components:
    """The variance components, whose `data` hold the working estimates and their variances."""
    counts = study_counts(data.effects)
    # The counts' laws are of independent rows. A correlation is applied to the working estimates.
    fitted = Components(replace(data, rho=None), estimator)
    settled = False
    for round_ in range(_MOST_ROUNDS):
        old = fitted.data.effects
        y, v = _working_estimates(fitted, counts)
        change = max(np.max(abs(y - old.y) / np.sqrt(v)), np.max(abs(1 / v - 1 / old.v) * v.min()))
        settled = bool(change < _SETTLED)
        if settled:
            break
        if round_ >= 10:
            # Updating every row at once can overshoot, and half a step does not.
            precision = 1 / v + 1 / old.v
            y = (y / v + old.y / old.v) / precision
            v = 2 / precision
        working = replace(fitted.data, effects=replace(old, y=y, v=v))
        fitted = Components(working, estimator, start=fitted.factors)
    if data.rho:
        fitted = Components(replace(fitted.data, rho=data.rho), estimator)
    fitted.converged = fitted.converged and settled
    return fitted


def _working_estimates(fitted: Components, counts: StudyCounts) -> tuple[Floats, Floats]:
    rows = counts.rows
    means, variances, leverages = _given_the_others(fitted)[:, rows]
    # Half an event for each coefficient, shared among the counts at an end of their range, keeps an
    # estimate finite where a whole group has no events, as Firth's penalty does.
    moved = counts.counts - counts.ends * leverages / 2
    centres = means + counts.offsets
    terms = np.empty((len(rows), 6, 1))
    for i, sd in enumerate(np.sqrt(variances).tolist()):
        at = slice(i, i + 1)
        fill_marginals(counts.laws[at], moved[at], np.zeros(1), centres[at], sd, terms[i])
    slopes = terms[:, 1, 0]
    curvatures = np.maximum(-terms[:, 3, 0], 1e-8)
    y, v = np.empty((2, len(rows)))
    y[rows] = means + slopes / curvatures
    v[rows] = np.maximum(1 / curvatures - variances, 1e-3 * fitted.data.effects.v[rows])
    return y, v


def _given_the_others(fitted: Components) -> Floats:
    """Rows of each true effect's mean and variance without its own estimate, and its leverage."""
    layout = fitted.layout
    fit = regress(layout, fitted.factors)
    white = fit.whitening.apply(np.vstack([fit.residuals, fit.root.T @ layout.design]))
    weighted = fit.whitening.apply_transpose(white)
    explained = np.sum(weighted[1:] ** 2, axis=0)
    precisions = np.maximum(fit.whitening.precisions(len(layout.y)) - explained, 1e-8 / layout.v)
    means = layout.y - weighted[0] / precisions
    variances = np.clip(1 / precisions - layout.v, 0, _VAGUE)
    return np.array([means, variances, explained * layout.v])[:, np.argsort(layout.order)]


def open_sides(effects: StudyData, contrasts: Floats) -> Flags:
    """For each contrast, whether the counts leave it no lower limit, and no upper one.

    That is so if the coefficients can run that way for ever, taking only counts at an end of their
    range towards that end.
    """
    counts = study_counts(effects)
    basis, triangle = np.linalg.qr(effects.design.matrix[counts.rows])
    sides = np.zeros((len(contrasts), 2), dtype=bool)
    inside = basis[counts.interior]
    sizes, directions = np.linalg.eigh(inside.T @ inside)
    free = directions[:, sizes < 1e-12]
    if not free.size:
        return sides
    from scipy.optimize import linprog

    against = -(counts.ends[:, None] * basis @ free)[~counts.interior]
    for i, row in enumerate(np.linalg.solve(triangle.T, contrasts.T).T):
        for j, sign in enumerate((1, -1)):
            found = linprog(sign * row @ free, against, np.zeros(len(against)), bounds=(-1, 1))
            sides[i, j] = found.fun < -1e-7 * np.linalg.norm(row)
    return sides


def with_open_sides(test: TargetTest, effects: StudyData, target: Target) -> TargetTest:
    """The test, with no limit and no evidence on a side that `open_sides` finds."""
    below, above = open_sides(effects, target.contrast[None])[0].tolist()
    if not (below or above):
        return test

    def pvalue(null: float, alternative: Alternative) -> float:
        side = alternative
        if side == "two-sided":
            side = "greater" if null < test.estimate else "less"
        is_open = below if side == "greater" else above
        return 1.0 if is_open else test.pvalue(null, alternative)

    def opened(limits: Limits, level: float) -> tuple[float, float]:
        low, high = limits(level)
        return -math.inf if below else low, math.inf if above else high

    prediction = test.prediction and partial(opened, test.prediction)
    interval = partial(opened, test.interval)
    return replace(test, pvalue=pvalue, interval=interval, prediction=prediction)
