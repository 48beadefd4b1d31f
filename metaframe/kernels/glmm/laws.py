"""The distribution of one study's count, given its true effect and integrated over it."""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel

# The distribution of one study's count, given its true effect.
#
# A law is (size, other, floor). The count runs from 0 to `size`, and at an effect θ the probability
# of x + 1 over that of x is exp(θ)·(size − x)(other − x)/((x + 1)(floor + x + 1)). That is the
# noncentral hypergeometric law. An infinite `other` leaves out its factor and the floor's, which is
# the binomial law; an infinite `size` leaves out its own too, which is Poisson's.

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


# Each study's likelihood, integrated over a normal true effect.
#
# The rule is the trapezoid's, centred on the integrand's mode and scaled to its curvature. Gauss
# and Hermite's would lose accuracy where a count is 0 and τ is large, since the integrand is then a
# normal curve with one side cut off.

Floats = NDArray[np.float64]

# The largest steps for an error near 1e-10: in the integrand's widths, and on the effect's scale.
_WIDTHS, _EFFECT_STEP = 0.8, 0.42
_NEGLIGIBLE = 1e-14


@kernel
def _peak(law: Law, count: float, mean: float, tau: float, z: float) -> tuple[float, float, float]:
    """From a guess: the integrand's mode in units of τ, its log there, and the count's variance."""
    low, high, previous = -math.inf, math.inf, math.inf
    value = variance = 0.0
    for _ in range(1000):
        value, slope, variance = log_likelihood(law, count, mean + tau * z)
        gradient, curvature = tau * slope - z, 1 + tau * tau * variance
        if gradient * gradient < 0.01 * curvature:
            break
        low, high = (z, high) if gradient > 0 else (low, z)
        step = gradient / curvature
        if high - low < math.inf and (abs(step) > previous / 2 or not low < z + step < high):
            step = (low + high) / 2 - z
        z, previous = z + step, abs(step)
    return z, value - z * z / 2, variance


@kernel
def fill_marginals(
    laws: Floats, counts: Floats, guesses: Floats, means: Floats, tau: float, out: Floats
) -> None:
    """Write each study's log-likelihood and its derivatives by μ, τ, μμ, μτ and ττ, as six rows.

    `guesses` holds roughly where each integrand peaks, in units of τ from the study's mean.
    """
    for i in range(len(counts)):
        law, count, mean = (laws[i, 0], laws[i, 1], laws[i, 2]), counts[i], means[i]
        centre, top, variance = _peak(law, count, mean, tau, guesses[i])
        if tau == 0:
            value, slope, variance = log_likelihood(law, count, mean)
            out[0, i], out[1, i], out[2, i] = value, slope, 0.0
            out[3, i], out[4, i], out[5, i] = -variance, 0.0, slope * slope - variance
            continue
        step = 1 / math.sqrt((1 + tau * tau * variance) / _WIDTHS**2 + (tau / _EFFECT_STEP) ** 2)
        # Differentiating the wider of the two factors avoids cancellation.
        through_prior = tau * tau * variance > 1
        total = d_m = d_t = d_mm = d_mt = d_tt = 0.0
        for direction in (1.0, -1.0):
            z, weight = centre + min(direction, 0.0) * step, 1.0
            for _ in range(100_000):
                value, slope, variance = log_likelihood(law, count, mean + tau * z)
                weight = math.exp(value - z * z / 2 - top)
                if not weight > _NEGLIGIBLE:
                    break
                if through_prior:
                    first, second = z / tau, (z * z - 1) / tau**2
                    by_tau, cross = tau * second, z * (z * z - 3) / tau**2
                    twice = (z * z * (z * z - 5) + 2) / tau**2
                else:
                    first, second = slope, slope * slope - variance
                    by_tau, cross, twice = z * first, z * second, z * z * second
                total, d_m, d_t = total + weight, d_m + weight * first, d_t + weight * by_tau
                d_mm, d_mt = d_mm + weight * second, d_mt + weight * cross
                d_tt += weight * twice
                z += direction * step
        d_m, d_t = d_m / total, d_t / total
        out[0, i] = top + math.log(total * step / math.sqrt(2 * math.pi))
        out[1, i], out[2, i], out[3, i] = d_m, d_t, d_mm / total - d_m * d_m
        out[4, i], out[5, i] = d_mt / total - d_m * d_t, d_tt / total - d_t * d_t
