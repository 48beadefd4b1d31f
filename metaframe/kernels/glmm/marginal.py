"""Each study's likelihood, integrated over a normal true effect.

The rule is the trapezoid's, centred on the integrand's mode and scaled to its curvature. Gauss and
Hermite's would lose accuracy where a count is 0 and τ is large, since the integrand is then a
normal curve with one side cut off.
"""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.glmm.laws import Law, log_likelihood
from metaframe.kernels.jit import kernel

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
