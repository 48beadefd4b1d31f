"""The distribution of a sum of scores, each counted with the same probability."""

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import deferred_kernel, kernel

# The distribution of a sum of scores, each counted with the same probability.
#
# Sums are held in fixed point, which merges twice as fast as floats do. The lowest bits count the
# scores in the sum, and so give its probability. Unsigned indices spare the check for negative
# ones.

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_COUNT_BITS = 6
_COUNT_MASK = 2**_COUNT_BITS - 1
_UNITS = 2.0**54
# Sums within about 1e-12 of the total are equal.
_TOLERANCE = 2**20
_END = 2**62
_ONE = np.uint64(1)


@kernel
def _add_score(sums: Ints, size: int, score: int, most: int, merged: Ints) -> int:
    """Merge sorted sums with a shifted copy of themselves, up to `most`. Return the new size."""
    sums[size] = _END
    without = added = filled = np.uint64(0)
    while True:
        plain, shifted = sums[without], sums[added] + score
        value = min(plain, shifted)
        if value > most:
            return int(np.int64(filled))
        merged[filled] = value
        without += np.uint64(plain <= shifted)
        added += np.uint64(plain > shifted)
        filled += _ONE


@kernel
def _fill_masses(k: int, chance: float, masses: Floats) -> None:
    """The probability of one subset of `k` scores, by its size."""
    chosen = left = 1.0
    for size in range(k + 1):
        masses[size], chosen = chosen, chosen * chance
    for size in range(k, -1, -1):
        masses[size], left = masses[size] * left, left * (1 - chance)


@deferred_kernel(lambda scores, *_: 30 * len(scores) + 25 * 2 ** (len(scores) / 2))
def lower_tail(scores: Floats, n_below: int, chance: float) -> float:
    """Pr(sum <= the sum of the first `n_below` scores), by meeting in the middle."""
    k = len(scores)
    total = 0.0
    for i in range(k):
        total += scores[i]
    if total == 0:
        return 1.0
    capacity = max((1 << ((k + 1) // 2)) + 1, k)
    buffers = np.empty((4, capacity), np.int64)
    ordered, most = buffers[3], _TOLERANCE
    for i in range(k):
        whole = (int(scores[i] / total * _UNITS) << _COUNT_BITS) + 1
        most += whole if i < n_below else 0
        place = i
        while place > 0 and ordered[place - 1] > whole:
            ordered[place] = ordered[place - 1]
            place -= 1
        ordered[place] = whole

    # Few sums of large scores stay under `most`, so that side takes more than half of them.
    small, large, spare = buffers[0], buffers[1], buffers[2]
    small[0] = large[0] = 0
    n_small = n_large = min(k, 1)  # a bare 1 would make numba compile _add_score twice
    taken = 0
    for step in range(k):
        if n_small < n_large:
            n_small = _add_score(small, n_small, ordered[taken], most, spare)
            small, spare, taken = spare, small, taken + 1
        else:
            n_large = _add_score(large, n_large, ordered[k - 1 - step + taken], most, spare)
            large, spare = spare, large

    # First how many small sums fit beside each large one, then the probability of those.
    small[n_small] = _END
    i_small, left = np.uint64(0), np.uint64(n_large)
    while left:
        fits = small[i_small] + large[left - _ONE] <= most
        spare[left - _ONE] = i_small
        i_small += np.uint64(fits)
        left -= np.uint64(not fits)
    if chance == 0.5:
        subsets = 0
        for i in range(n_large):
            subsets += spare[i]
        return subsets / (1 << k)
    cumulative, masses = np.empty(n_small + 1), np.empty(k + 1)
    _fill_masses(taken, chance, masses)
    cumulative[0] = reached = tail = 0.0
    for i in range(n_small):
        reached += masses[small[i] & _COUNT_MASK]
        cumulative[i + 1] = reached
    _fill_masses(k - taken, chance, masses)
    for i in range(n_large):
        tail += masses[large[i] & _COUNT_MASK] * cumulative[np.uint64(spare[i])]
    return min(tail, 1.0)


@deferred_kernel(lambda scores, _: len(scores))
def imbalance(scores: Floats, n_below: int) -> float:
    """The scores of the first `n_below` studies less those of the rest."""
    total = 0.0
    for i in range(len(scores)):
        total += scores[i] if i < n_below else -scores[i]
    return total


@kernel
def bernoulli_sum(
    scores: NDArray[np.int64], chance: float, negligible: float
) -> tuple[int, Floats]:
    """The least sum kept, and the probabilities from there up.

    Probabilities below `negligible` are trimmed from both ends at each step. Ascending scores keep
    the kept range short for longest.
    """
    total = 0
    for score in scores:
        total += score
    old, new = np.empty(total + 1), np.empty(total + 1)
    old[0] = 1.0
    least, start, size = 0, 0, 1
    for score in scores:
        # Plain loops over slices from 0 are what the compiler turns into vector instructions.
        source = old[start : start + size]
        overlap = max(size - score, 0)
        for i in range(size - overlap):
            new[i] = (1 - chance) * source[i]
        for i in range(size, score):
            new[i] = 0.0
        target, upper = new[score:], source[size - overlap :]
        for i in range(overlap):
            target[i] = (1 - chance) * upper[i] + chance * source[i]
        target, upper = new[score + overlap :], source[overlap:]
        for i in range(size - overlap):
            target[i] = chance * upper[i]
        start, stop = 0, size + score
        while new[start] < negligible:
            start += 1
        while new[stop - 1] < negligible:
            stop -= 1
        least, size = least + start, stop - start
        old, new = new, old
    return least, old[start : start + size]
