"""The restricted deviance of any participant-data model, and its gradient.

A model is the tuple (design, loadings, edges, counts). Study i owns the coordinates from
``edges[i]`` to ``edges[i + 1]``; its random effects reach the first two, through the 2×2 matrix
``loadings[i]``. `design` has one row per fixed effect, the treatment last, and ``counts[i]`` is
the study's size less the fixed effects that are its alone.

The parameters are the lower triangle of the Cholesky factor of the random effects' covariance,
then log σ², once or for each study. Every value is allowed, so the search needs no bounds.
"""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.gram_schmidt import orthogonalise
from metaframe.kernels.jit import patient_kernel

Floats = NDArray[np.float64]
Model = tuple[Floats, Floats, NDArray[np.int64], Floats]


def steps_per_deviance(model: Model) -> int:
    """Roughly how many inner-loop passes one evaluation takes."""
    (g, size), k = model[0].shape, len(model[3])
    return (g + 2) ** 2 * size + 60 * k


@patient_kernel(lambda _, model, *__: steps_per_deviance(model))
def deviance(
    parameters: Floats,
    model: Model,
    response: Floats,
    within: Floats,
    gradient: Floats,
    work: Floats,
    blocks: Floats,
) -> tuple[float, float, float]:
    """The deviance up to a constant, the last fixed effect, and its standard error.

    With g fixed effects, `work` has g + 1 rows. It is left holding an orthonormal basis of the
    whitened design, then the residuals times the inverse covariance. `blocks` is k×8 scratch.
    """
    design, loadings, edges, counts = model
    g = len(design)
    common = len(parameters) == 4
    total, variance = 0.0, math.exp(parameters[3])
    for i in range(len(counts)):
        log_variance = parameters[3 if common else 3 + i]
        if not common:
            variance = math.exp(log_variance)
        a = loadings[i, 0, 0] * parameters[0] + loadings[i, 0, 1] * parameters[1]
        c = loadings[i, 1, 0] * parameters[0] + loadings[i, 1, 1] * parameters[1]
        b, d = loadings[i, 0, 1] * parameters[2], loadings[i, 1, 1] * parameters[2]
        first = variance + a * a + b * b
        determinant = variance * (first + c * c + d * d) + (a * d - b * c) ** 2
        total += math.log(determinant) + (counts[i] - 2) * log_variance + within[i] / variance
        # The inverse Cholesky factor of the block is [[top, 0], [cross, low]].
        top, low = 1 / math.sqrt(first), math.sqrt(first / determinant)
        cross, plain = -(a * c + b * d) / first * low, 1 / math.sqrt(variance)
        blocks[i, 0], blocks[i, 1], blocks[i, 2], blocks[i, 3] = a, b, c, d
        blocks[i, 4], blocks[i, 5], blocks[i, 6], blocks[i, 7] = top, cross, low, plain
        at = edges[i]
        for row in range(g + 1):
            for j in range(at, edges[i + 1]):
                work[row, j] = design[row, j] if row < g else response[j]
            work[row, at + 1] = cross * work[row, at] + low * work[row, at + 1]
            work[row, at] *= top
            for j in range(at + 2, edges[i + 1]):
                work[row, j] *= plain

    overlap, error = 0.0, 1.0
    for row in range(g + 1):
        square, overlap = orthogonalise(work, row, row < g)
        total += math.log(square) if row < g else square
        if row < g:
            error = 1 / math.sqrt(square)

    for j in range(len(gradient)):
        gradient[j] = 0.0
    for i in range(len(counts)):
        a, b, c, d = blocks[i, 0], blocks[i, 1], blocks[i, 2], blocks[i, 3]
        top, cross, low, plain = blocks[i, 4], blocks[i, 5], blocks[i, 6], blocks[i, 7]
        at = edges[i]
        # [[n00, n01], [n01, n11]] becomes the derivative by the study's 2×2 covariance block.
        n00, n01, n11 = top * top + cross * cross, cross * low, low * low
        others = counts[i] - 2 - within[i] * plain * plain
        upper = lower = 0.0
        for row in range(g + 1):
            upper, lower = top * work[row, at] + cross * work[row, at + 1], low * work[row, at + 1]
            n00, n01, n11 = n00 - upper * upper, n01 - upper * lower, n11 - lower * lower
            for j in range(at + 2, edges[i + 1]):
                others -= work[row, j] * work[row, j]
        work[g, at], work[g, at + 1] = upper, lower
        for j in range(at + 2, edges[i + 1]):
            work[g, j] *= plain
        gradient[3 if common else 3 + i] += others + (n00 + n11) / (plain * plain)
        upper, lower = 2 * (n00 * a + n01 * c), 2 * (n01 * a + n11 * c)
        gradient[0] += loadings[i, 0, 0] * upper + loadings[i, 1, 0] * lower
        gradient[1] += loadings[i, 0, 1] * upper + loadings[i, 1, 1] * lower
        upper, lower = 2 * (n00 * b + n01 * d), 2 * (n01 * b + n11 * d)
        gradient[2] += loadings[i, 0, 1] * upper + loadings[i, 1, 1] * lower
    return total, overlap * error, error
