"""Kernels for 2×2 and 2×k tables: exact distributions, the score test and random tables."""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel
from metaframe.kernels.random import next_uniform, open_stream

# Moments and tails of a 2×2 table's treated count, given its margins and odds ratio.
#
# A table is the cells (b, c, d) and a, rearranged so that the treated count a is as small as the
# margins allow. Each step up moves one participant from b to a, and one from c to d.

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


# The unconditional score test of one table's risk difference, at many null values.
#
# An arm is its events and size, the least and greatest risks to try, and the least and greatest
# counts that matter at those risks.

Ints = NDArray[np.int64]
Arm = tuple[float, float, float, float, float, float]

# Score statistics this close are equal.
_TIE = 1e-7
_NEGLIGIBLE_CHANCE = 1e-11
_RISKS = 24


@kernel
def _pulled_risk(x: float, n: float, pull: float) -> float:
    """The risk p that maximises the binomial log-likelihood less `pull` times p."""
    b = pull + n
    root = math.sqrt((pull - n) ** 2 + 4 * pull * (n - x) if pull > 0 else b * b - 4 * pull * x)
    if b > 0:
        return 2 * x / (b + root)
    return (b - root) / (2 * pull)


@kernel
def score_reaches(x1: float, n1: float, x0: float, n0: float, null: float, z: float) -> bool:
    """Whether the table's score statistic for this null difference is at least z.

    With λ the Lagrange multiplier of the null, the squared statistic is λ times the gap between
    estimate and null. The fitted difference falls as λ rises, so nothing needs to be solved.
    """
    gap = x1 / n1 - x0 / n0 - null
    if gap * z <= 0:
        return gap >= 0 and z <= 0
    pull = z * z / gap
    return _pulled_risk(x1, n1, pull) - _pulled_risk(x0, n0, -pull) >= null


@kernel
def _fill_border(one: Arm, other: Arm, null: float, shift: float, border: Ints) -> None:
    """For each count of `other`, the first of `one` whose score reaches the observed + `shift`.

    Counts are positions from each arm's least. The score rises with one count and falls with the
    other, so the border never steps back.
    """
    x1, n1, _, _, least1, most1 = one
    x0, n0, _, _, least0, _ = other
    low, high = -1e3, 1e3
    for _ in range(44):
        middle = (low + high) / 2
        if score_reaches(x1, n1, x0, n0, null, middle):
            low = middle
        else:
            high = middle
    first = least1
    for i in range(len(border)):
        while first <= most1 and not score_reaches(first, n1, least0 + i, n0, null, low + shift):
            first += 1
        border[i] = int(first - least1)


@kernel
def _fill_binomial(arm: Arm, risk: float, weights: Floats) -> tuple[int, int, float]:
    """Write weights outward from the mode. Returns their first and last places, and their sum."""
    _, n, _, _, least, most = arm
    risk = min(max(risk, 1e-300), 1 - 1e-16)
    odds, mode = risk / (1 - risk), min(max(float(int((n + 1) * risk)), least), most)
    first = last = int(mode - least)
    weights[first] = total = 1.0
    while last + least < most and weights[last] > _NEGLIGIBLE_CHANCE:
        weights[last + 1] = weights[last] * (odds * (n - last - least) / (last + least + 1))
        last += 1
        total += weights[last]
    while first > 0 and weights[first] > _NEGLIGIBLE_CHANCE:
        weights[first - 1] = weights[first] * ((first + least) / (odds * (n - first - least + 1)))
        first -= 1
        total += weights[first]
    return first, last, total


