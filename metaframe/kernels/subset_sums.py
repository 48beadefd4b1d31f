"""The distribution of a sum of scores, each counted with the same probability."""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel

Floats = NDArray[np.float64]

SUM_TOLERANCE = 1e-12
_ONE = np.uint64(1)


@kernel
def _sorted_sums(scores: Floats, first: int, chance: float, most: float) -> tuple[Floats, int]:
    """Subset sums up to `most` of every second score from `first`, in order, with probabilities.

    Adding a score merges the sorted sums with a shifted copy of themselves, so nothing is sorted.
    Indices are unsigned to spare the check for negative ones.
    """
    capacity = (1 << ((len(scores) - first + 1) // 2)) + 1
    old, new = np.empty((capacity, 2)), np.empty((capacity, 2))
    old[0, 0], old[0, 1] = 0.0, 1.0
    size = _ONE
    for index in range(first, len(scores), 2):
        score = scores[index]
        old[size, 0] = math.inf
        without = added = filled = np.uint64(0)
        while True:
            plain, shifted = old[without, 0], old[added, 0] + score
            take_plain = plain <= shifted
            value = plain if take_plain else shifted
            if value > most:
                break
            new[filled, 0] = value
            new[filled, 1] = old[without if take_plain else added, 1] * (
                1 - chance if take_plain else chance
            )
            without += np.uint64(take_plain)
            added += np.uint64(not take_plain)
            filled += _ONE
        old, new, size = new, old, filled
    return old, int(size)


@kernel
def lower_tail(scores: Floats, n_below: int, chance: float) -> float:
    """Pr(sum <= the sum of the first `n_below` scores), by meeting in the middle."""
    observed = total = 0.0
    for i in range(len(scores)):
        total += scores[i]
        if i < n_below:
            observed = total
    most = observed + SUM_TOLERANCE * total
    left, n_left = _sorted_sums(scores, np.int64(0), chance, most)  # type: ignore[arg-type]
    right, n_right = _sorted_sums(scores, np.int64(1), chance, most)  # type: ignore[arg-type]
    right[n_right, 0] = math.inf
    tail = reached = 0.0
    j = np.uint64(0)
    for i in range(n_left - 1, -1, -1):
        room = most - left[i, 0]
        while right[j, 0] <= room:
            reached += right[j, 1]
            j += _ONE
        tail += left[i, 1] * reached
    return min(tail, 1.0)


@kernel
def imbalance(scores: Floats, n_below: int) -> float:
    """The scores of the first `n_below` studies less those of the rest."""
    total = 0.0
    for i in range(len(scores)):
        total += scores[i] if i < n_below else -scores[i]
    return total
