"""Permute whitened residuals, reduce them for a refit, and colour them by a symmetric root."""

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import vector_kernel
from metaframe.kernels.participants.mixed_shuffle import summarise
from metaframe.kernels.random import open_stream, shuffle

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


@vector_kernel
def permuted_summaries(
    null: tuple[Floats, Floats, Floats, Floats, Floats],
    layout: tuple[Floats, Ints, Ints],
    seed: int,
    first: int,
    coordinates: Floats,
    within: Floats,
) -> None:
    """Fill one row of `coordinates` and `within` for each replicate from number `first` on.

    `null` is the whitened residuals, each study's σ, and the root in the kept coordinates: a 2×2
    block for each study's first two, plus left′·right. `layout` is as `summarise` takes it.
    """
    white, sigma, blocks, left, right = null
    basis, bounds, edges = layout
    values, plain = np.empty(len(white)), np.empty(coordinates.shape[1])
    for row in range(len(within)):
        for j in range(len(white)):
            values[j] = white[j]
        shuffle(open_stream(seed, first + row), values)
        summarise(values, basis, bounds, edges, plain, within[row])
        for j in range(len(plain)):
            coordinates[row, j] = plain[j]
        for i in range(len(sigma)):
            at = edges[i]
            coordinates[row, at] = blocks[i, 0, 0] * plain[at] + blocks[i, 0, 1] * plain[at + 1]
            coordinates[row, at + 1] = blocks[i, 1, 0] * plain[at] + blocks[i, 1, 1] * plain[at + 1]
        for term in range(len(right)):
            total = 0.0
            for j in range(len(plain)):
                total += right[term, j] * plain[j]
            for j in range(len(plain)):
                coordinates[row, j] += total * left[term, j]
        for i in range(len(sigma)):
            within[row, i] *= sigma[i] * sigma[i]
            for j in range(edges[i], edges[i + 1]):
                coordinates[row, j] *= sigma[i]
