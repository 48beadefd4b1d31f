"""Permute whitened residuals, reduce them for a refit, and give each study new random effects."""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel, vector_kernel
from metaframe.kernels.random import next_normals, open_stream, shuffle

# Whiten, permute and colour participants' residuals in O(N), and reduce them for a refit.
#
# Study i has the participants from ``bounds[i]`` to ``bounds[i + 1]``. Its covariance is σ²I + AA′,
# where A has two columns. The Cholesky factor of that has a diagonal, and A·gains′ below it, so two
# running sums apply it. A `factor` holds five rows: the diagonal, A′, and the gains.
#
# Positions are unsigned, which spares the check for negative ones in the inner loops.

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# This many consecutive replicates share one order of the participants.
PER_ORDER = 25
# The orders' random streams are numbered from here, clear of the replicates' own.
_FIRST_ORDER_STREAM = 2**40


@kernel
def whiten(values: Floats, factor: Floats, variances: Floats, bounds: Ints) -> None:
    """Complete a `factor` that holds A′, and multiply `values` by its inverse in place."""
    for i in range(len(variances)):
        # The precision and the mean of the study's random effects, given the participants so far.
        p00, p01, p11, first, second = 1.0, 0.0, 1.0, 0.0, 0.0
        weight = 1 / variances[i]
        for j in range(np.uint64(bounds[i]), np.uint64(bounds[i + 1])):
            a, b, inverse = factor[1, j], factor[2, j], 1 / (p00 * p11 - p01 * p01)
            upper, lower = (p11 * a - p01 * b) * inverse, (p00 * b - p01 * a) * inverse
            factor[0, j] = math.sqrt(variances[i] + a * upper + b * lower)
            inverse = 1 / factor[0, j]
            factor[3, j], factor[4, j] = upper * inverse, lower * inverse
            values[j] = (values[j] - a * first - b * second) * inverse
            first, second = first + factor[3, j] * values[j], second + factor[4, j] * values[j]
            p00, p01, p11 = p00 + a * a * weight, p01 + a * b * weight, p11 + b * b * weight


@kernel
def colour(values: Floats, factor: Floats, bounds: Ints) -> None:
    """Multiply by the Cholesky factor, in place."""
    for i in range(len(bounds) - 1):
        first = second = 0.0
        for j in range(np.uint64(bounds[i]), np.uint64(bounds[i + 1])):
            white = values[j]
            values[j] = factor[0, j] * white + factor[1, j] * first + factor[2, j] * second
            first, second = first + factor[3, j] * white, second + factor[4, j] * white


@vector_kernel
def summarise(
    values: Floats, basis: Floats, bounds: Ints, edges: Ints, coordinates: Floats, within: Floats
) -> None:
    """Each study's leading coordinates in its `basis`, and its sum of squares outside the basis."""
    for i in range(len(within)):
        start, stop = np.uint64(bounds[i]), np.uint64(bounds[i + 1])
        square = explained = 0.0
        for j in range(start, stop):
            square += values[j] * values[j]
        for row in range(len(basis)):
            total = 0.0
            for j in range(start, stop):
                total += basis[row, j] * values[j]
            explained += total * total
            if row < edges[i + 1] - edges[i]:
                coordinates[edges[i] + row] = total
        within[i] = square - explained if square - explained > 1e-14 * square else 0.0


@kernel
def permuted_summaries(
    null: tuple[Floats, Floats, Floats],
    layout: tuple[Floats, Ints, Ints, Ints],
    reorder: bool,
    seed: int,
    first: int,
    coordinates: Floats,
    within: Floats,
) -> None:
    """Fill one row of `coordinates` and `within` for each replicate from number `first` on.

    `null` is the residuals, A and each study's σ². `layout` is the basis, the bounds, the edges of
    the coordinates, and the order of the participants, which `reorder` shuffles within studies.
    """
    residuals, loadings, variances = null
    basis, bounds, edges, given_order = layout
    n = len(residuals)
    white, values, order = np.empty(n), np.empty(n), np.empty(n, np.int64)
    factor, ordered_basis = np.empty((5, n)), np.empty((len(basis), n))
    for row in range(len(within)):
        replicate = first + row
        if row == 0 or (reorder and replicate % PER_ORDER == 0):
            for j in range(n):
                order[j] = given_order[j]
            state = open_stream(seed, _FIRST_ORDER_STREAM + replicate // PER_ORDER)
            for i in range(len(variances) if reorder else 0):
                state = shuffle(state, order[bounds[i] : bounds[i + 1]])
            for j in range(n):
                white[j] = residuals[order[j]]
                factor[1, j], factor[2, j] = loadings[order[j], 0], loadings[order[j], 1]
                for direction in range(len(basis)):
                    ordered_basis[direction, j] = basis[direction, order[j]]
            whiten(white, factor, variances, bounds)
        for j in range(n):
            values[j] = white[j]
        shuffle(open_stream(seed, replicate), values)
        colour(values, factor, bounds)
        summarise(values, ordered_basis, bounds, edges, coordinates[row], within[row])


@kernel
def symmetric_summaries(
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
