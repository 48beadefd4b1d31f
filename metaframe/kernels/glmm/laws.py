"""The distribution of one study's count, given its true effect.

A law is (size, other, floor). The count runs from 0 to `size`, and at an effect θ the probability
of x + 1 over that of x is exp(θ)·(size − x)(other − x)/((x + 1)(floor + x + 1)). That is the
noncentral hypergeometric law. An infinite `other` leaves out its factor and the floor's, which is
the binomial law; an infinite `size` leaves out its own too, which is Poisson's.
"""

import math

from metaframe.kernels.jit import kernel

Law = tuple[float, float, float]

NEGLIGIBLE = 1e-17
# Beyond this effect a product of counts could overflow.
EXTREME = 300.0
# Up to here, whole numbers are exact.
_LARGEST_COUNT = 2.0**52


@kernel
def rise(law: Law, count: float) -> float:
    """The probability of `count` + 1 over that of `count`, at an effect of 0."""
    size, other, floor = law
    if size == math.inf:
        return 1 / (count + 1)
    if other == math.inf:
        return (size - count) / (count + 1)
    return (size - count) * (other - count) / ((count + 1) * (floor + count + 1))


@kernel
def mode(law: Law, ratio: float) -> float:
    """The likeliest count, where `ratio` is exp(θ)."""
    low, high = 0.0, min(law[0], _LARGEST_COUNT)
    while low < high:
        middle = low + math.floor((high - low) / 2)
        if ratio * rise(law, middle) > 1:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def rough_variance(law: Law, count: float) -> float:
    """About the count's variance, at an effect that makes `count` the likeliest."""
    size, other, floor = law
    total = 1 / (count + 0.5)
    if size < math.inf:
        total += 1 / (size - count + 0.5)
    if other < math.inf:
        total += 1 / (other - count + 0.5) + 1 / (floor + count + 0.5)
    return 1 / total


@kernel
def _log_factorials(law: Law, count: float) -> float:
    size, other, floor = law
    upper = math.lgamma(size - count + 1) + math.lgamma(other - count + 1)
    return upper + math.lgamma(count + 1) + math.lgamma(floor + count + 1)


@kernel
def log_likelihood(law: Law, count: float, effect: float) -> tuple[float, float, float]:
    """The log probability of `count`, its slope in the effect, and the count's variance.

    The probability of a binomial or Poisson count is relative to its greatest over all effects.
    Like a hypergeometric one's, it tends to 1 for a count at the end of its range.
    """
    size, other, _ = law
    if size == math.inf:
        if count == 0:
            mean = math.exp(min(effect, EXTREME))
            return -mean, -mean, mean
        gap = min(effect - math.log(count), EXTREME)
        excess = math.expm1(gap)
        return count * (gap - excess), -count * excess, count * (1 + excess)
    if other == math.inf:
        rest, odds = size - count, math.exp(-abs(effect))
        shared, rarer = math.log1p(odds), odds / (1 + odds)
        value = count * (min(effect, 0.0) - shared) - rest * (max(effect, 0.0) + shared)
        if count > 0 and rest > 0:
            value -= count * math.log(count / size) + rest * math.log(rest / size)
        slope = count - size * rarer if effect < 0 else size * rarer - rest
        return value, slope, size * rarer * (1 - rarer)

    # Sums run outward from the mode, so the work grows with the count's spread, not its range.
    ratio = math.exp(min(max(effect, -EXTREME), EXTREME))
    centre = mode(law, ratio)
    total, first, second = 1.0, 0.0, 0.0
    weight, offset = 1.0, 0.0
    while weight > NEGLIGIBLE and centre + offset < size:
        weight *= ratio * rise(law, centre + offset)
        offset += 1
        total, first, second = total + weight, first + weight * offset, second + weight * offset**2
    weight, offset = 1.0, 0.0
    while weight > NEGLIGIBLE and centre + offset > 0:
        offset -= 1
        weight /= ratio * rise(law, centre + offset)
        total, first, second = total + weight, first + weight * offset, second + weight * offset**2
    value, shift = -math.log(total), first / total
    if count != centre:
        value += effect * (count - centre)
        value += _log_factorials(law, centre) - _log_factorials(law, count)
    return value, count - centre - shift, second / total - shift * shift
