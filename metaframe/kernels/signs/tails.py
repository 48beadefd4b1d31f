"""One tail of the usual sign test: untied effects, few enough to count, about their centre.

A side is (studies, form). The rows of `studies` are the effects in ascending order, their variances
and any fixed scores. `form` is (kind of score, τ² or `MOMENT`, typical variance, mean, excess). The
upper tail is the lower one of the negated effects.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel
from metaframe.kernels.signs.sign_scores import (
    STANDARDISED,
    mean_and_excess,
    midranks,
    moment_tau2,
    score_range,
)
from metaframe.kernels.signs.subset_sums import lower_tail

Floats = NDArray[np.float64]
Side = tuple[Floats, tuple[int, float, float, float, float]]

FIXED, MOMENT = -1, -1.0


@kernel
def ascending(values: Floats) -> NDArray[np.intp]:
    """The stable order of a few values."""
    order = np.empty(len(values), np.intp)
    for i in range(len(values)):
        place = i
        while place > 0 and values[order[place - 1]] > values[i]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = i
    return order


@kernel
def count_up_to(values: Sequence[float] | Floats, point: float) -> int:
    """How many of some ascending values lie at or below a point."""
    low, high = 0, len(values)
    while low < high:
        middle = (low + high) // 2
        if values[middle] <= point:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def side_of(y: Floats, v: Floats, fixed: Floats, kind: int, tau2: float, sign: float) -> Side:
    """The side of the effects times `sign`."""
    k = len(y)
    order, studies = ascending(y), np.empty((3, k))
    for i in range(k):
        at = order[i] if sign > 0 else order[k - 1 - i]
        studies[0, i], studies[1, i], studies[2, i] = sign * y[at], v[at], fixed[at]
    mean, excess = mean_and_excess(studies[0], studies[1])
    return studies, (kind, tau2, v[ascending(v)[k // 2]], mean, excess)


@kernel
def scores_over(side: Side, start: float, stop: float, n_below: int) -> Floats:
    """The scores that make the tail largest for nulls from `start` to `stop`."""
    studies, (kind, tau2, typical_v, mean, excess) = side
    if kind == FIXED:
        return studies[2]
    low, high = moment_tau2(mean, excess, start, stop) if tau2 == MOMENT else (tau2, tau2)
    scores = score_range(studies[0], studies[1], kind, typical_v, start, stop, low, high, n_below)[
        2
    ]
    return midranks(scores, ascending(scores)) if kind == STANDARDISED else scores


@kernel
def tail_over(side: Side, start: float, stop: float) -> float:
    """The tail at one null, or a bound on it from `start` up to, but not including, `stop`."""
    n_below = count_up_to(side[0][0], stop)
    if start < stop and n_below and side[0][0, n_below - 1] == stop:
        n_below -= 1
    return lower_tail(scores_over(side, start, stop, n_below), n_below, 0.5)
