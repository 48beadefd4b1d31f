"""REML for one random effect and one residual variance, in time linear in the studies.

`dense_ratio` is quicker for a few studies, but its rotation costs their square. Here a response
stays in the studies' own coordinates, where its variances are σ²(1 + ratio · eigenvalue).

A problem is (rows, eigenvalues, base, work). `rows` are the fixed effects and then the response, in
the coordinate of each study that the random effect reaches. `base` holds their cross-products in
all the other coordinates.
"""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel, vector_kernel
from metaframe.kernels.numerics import narrowed, next_guess

Floats = NDArray[np.float64]
Problem = tuple[Floats, Floats, Floats, Floats]

_GRID_RATIO = 2.0
# τ² this many times a study's sampling variance stands for infinity.
_UNBOUNDED = 1e12


@vector_kernel
def _slope(ratio: float, problem: Problem, df: float) -> float:
    """The estimating equation as a quotient less 1: positive while `ratio` is too small.

    work[0] is left holding the weighted cross-products after Gaussian elimination. work[1] carries
    their rate of decrease in the ratio through the same steps.
    """
    rows, eigenvalues, base, work = problem
    last, expected = len(rows) - 1, 0.0
    for i in range(len(eigenvalues)):
        expected += eigenvalues[i] / (1 + ratio * eigenvalues[i])
    for a in range(last + 1):
        for b in range(a + 1):
            total = rate = 0.0
            for i in range(len(eigenvalues)):
                weight = 1 / (1 + ratio * eigenvalues[i])
                total += weight * rows[a, i] * rows[b, i]
                rate += weight * weight * eigenvalues[i] * rows[a, i] * rows[b, i]
            work[0, a, b], work[1, a, b] = base[a, b] + total, rate
    for j in range(last):
        expected -= work[1, j, j] / work[0, j, j]
        for a in range(j + 1, last + 1):
            for b in range(j + 1, a + 1):
                first, second = work[0, a, j] / work[0, j, j], work[0, b, j] / work[0, j, j]
                work[0, a, b] -= first * work[0, b, j]
                work[1, a, b] -= first * work[1, b, j] + second * work[1, a, j]
                work[1, a, b] += first * second * work[1, j, j]
    return df * work[1, last, last] / (expected * work[0, last, last]) - 1


@kernel
def _deviance(ratio: float, problem: Problem, df: float) -> float:
    _slope(ratio, problem, df)
    eigenvalues, work, total = problem[1], problem[3], 0.0
    for i in range(len(eigenvalues)):
        total += math.log1p(ratio * eigenvalues[i])
    for j in range(work.shape[1]):
        total += math.log(work[0, j, j]) * (df if j == work.shape[1] - 1 else 1.0)
    return total


@kernel
def _best_ratio(problem: Problem, largest: float, df: float) -> float:
    """Walk up a geometric grid until no root can lie above, and keep the best mode."""
    work = problem[3]
    _slope(_UNBOUNDED / largest, problem, df)
    least, low = work[0, -1, -1], 0.0
    at_low = _slope(low, problem, df)
    best = 0.0 if at_low <= 0 else -1.0
    squares = work[0, -1, -1]
    # At a root, the squares that a larger ratio could still explain are at least σ².
    while (at_low > 0 or df * (squares - least) >= squares) and low < 1e100:
        high = low * _GRID_RATIO if low > 0 else 0.25 / largest
        at_high = _slope(high, problem, df)
        squares = work[0, -1, -1]
        if at_low > 0 >= at_high:
            bracket = low, at_low, high, at_high
            for _ in range(100):
                if abs(bracket[3]) <= 1e-12 or abs(bracket[2] - bracket[0]) <= 1e-13 * bracket[2]:
                    break
                guess = next_guess(bracket)
                bracket = narrowed(bracket, guess, _slope(guess, problem, df))
            if best < 0 or _deviance(bracket[2], problem, df) < _deviance(best, problem, df):
                best = bracket[2]
        low, at_low = high, at_high
    return best if best >= 0 else math.nan


@vector_kernel
def fit_ratios(
    coordinates: Floats,
    within: Floats,
    design: Floats,
    edges: NDArray[np.int64],
    eigenvalues: Floats,
    df: float,
    out: Floats,
) -> None:
    """As `dense_ratio.fit_ratios`. `design` has orthonormal rows, the treatment last."""
    (g, size), k = design.shape, len(eigenvalues)
    others, rows = np.empty((g + 1, size)), np.empty((g + 1, k))
    base, work = np.empty((g + 1, g + 1)), np.empty((2, g + 1, g + 1))
    problem, largest = (rows, eigenvalues, base, work), 0.0
    for i in range(k):
        largest = max(largest, eigenvalues[i])
    for row in range(len(coordinates)):
        for j in range(size):
            others[g, j] = coordinates[row, j]
        # Least squares comes off first, so that a large effect costs no precision.
        overlap = inside = 0.0
        for a in range(g):
            overlap = 0.0
            for j in range(size):
                overlap += design[a, j] * others[g, j]
            for j in range(size):
                others[a, j] = design[a, j]
                others[g, j] -= overlap * design[a, j]
        for a in range(g + 1):
            for i in range(k):
                rows[a, i], others[a, edges[i]] = others[a, edges[i]], 0.0
            for b in range(a + 1):
                total = 0.0
                for j in range(size):
                    total += others[a, j] * others[b, j]
                base[a, b] = total
        for i in range(k):
            inside += within[row, i]
        base[g, g] += inside
        ratio = _best_ratio(problem, largest, df) if inside > 0 else math.nan
        _slope(ratio, problem, df)
        variance, information = work[0, g, g] / df, work[0, g - 1, g - 1]
        estimate = overlap + work[0, g, g - 1] / information
        out[row, 0] = estimate * math.sqrt(information / variance)
        out[row, 1], out[row, 2] = ratio * variance, variance
