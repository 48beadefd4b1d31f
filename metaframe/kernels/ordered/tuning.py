"""Window means against a known truth, for every pair of bandwidths on a grid."""

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel
from metaframe.kernels.ordered.columns import arrange_columns

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# Sizes known at compile time let the loops unroll into SIMD. A count of draws must fit in a byte.
DRAWS, STEPS = 200, 16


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

    In data set ``b``, study ``i`` has the `DRAWS` draws ``pool[rows[b, i]] + shifts[b, i]``. A row
    of `grids` has `STEPS` ascending bandwidths. The count for place ``j``, ``grids[j, left]`` and
    ``grids[j, right]`` goes to ``out[j, left, right, b]``.
    """
    data_sets, k = rows.shape
    draws, moved = np.empty((k, DRAWS)), np.empty((k, DRAWS))
    # Only the sign of a sum matters, so single precision will do, in units of the widest window.
    terms, distances = np.empty(DRAWS, np.float32), np.empty(DRAWS, np.float32)
    sums, bandwidths = np.empty((2, STEPS, DRAWS), np.float32), np.empty(STEPS, np.float32)
    zero = np.float32(0)
    for b in range(data_sets):
        for i in range(k):
            source, shift, weight = pool[rows[b, i]], shifts[b, i], max(weights[i], 1e-20)
            for r in range(DRAWS):
                draws[i, r], moved[i, r] = source[r] + shift, weight
        arrange_columns(draws, moved, weighted, places)
        for j in range(len(places)):
            # A mean is at most the target when the weighted excesses over the target sum to at
            # most 0. Each side's sum is found once per bandwidth, and serves every pair.
            place, target, per_unit = places[j], targets[j], 1 / grids[j, -1]
            for step in range(STEPS):
                bandwidths[step] = grids[j, step] * per_unit
            sums.fill(0.0)
            for i in range(k):
                side = 0 if i <= place else 1
                for r in range(DRAWS):
                    terms[r] = moved[i, r] * (draws[i, r] - target) * per_unit
                    distances[r] = abs(draws[i, r] - draws[place, r]) * per_unit
                for r in range(DRAWS):
                    term, distance = terms[r], distances[r]
                    for step in range(STEPS):
                        sums[side, step, r] += term if distance <= bandwidths[step] else zero
            for left in range(STEPS):
                for right in range(STEPS):
                    count = np.uint8(0)
                    for r in range(DRAWS):
                        count = np.uint8(count + np.uint8(sums[1, right, r] <= -sums[0, left, r]))
                    out[j, left, right, b] = count