@kernel
def fill_greater_pvalues(
    one: Arm,
    other: Arm,
    nulls: Floats,
    mid_p: bool,
    borders: Ints,
    scratch: Floats,
    pvalues: Floats,
) -> None:
    """At each null for `one` less `other`, the largest probability of a score as high as observed.

    `borders` has four rows and `scratch` two, each longer than either arm's range of counts. An
    exact p-value also counts the tables that are as extreme at either neighbouring null, so that
    it still bounds the test between the nulls.
    """
    size, end = int(other[5] - other[4]) + 1, len(nulls) - 1
    tails, masses = scratch[0], scratch[1]
    for d in range(-1, end + 1):
        _fill_border(one, other, nulls[min(d + 1, end)], -_TIE, borders[(d + 1) % 3, :size])
        if d < 0:
            continue
        here, strict = borders[d % 3], borders[3]
        if mid_p:
            _fill_border(one, other, nulls[d], _TIE, strict[:size])
        else:
            for x in range(size):
                strict[x] = min(here[x], borders[(d + 1) % 3, x], borders[max(d - 1, 0) % 3, x])
            here = strict
        low, high = max(other[2], one[2] - nulls[d]), min(other[3], one[3] - nulls[d])
        largest = before = earlier = 0.0
        for step in range(_RISKS + 1):
            # The risks crowd towards the ends, where a count may have little spread.
            risk = low + (high - low) * (1 - math.cos(math.pi * step / _RISKS)) / 2
            first1, last1, total1 = _fill_binomial(one, risk + nulls[d], tails)
            first0, last0, total0 = _fill_binomial(other, risk, masses)
            tails[last1 + 1] = found = 0.0
            for x in range(last1, first1 - 1, -1):
                tails[x] += tails[x + 1]
            for x in range(first0, last0 + 1):
                found += masses[x] * (
                    tails[min(max(here[x], first1), last1 + 1)]
                    + tails[min(max(strict[x], first1), last1 + 1)]
                )
            found /= 2 * total1 * total0
            # A peak between two risks rises above them by at most an eighth of the curvature.
            bulge = (2 * before - earlier - found) / 8 if step > 1 else 0.0
            largest = max(largest, found, max(earlier, before, found) + bulge)
            earlier, before = before, found
        pvalues[d] = largest


@kernel
def fill_uniforms(seed: int, replicate: int, values: Floats) -> None:
    """Fill `values` from one replicate's stream."""
    state = open_stream(seed, replicate)
    for i in range(len(values)):
        state, values[i] = next_uniform(state)


@kernel
def log_choose(n: float, chosen: float) -> float:
    """The log of a binomial coefficient."""
    return math.lgamma(n + 1) - (math.lgamma(chosen + 1) + math.lgamma(n - chosen + 1))


@kernel
def _events_in_study(size: float, others: float, events: float, uniform: float) -> float:
    """Invert the hypergeometric distribution, taking counts in turn on both sides of its mode."""
    mode = (events + 1) * (size + 1) // (size + others + 2)
    ways = log_choose(size, mode) + log_choose(others, events - mode)
    rising = falling = math.exp(ways - log_choose(size + others, events))
    high = low = mode
    uniform -= rising
    while uniform > 0 and rising + falling > 1e-18:
        rising *= (size - high) * (events - high) / ((high + 1) * (others - events + high + 1))
        high += 1
        uniform -= rising
        if uniform <= 0:
            return high
        falling *= low * (others - events + low) / ((size - low + 1) * (events - low + 1))
        low -= 1
        uniform -= falling
        if uniform <= 0:
            return low
    return mode


@kernel
def count_unlikely_tables(
    sizes: Floats, events: float, threshold: float, seed: int, start: int, stop: int
) -> int:
    """How many random tables have a sum of log binomial coefficients of at most `threshold`."""
    participants, found = 0.0, 0
    for size in sizes:
        participants += size
    for replicate in range(start, stop):
        state = open_stream(seed, replicate)
        others, left, ways = participants, events, 0.0
        for size in sizes:
            others -= size
            state, uniform = next_uniform(state)
            drawn = _events_in_study(size, others, left, uniform)
            ways += log_choose(size, drawn)
            left -= drawn
        if ways <= threshold:
            found += 1
    return found
