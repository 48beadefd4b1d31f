"""Estimators of τ², in time and memory linear in the studies, and fits of many groups."""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import deferred_kernel, kernel
from metaframe.kernels.numerics import Bracket, narrowed, next_guess, orthogonalise

# Estimators of the between-study variance, in time and memory linear in the studies.
#
# `design` has one row per coefficient and one column per study. `work` is scratch space from
# `workspace`, so that refits in a loop allocate nothing.

Floats = NDArray[np.float64]

REML, ML, DL, HE, HS, SJ, PM = range(7)
_GRID_RATIO = 2.0


def _one_pass(y: Floats, v: Floats, design: Floats, *_: object) -> float:
    return 3 * len(y) * (len(design) + 1) ** 2


def _search(y: Floats, v: Floats, design: Floats, *_: object) -> float:
    return 20 * _one_pass(y, v, design)


@deferred_kernel(lambda design: 3)
def workspace(design: Floats) -> Floats:
    """Scratch space for one design."""
    return np.empty((design.shape[0] + 2, design.shape[1]))


@deferred_kernel(_one_pass)
def project(y: Floats, v: Floats, design: Floats, tau2: float, work: Floats) -> float:
    """Weighted least squares.

    Returns Q, the weighted residual sum of squares. With p coefficients, `work` is left holding an
    orthonormal basis of the weighted design in its first p rows, the weighted residuals in row p,
    and the root weights in row p + 1. An infinite `tau2` gives every study the weight 1.
    """
    p, k = design.shape
    for i in range(k):
        work[p + 1, i] = 1.0 if tau2 == math.inf else 1 / math.sqrt(v[i] + tau2)
    square = 0.0
    for row in range(p + 1):
        for i in range(k):
            work[row, i] = work[p + 1, i] * (design[row, i] if row < p else y[i])
        square = orthogonalise(work, row, row < p)[0]
    return square


@deferred_kernel(lambda work: 2 * work.size)
def residual_trace(work: Floats) -> float:
    """The sum of weight times (1 - leverage), after `project`."""
    p = work.shape[0] - 2
    total = 0.0
    for i in range(work.shape[1]):
        share = 1.0
        for row in range(p):
            share -= work[row, i] * work[row, i]
        total += share * work[p + 1, i] * work[p + 1, i]
    return total


@kernel
def _equation(
    y: Floats, v: Floats, design: Floats, tau2: float, method: int, target: float, work: Floats
) -> float:
    """The estimating equation as a ratio less 1: positive while `tau2` is too small."""
    q = project(y, v, design, tau2, work)
    if method == PM:
        return q / target - 1
    p, k = design.shape
    observed = weights = 0.0
    for i in range(k):
        weight = work[p + 1, i] * work[p + 1, i]
        observed += weight * work[p, i] * work[p, i]
        weights += weight
    return observed / (residual_trace(work) if method == REML else weights) - 1


@kernel
def _root(
    y: Floats,
    v: Floats,
    design: Floats,
    method: int,
    target: float,
    bracket: Bracket,
    work: Floats,
) -> float:
    """Solve the equation between two points of known value."""
    for _ in range(200):
        guess = next_guess(bracket)
        value = _equation(y, v, design, guess, method, target, work)
        if abs(value) < 1e-14 or abs(bracket[2] - bracket[0]) <= 1e-14 * guess:
            return guess
        bracket = narrowed(bracket, guess, value)
    return bracket[2]


@kernel
def _deviance(
    y: Floats, v: Floats, design: Floats, tau2: float, method: int, work: Floats
) -> float:
    """Minus twice the (restricted) log likelihood, up to a constant."""
    p, k = design.shape
    total = project(y, v, design, tau2, work)
    for i in range(k):
        total += math.log(v[i] + tau2)
    for row in range(p if method == REML else 0):
        diagonal = 0.0
        for i in range(k):
            diagonal += work[row, i] * work[p + 1, i] * design[row, i]
        total += 2 * math.log(abs(diagonal))
    return total


@deferred_kernel(_search)
def solve(y: Floats, v: Floats, design: Floats, method: int, target: float, work: Floats) -> float:
    """REML or ML at the highest mode, or for PM the value at which Q equals `target`.

    The likelihood can have several modes, and Fisher scoring can cycle. So walk down a geometric
    grid from a point above every root, and solve inside each bracket on the way.
    """
    smallest = largest = v[0]
    for i in range(len(v)):
        smallest, largest = min(smallest, v[i]), max(largest, v[i])
    high = 1.01 * max(largest, 2 * project(y, v, design, math.inf, work) / target)
    at_high = _equation(y, v, design, high, method, target, work)
    best = -1.0
    while high > 0:
        low = high / _GRID_RATIO if high > smallest / 4 else 0.0
        at_low = _equation(y, v, design, low, method, target, work)
        mode = -1.0
        if at_low > 0 >= at_high:
            mode = _root(y, v, design, method, target, (low, at_low, high, at_high), work)
            if method == PM:
                return mode
        elif low == 0 and at_low <= 0:
            mode = 0.0
        if mode >= 0 and (
            best < 0
            or _deviance(y, v, design, mode, method, work)
            < _deviance(y, v, design, best, method, work)
        ):
            best = mode
        high, at_high = low, at_low
    return max(best, 0.0)


@deferred_kernel(_search)
def estimate_variance(y: Floats, v: Floats, design: Floats, method: int, work: Floats) -> float:
    """Estimate the between-study variance. There must be more studies than coefficients."""
    p, k = design.shape
    df = float(k - p)
    if method == DL or method == HS:  # noqa: SIM109 (a tuple costs compile time)
        q = project(y, v, design, 0.0, work)
        if method == DL:
            return max(0.0, (q - df) / residual_trace(work))
        weights = 0.0
        for i in range(k):
            weights += 1 / v[i]
        return max(0.0, (q - k) / weights)
    if method == HE:
        squares = project(y, v, design, math.inf, work)
        for i in range(k):
            work[p + 1, i] = math.sqrt(v[i])
        return max(0.0, (squares - residual_trace(work)) / df)
    if method == SJ:
        mean = start = 0.0
        for i in range(k):
            mean += y[i] / k
        for i in range(k):
            start += (y[i] - mean) * (y[i] - mean) / k
        return start * project(y, v, design, start, work) / df
    return solve(y, v, design, method, df, work)


@deferred_kernel(lambda y, *_: 250 * len(y))
def fit_groups(
    y: Floats, v: Floats, edges: NDArray[np.int64], method: int, known: float, out: Floats
) -> None:
    """Fill each group's column of `out` with its mean, that mean's variance, and Q at its τ².

    Group i has the studies from ``edges[i]`` to ``edges[i + 1]``. A negative `method` keeps τ² at
    `known`, as does a lone study.
    """
    design, work = np.empty((1, 0)), np.empty((3, 0))
    for group in range(len(edges) - 1):
        first, last, tau2 = edges[group], edges[group + 1], known
        if design.shape[1] != last - first:
            design, work = np.empty((1, last - first)), np.empty((3, last - first))
            for i in range(last - first):
                design[0, i] = 1.0
        if method >= 0 and last - first > 1:
            tau2 = estimate_variance(y[first:last], v[first:last], design, method, work)
        weights = shift = squares = 0.0
        for i in range(first, last):
            work[0, i - first] = weight = 1 / (v[i] + tau2)
            weights += weight
            shift += weight * (y[i] - y[first])
        shift /= weights
        for i in range(first, last):
            residual = y[i] - y[first] - shift
            squares += work[0, i - first] * residual * residual
        out[0, group], out[1, group], out[2, group] = y[first] + shift, 1 / weights, squares
