"""The intervals of simulated residuals, and how often they would miss the true value."""

import math

import numpy as np
from scipy import special

from metaframe._support.types import Floats, Ints
from metaframe.kernels.jit import kernel, vector_kernel

_FAR = 7.0
# The normal tail to the power −1/16 is so smooth that a short polynomial gives it.
_POINTS = _FAR / 2 * (1 + np.cos(np.linspace(0, np.pi, 50)))
_ROOT_OF_TAIL = tuple(map(float, np.polyfit(_POINTS, special.ndtr(-_POINTS) ** (-1 / 16), 12)))


@kernel
def likelihood_limits(
    excess: Floats, scores: Floats, first: Ints, errors: Floats, critical: float, limits: Floats
) -> None:
    """The least and greatest coefficient whose likelihood ratio is within `critical`."""
    for draw in range(len(first)):
        low, high = math.inf, -math.inf
        deviance, score, error = excess[draw], scores[draw], errors[first[draw] :]
        for g in range(len(deviance)):
            if deviance[g] <= critical:
                margin = math.sqrt(critical - deviance[g])
                low = min(low, (score[g] - margin) * error[g])
                high = max(high, (score[g] + margin) * error[g])
        limits[draw, 0], limits[draw, 1] = low, high


@vector_kernel
def normal_tail(z: float) -> float:
    """The chance above `z`, to a relative error of 1e-7, and 0 beyond 7. Loops over it use SIMD."""
    size, root = min(abs(z), _FAR), 0.0
    for power in range(len(_ROOT_OF_TAIL)):
        root = root * size + _ROOT_OF_TAIL[power]
    tail = 1 / root**16 if size < _FAR else 0.0
    return tail if z > 0 else 1 - tail


@vector_kernel
def add_misses(
    limits: Floats,
    scores: Floats,
    importance: Floats,
    first: Ints,
    precisions: Floats,
    misses: Floats,
) -> None:
    """Sum each draw's chance of a miss, for a true τ² at each node.

    Given the residuals, the weighted estimate at the true τ² is normal, and it carries the interval
    with it. So the chance is two normal tails.
    """
    for draw in range(len(first)):
        low, high, score, weight = limits[draw, 0], limits[draw, 1], scores[draw], importance[draw]
        precision, total = precisions[first[draw] :], misses[first[draw] :]
        for g in range(len(score)):
            below, above = score[g] - low * precision[g], high * precision[g] - score[g]
            total[g] += weight[g] * (normal_tail(below) + normal_tail(above))
