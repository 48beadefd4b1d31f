"""The scores of the sign tests, and one tail of the usual test."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import deferred_kernel, kernel
from metaframe.kernels.signs.subset_sums import lower_tail

Floats = NDArray[np.float64]

ROOT_WEIGHT, STANDARDISED, WEIGHTED_DISTANCE, BOUNDED = range(4)
RANK_TOLERANCE = 1e-10


@deferred_kernel(lambda y, *_: 12 * len(y))
def score_range(
    y: Floats,
    v: Floats,
    kind: int,
    typical_v: float,
    start: float,
    stop: float,
    tau2_low: float,
    tau2_high: float,
    n_below: int,
) -> Floats:
    """Each study's least and greatest score for nulls from `start` to `stop`, as rows 0 and 1.

    Row 2 takes the greatest for the first `n_below` studies and the least for the others, which
    makes the lower tail as large as it can be. Weights are relative to that of a study with
    variance `typical_v`: a common factor leaves the test alone, and this one keeps ranges narrow.
    """
    scores = np.empty((3, len(y)))
    for i in range(len(y)):
        near = max(max(start - y[i], y[i] - stop), 0.0)
        far = max(stop - y[i], y[i] - start)
        if kind == BOUNDED:
            low = math.erf(near / math.sqrt(2 * (v[i] + tau2_high)))
            high = math.erf(far / math.sqrt(2 * (v[i] + tau2_low)))
        else:
            first = (typical_v + tau2_low) / (v[i] + tau2_low)
            second = (typical_v + tau2_high) / (v[i] + tau2_high)
            low, high = min(first, second), max(first, second)
            if kind != WEIGHTED_DISTANCE:
                low, high = math.sqrt(low), math.sqrt(high)
            if kind != ROOT_WEIGHT:
                low, high = low * near, high * far
        scores[0, i], scores[1, i] = low, high
        scores[2, i] = high if i < n_below else low
    return scores


@deferred_kernel(lambda values, _: 8 * len(values))
def midranks(values: Floats, order: NDArray[np.intp]) -> Floats:
    """Ranks from 1, shared among values that are equal but for rounding. `order` sorts them."""
    ranks = np.empty(len(values))
    first = 0
    while first < len(values):
        stop = first + 1
        ceiling = values[order[first]] * (1 + RANK_TOLERANCE)
        while stop < len(values) and values[order[stop]] <= ceiling:
            stop += 1
        for position in range(first, stop):
            ranks[order[position]] = (first + stop + 1) / 2
        first = stop
    return ranks


@deferred_kernel(lambda *_: 3)
def moment_tau2(mean: float, excess: float, start: float, stop: float) -> tuple[float, float]:
    """The least and greatest moment estimate of τ² for nulls from `start` to `stop`."""
    near, far = max(max(start - mean, mean - stop), 0.0), max(stop - mean, mean - start)
    return max(excess + near * near, 0.0), max(excess + far * far, 0.0)


@deferred_kernel(lambda y, _: 4 * len(y))
def mean_and_excess(y: Floats, v: Floats) -> tuple[float, float]:
    """The effects' mean, and how far their scatter about it exceeds the mean variance."""
    mean = excess = 0.0
    for i in range(len(y)):
        mean += y[i]
    mean /= len(y)
    for i in range(len(y)):
        excess += (y[i] - mean) * (y[i] - mean) - v[i]
    return mean, excess / len(y)


@deferred_kernel(lambda *_: 3_000)
def median_tau2(squares: Floats, v: Floats, target: float) -> float:
    """The variance at which the median of ``squares / (v + tau2)`` equals `target`, or 0."""
    if np.median(squares / v) <= target:
        return 0.0
    # Each ratio passes the target at a known point, so the middle two points bracket the root.
    passes = np.sort(squares / target - v)
    low, high = max(passes[(len(v) - 1) // 2], 0.0), passes[len(v) // 2]
    while high - low > 1e-14 * high:
        middle = (low + high) / 2
        if np.median(squares / (v + middle)) > target:
            low = middle
        else:
            high = middle
    return high


# One tail of the usual sign test: untied effects, few enough to count, about their centre.
#
# A side is (studies, form). The rows of `studies` are the effects in ascending order, their
# variances and any fixed scores. `form` is (kind of score, τ² or `MOMENT`, typical variance, mean,
# excess). The upper tail is the lower one of the negated effects.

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
