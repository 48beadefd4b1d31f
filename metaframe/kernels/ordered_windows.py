"""Means of the draws that lie in a window round the m-th smallest.

Draws are held with a row per study and a column per draw. Every inner loop runs along a row without
branching, so that many draws are summed at once by SIMD.
"""

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel
from metaframe.kernels.ordered_columns import arrange_columns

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


@kernel
def count_below(
    pool: Floats,
    rows: Ints,
    shifts: Floats,
    weights: Floats,
    weighted: bool,
    places: Ints,
    targets: Floats,
    grids: Floats,
    out: NDArray[np.int16],
) -> None:
    """Count the window means at or below each place's target, for every pair of bandwidths.

    In data set ``b``, study ``i`` has the draws ``pool[rows[b, i]] + shifts[b, i]``. The count for
    place ``j``, ``grids[j, left]`` and ``grids[j, right]`` goes to ``out[j, left, right, b]``.
    """
    (data_sets, k), columns, steps = rows.shape, pool.shape[1], grids.shape[1]
    draws, moved = np.empty((k, columns)), np.empty((k, columns))
    sums, terms, distances = np.empty((2, steps, columns)), np.empty(columns), np.empty(columns)
    for b in range(data_sets):
        for i in range(k):
            source, shift, weight = pool[rows[b, i]], shifts[b, i], weights[i]
            for r in range(columns):
                draws[i, r], moved[i, r] = source[r] + shift, weight
        arrange_columns(draws, moved, weighted, places)
        for j in range(len(places)):
            # A mean is at most the target when the weighted excesses over the target sum to at
            # most 0. Each side's sum is found once per bandwidth, and serves every pair.
            pivot, target = draws[places[j]], targets[j]
            sums.fill(0.0)
            for i in range(k):
                side = sums[0 if i <= places[j] else 1]
                for r in range(columns):
                    terms[r] = moved[i, r] * (draws[i, r] - target)
                    distances[r] = abs(draws[i, r] - pivot[r])
                for step in range(steps):
                    bandwidth, total = grids[j, step], side[step]
                    for r in range(columns):
                        term = terms[r]
                        total[r] += term if distances[r] <= bandwidth else 0.0
            for left in range(steps):
                for right in range(steps):
                    count = 0
                    for r in range(columns):
                        count += sums[0, left, r] + sums[1, right, r] <= 0
                    out[j, left, right, b] = count
