"""Least squares and root finding, for kernels, which cannot call scipy."""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel


@kernel
def orthogonalise(work: NDArray[np.float64], row: int, normalise: bool) -> tuple[float, float]:
    """Take the orthonormal rows before `row` out of it, in place.

    Returns the sum of squares that is left, and the overlap with the row just before.
    """
    size = work.shape[1]
    overlap = square = 0.0
    for earlier in range(row):
        overlap = 0.0
        for i in range(size):
            overlap += work[row, i] * work[earlier, i]
        for i in range(size):
            work[row, i] -= overlap * work[earlier, i]
    for i in range(size):
        square += work[row, i] * work[row, i]
    if normalise:
        factor = 1 / math.sqrt(square)
        for i in range(size):
            work[row, i] *= factor
    return square, overlap


# The Anderson-Björck rule, a step at a time, since a cached kernel cannot take a function.
#
# A bracket is (kept point, its value, latest point, its value), with values of opposite signs.

Bracket = tuple[float, float, float, float]


@kernel
def next_guess(bracket: Bracket) -> float:
    """Where to evaluate the function next."""
    kept, at_kept, latest, at_latest = bracket
    return (kept * at_latest - latest * at_kept) / (at_latest - at_kept)


@kernel
def narrowed(bracket: Bracket, guess: float, value: float) -> Bracket:
    """The bracket once the value at `guess` is known."""
    kept, at_kept, latest, at_latest = bracket
    if (value > 0) != (at_latest > 0):
        return latest, at_latest, guess, value
    shrink = 1 - value / at_latest
    return kept, at_kept * (shrink if shrink > 0 else 0.5), guess, value
