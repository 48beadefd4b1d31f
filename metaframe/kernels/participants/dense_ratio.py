"""REML for one random effect and one residual variance: a search over the ratio τ²/σ² alone.

With the fixed effects projected out, a response is a few independent contrasts, of variance
σ²(1 + ratio · eigenvalue), and a sum of squares that carries σ² only. A step costs O(studies).
"""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import deferred_kernel, kernel
from metaframe.kernels.numerics import narrowed, next_guess

Floats = NDArray[np.float64]

_GRID_RATIO = 2.0


@kernel
def _slope(ratio: float, squares: Floats, eigenvalues: Floats, rest: float, df: float) -> float:
    """The estimating equation as a quotient less 1: positive while `ratio` is too small."""
    observed = expected = 0.0
    for j in range(len(eigenvalues)):
        weight = 1 / (1 + ratio * eigenvalues[j])
        expected += weight * eigenvalues[j]
        observed += weight * weight * eigenvalues[j] * squares[j]
        rest += weight * squares[j]
    return df * observed / (expected * rest) - 1


@kernel
def _deviance(ratio: float, squares: Floats, eigenvalues: Floats, rest: float, df: float) -> float:
    total = 0.0
    for j in range(len(eigenvalues)):
        total += math.log1p(ratio * eigenvalues[j])
        rest += squares[j] / (1 + ratio * eigenvalues[j])
    return total + df * math.log(rest)


@kernel
def _best_ratio(squares: Floats, eigenvalues: Floats, rest: float, df: float) -> float:
    """Walk down a geometric grid from above every root, solve each bracket, keep the best mode."""
    high = largest = 0.0
    for j in range(len(eigenvalues)):
        high = max(high, 1.01 * (df * squares[j] / rest - 1) / eigenvalues[j])
        largest = max(largest, eigenvalues[j])
    best, at_high = -1.0, _slope(high, squares, eigenvalues, rest, df)
    while high > 0:
        low = high / _GRID_RATIO if high * largest > 0.25 else 0.0
        at_low = _slope(low, squares, eigenvalues, rest, df)
        mode = 0.0 if low == 0 and at_low <= 0 else -1.0
        if at_low > 0 >= at_high:
            bracket = low, at_low, high, at_high
            while abs(bracket[3]) > 1e-12 and abs(bracket[2] - bracket[0]) > 1e-13 * bracket[2]:
                guess = next_guess(bracket)
                bracket = narrowed(bracket, guess, _slope(guess, squares, eigenvalues, rest, df))
            mode = bracket[2]
        if mode >= 0 and (
            best < 0
            or _deviance(mode, squares, eigenvalues, rest, df)
            < _deviance(best, squares, eigenvalues, rest, df)
        ):
            best = mode
        high, at_high = low, at_low
    return max(best, 0.0)


@deferred_kernel(lambda rows, within, rotation, *_: len(rows) * rotation.size + 100 * within.size)
def fit_ratios(
    coordinates: Floats,
    within: Floats,
    rotation: Floats,
    eigenvalues: Floats,
    loadings: Floats,
    unseen: float,
    df: float,
    out: Floats,
) -> None:
    """Fit each row of `coordinates` and `within`, and write t, τ² and σ² to that row of `out`.

    The orthonormal columns of `rotation` give the contrasts, then the fixed effects, the treatment
    last. The treatment's coordinate has covariance σ² · ratio · `loadings` with the contrasts, and
    a variance of σ² · ratio · `unseen` from random effects that no contrast shows. A response
    with no variation within studies gives NaN.
    """
    size = len(eigenvalues)
    rotated, squares = np.empty(rotation.shape[1]), np.empty(size)
    for row in range(len(coordinates)):
        inside = between = 0.0
        for i in range(within.shape[1]):
            inside += within[row, i]
        for j in range(len(rotated)):
            rotated[j] = 0.0
        for i in range(len(rotation)):
            value = coordinates[row, i]
            between += value * value
            for j in range(len(rotated)):
                rotated[j] += rotation[i, j] * value
        for j in range(len(rotated)):
            between -= rotated[j] * rotated[j]
        if not inside > 0:
            out[row, 0] = out[row, 1] = out[row, 2] = math.nan
            continue
        rest = inside + max(between, 0.0)
        for j in range(size):
            squares[j] = rotated[j] ** 2
        ratio = _best_ratio(squares, eigenvalues, rest, df)
        estimate, variance = rotated[-1], 1 + ratio * unseen
        for j in range(size):
            weight = 1 / (1 + ratio * eigenvalues[j])
            estimate -= ratio * weight * loadings[j] * rotated[j]
            variance += ratio * weight * loadings[j] ** 2 / eigenvalues[j]
            rest += weight * squares[j]
        out[row, 0] = estimate / math.sqrt(variance * rest / df)
        out[row, 1], out[row, 2] = ratio * rest / df, rest / df
