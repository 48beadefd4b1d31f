"""Means of the draws that lie in a window round the m-th smallest.

Draws are held with a row per study and a column per draw. Every inner loop runs along a row without
branching, so that many draws are summed at once by SIMD.
"""

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel
from metaframe.kernels.ordered.columns import arrange_columns

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


@kernel
def window_means(
    draws: Floats, weights: Floats, weighted: bool, places: Ints, bandwidths: Floats, out: Floats
) -> None:
    """For each place (rank − 1) and its pair of bandwidths, each column's mean in the window."""
    k, columns = draws.shape
    moved = np.empty((k, columns))
    for i in range(k):
        for r in range(columns):
            moved[i, r] = weights[i]
    arrange_columns(draws, moved, weighted, places)
    for j in range(len(places)):
        pivot, left, right = draws[places[j]], bandwidths[j, 0], bandwidths[j, 1]
        total, mass = np.zeros(columns), np.zeros(columns)
        for i in range(k):
            for r in range(columns):
                distance = draws[i, r] - pivot[r]
                weight = moved[i, r] if (distance >= -left) & (distance <= right) else 0.0
                total[r] += weight * distance
                mass[r] += weight
        for r in range(columns):
            out[j, r] = pivot[r] + total[r] / mass[r]
