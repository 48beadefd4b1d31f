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
from metaframe.core.sparse import normal_enough
from metaframe.data.arguments import DEFAULT
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.designs.clusters.components import Components
from metaframe.designs.clusters.data import ClusteredData
from metaframe.designs.clusters.likelihood import regress
from metaframe.kernels.glmm.laws import fill_marginals
from metaframe.methods.counts.count_fit import require_coefficients
from metaframe.methods.glmm.likelihood import LAW_NAMES, StudyCounts, study_counts

_MOST_ROUNDS = 100
# In each row's standard errors.
_SETTLED = 1e-4
# Where the other rows say nothing of an effect, its variance given them is taken to be this.
_VAGUE = 100.0
# The scale on which each left side's counts are modelled.
_SCALES = {**dict.fromkeys(LAW_NAMES, "log"), "proportion": "logit", "risk_difference": "identity"}


def counts_obstacle(data: ClusteredData) -> str | None:
    """Why the rows cannot be read as raw counts, as a clause."""
    effects = data.effects
    if _SCALES.get(effects.measure) != effects.scale.name:
        return "it needs the counts of two arms, or a rate or a proportion on its usual scale"
    if data.blocks is not None:
        return "covariance= describes the estimates, and not their counts"
    if effects.zero_cells != DEFAULT:
        return "it corrects no cell, so leave out correction=, correct= and double_zero="
    if effects.measure == "odds_ratio" and effects.whole_counts_obstacle() is not None:
        return "an odds ratio needs whole counts"
    return None


def needs_counts(data: ClusteredData) -> bool:
    """Whether the counts are too small for normal estimates, and can be read as they are."""
    return counts_obstacle(data) is None and not normal_enough(data.effects)


def fitted_to_counts(data: ClusteredData, estimator: str | float) -> Components:
    """The variance components, whose `data` hold the working estimates and their variances."""
    if data.effects.measure == "risk_difference":
        return Components(replace(data, effects=_with_shared_risks(data.effects)), estimator)
    require_coefficients(data.effects)
    counts = study_counts(data.effects)
    if data.effects.measure == "risk_ratio":
        counts = _for_risks(counts, data.effects.raw)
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


def _with_shared_risks(effects: StudyData) -> StudyData:
    """Plain differences, with the variances that all the rows' risks give them.

    A difference is unbiased. So is a mean of many, if no row's weight follows its own events.
    """
    raw = effects.raw
    matrix = effects.design.matrix
    v = np.zeros(effects.k)
    for events, n in (raw["e1"], raw["n1"]), (raw["e0"], raw["n0"]):
        overall = (events.sum() + 0.5) / (n.sum() + 1)
        roots = np.sqrt(n)
        risks = matrix @ np.linalg.lstsq(matrix * roots[:, None], events / roots, rcond=None)[0]
        # A line through the risks can leave their range.
        risks = np.clip(risks, overall / 2, (1 + overall) / 2)
        v += risks * (1 - risks) / n
    return replace(effects, y=raw["e1"] / raw["n1"] - raw["e0"] / raw["n0"], v=v)


def _for_risks(counts: StudyCounts, raw: dict[str, Floats]) -> StudyCounts:
    """Counts whose ratio of rates is as precise as these tables' ratio of risks.

    Events among a fixed number of people vary less than Poisson's law says, so they count for more.
    """
    e1, n1, e0, n0 = (raw[name][counts.rows] for name in ("e1", "n1", "e0", "n0"))
    ratio = (np.sum(e1 * n0 / (n1 + n0)) + 0.5) / (np.sum(e0 * n1 / (n1 + n0)) + 0.5)
    control = (e1 + e0) / (ratio * n1 + n0)
    share = 1 - control * (1 / n1 + 1 / n0) / (1 / (ratio * n1) + 1 / n0)
    gain = 1 / np.maximum(share, 2 / (n1 + n0))
    laws = np.column_stack([counts.laws[:, 0] * gain, counts.laws[:, 1:]])
    return replace(counts, laws=laws, counts=counts.counts * gain)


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
    sides = np.zeros((len(contrasts), 2), dtype=bool)
    if effects.measure not in LAW_NAMES:
        return sides
    counts = study_counts(effects)
    basis, triangle = np.linalg.qr(effects.design.matrix[counts.rows])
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
