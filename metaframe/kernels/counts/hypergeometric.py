"""Moments and tails of a 2×2 table's treated count, given its margins and odds ratio.

A table is the cells (b, c, d) and a, rearranged so that the treated count a is as small as the
margins allow. Each step up moves one participant from b to a, and one from c to d.
"""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel

Floats = NDArray[np.float64]

_NEGLIGIBLE = 1e-19
# Beyond this log odds ratio a product of counts could overflow.
_EXTREME = 600.0


@kernel
def _rise(a: float, b: float, c: float, d: float, steps: float) -> float:
    """The probability of `steps` + 1 over that of `steps`, at an odds ratio of 1."""
    return (b - steps) * (c - steps) / ((a + steps + 1) * (d + steps + 1))


@kernel
def _mode(a: float, b: float, c: float, d: float, odds_ratio: float) -> float:
    mode, beyond = 0.0, min(b, c)
    while mode < beyond:
        middle = (mode + beyond) // 2
        if odds_ratio * _rise(a, b, c, d, middle) > 1:
            mode = middle + 1
        else:
            beyond = middle
    return mode


@kernel
def fill_tails(cells: Floats, observed: Floats, odds_ratio: float, tails: Floats) -> None:
    """Write each table's chance of fewer steps than `observed`, of as many, and of more."""
    for i in range(cells.shape[1]):
        a, b, c, d = cells[0, i], cells[1, i], cells[2, i], cells[3, i]
        mode = _mode(a, b, c, d, odds_ratio)
        tails[0, i] = tails[1, i] = tails[2, i] = 0.0
        total = 0.0
        for direction in (1.0, -1.0):
            weight, steps = 1.0, mode
            while weight > _NEGLIGIBLE and 0 <= steps <= min(b, c):
                if steps != mode or direction > 0:
                    tails[int(steps >= observed[i]) + int(steps > observed[i]), i] += weight
                    total += weight
                ratio = odds_ratio * _rise(a, b, c, d, steps + min(direction, 0.0))
                weight = weight * ratio if direction > 0 else weight / ratio
                steps += direction
        for row in range(3):
            tails[row, i] /= total


@kernel
def fill_moments(cells: Floats, log_odds_ratios: Floats, moments: Floats) -> None:
    """Write each table's mean distance from its least count and from its greatest, and variance.

    `cells` has rows a, b, c, d, and `moments` three rows. The two distances are kept apart so
    that each is accurate when it is tiny. Sums run outward from the mode, so the work grows with
    the count's standard deviation and not with its range.
    """
    for i in range(cells.shape[1]):
        a, b, c, d = cells[0, i], cells[1, i], cells[2, i], cells[3, i]
        span = min(b, c)
        if math.isinf(log_odds_ratios[i]):
            mean = span if log_odds_ratios[i] > 0 else 0.0
            moments[0, i], moments[1, i], moments[2, i] = mean, span - mean, 0.0
            continue
        odds_ratio = math.exp(min(max(log_odds_ratios[i], -_EXTREME), _EXTREME))
        mode = _mode(a, b, c, d, odds_ratio)
        total, first, second = 1.0, 0.0, 0.0
        for direction in (1.0, -1.0):
            weight, offset = 1.0, 0.0
            while weight > _NEGLIGIBLE and 0 <= mode + offset + direction <= span:
                ratio = odds_ratio * _rise(a, b, c, d, mode + offset + min(direction, 0.0))
                weight = weight * ratio if direction > 0 else weight / ratio
                offset += direction
                total += weight
                first += weight * offset
                second += weight * offset * offset
        shift = first / total
        moments[0, i], moments[1, i] = mode + shift, span - mode - shift
        moments[2, i] = second / total - shift * shift
