"""The intervals of simulated residuals, and how often they would miss the true value."""

import math

from metaframe._support.types import Floats, Ints
from metaframe.kernels.jit import kernel

_ROOT_HALF = math.sqrt(0.5)
# A normal tail beyond this is below 1e-12.
_FAR = 7.1


@kernel
def likelihood_limits(
    excess: Floats, scores: Floats, first: Ints, errors: Floats, critical: float, limits: Floats
) -> None:
    """The least and greatest coefficient whose likelihood ratio is within `critical`."""
    for draw in range(len(first)):
        low, high = math.inf, -math.inf
        for g in range(excess.shape[1]):
            room = critical - excess[draw, g]
            if room >= 0:
                margin, error = math.sqrt(room), errors[first[draw] + g]
                low = min(low, (scores[draw, g] - margin) * error)
                high = max(high, (scores[draw, g] + margin) * error)
        limits[draw, 0], limits[draw, 1] = low, high


@kernel
def add_misses(
    limits: Floats,
    scores: Floats,
    importance: Floats,
    first: Ints,
    errors: Floats,
    start: int,
    stop: int,
    misses: Floats,
) -> None:
    """Sum each draw's chance of a miss, for a true τ² at each node from `start` to `stop`.

    Given the residuals, the weighted estimate at the true τ² is normal, and it carries the interval
    with it. So the chance is two normal tails.
    """
    for draw in range(len(first)):
        offset = first[draw]
        for node in range(max(start, offset), min(stop, offset + scores.shape[1])):
            weight = importance[draw, node - offset]
            if weight > 0:
                score, precision = scores[draw, node - offset], 1 / errors[node]
                below = score - limits[draw, 0] * precision
                above = limits[draw, 1] * precision - score
                if below < _FAR:
                    misses[node] += weight * math.erfc(below * _ROOT_HALF) / 2
                if above < _FAR:
                    misses[node] += weight * math.erfc(above * _ROOT_HALF) / 2
