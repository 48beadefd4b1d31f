"""Least squares by modified Gram-Schmidt, which tolerates very unequal weights."""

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
