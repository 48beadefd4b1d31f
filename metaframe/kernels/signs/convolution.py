"""The distribution of a sum of whole-number scores, each counted with the same probability."""

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel

Floats = NDArray[np.float64]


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
