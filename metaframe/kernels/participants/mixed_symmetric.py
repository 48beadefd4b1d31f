"""Permute whitened residuals, reduce them for a refit, and give each study new random effects."""

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel
from metaframe.kernels.participants.mixed_shuffle import summarise
from metaframe.kernels.random import next_normals, open_stream, shuffle

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


@kernel
def permuted_summaries(
    null: tuple[Floats, Floats, Floats],
    layout: tuple[Floats, Ints, Ints],
    seed: int,
    first: int,
    coordinates: Floats,
    within: Floats,
) -> None:
    """Fill one row of `coordinates` and `within` for each replicate from number `first` on.

    `null` is the whitened residuals, each study's σ, and the 2×2 matrices that take two standard
    normal numbers to each study's first two coordinates. `layout` is as `summarise` takes it.
    """
    white, sigma, loadings = null
    basis, bounds, edges = layout
    values = np.empty(len(white))
    for row in range(len(within)):
        for j in range(len(white)):
            values[j] = white[j]
        state = shuffle(open_stream(seed, first + row), values)
        summarise(values, basis, bounds, edges, coordinates[row], within[row])
        for i in range(len(sigma)):
            within[row, i] *= sigma[i] * sigma[i]
            for j in range(edges[i], edges[i + 1]):
                coordinates[row, j] *= sigma[i]
            state, a, b = next_normals(state)
            for j in range(2):
                coordinates[row, edges[i] + j] += loadings[i, j, 0] * a + loadings[i, j, 1] * b
