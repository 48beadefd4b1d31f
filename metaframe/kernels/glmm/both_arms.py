"""The likelihood of both arms' counts, integrated over a normal baseline and a normal effect.

With independent standard normal w and u, an arm's logit or log rate is its centre, plus σw, plus
its loading times u. The rule is the trapezoid's, as in `marginal`, and runs over w at each u. It is
coarser than that one, since an error of 0.001 in a likelihood ratio does not move a limit.
"""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.glmm.laws import EXTREME
from metaframe.kernels.jit import kernel

Floats = NDArray[np.float64]
# An arm's count and size. An infinite size stands for a Poisson count.
Arm = tuple[float, float]
Pair = tuple[float, float]

# The largest steps: in the integrand's widths, and on the logit or log scale.
_WIDTHS, _EFFECT_STEP = 1.3, 1.1
_LOG_NEGLIGIBLE = -12.0
# The square of a distance from a mode, in widths, that is near enough.
_CENTRED = 0.01


@kernel
def _arm(arm: Arm, predictor: float) -> tuple[float, float, float]:
    """The log-likelihood less a constant, its slope, and the count's variance."""
    count, size = arm
    if size == math.inf:
        predictor = min(predictor, EXTREME)
        mean = math.exp(predictor)
        return count * predictor - mean, count - mean, mean
    odds = math.exp(-abs(predictor))
    rarer = odds / (1 + odds)
    # The distance to the nearer end of the range, which keeps large sizes from cancelling.
    near = count if predictor < 0 else count - size
    slope = near - size * rarer if predictor < 0 else near + size * rarer
    return near * predictor - size * math.log1p(odds), slope, size * rarer * (1 - rarer)


@kernel
def _safe_share(move: float) -> float:
    """The part of a Newton step that surely gains: a variance changes by at most e^move."""
    return math.log1p(move) / move if move > 0 else 1.0


@kernel
def _mode(
    arms: tuple[Arm, Arm], centres: Pair, sigma: float, loadings: Pair, at0: float, at1: float
) -> tuple[float, float, float, float, float]:
    """The integrand's mode (w, u), its log there, the precision of u, and how w follows u.

    The search starts from where each arm's own likelihood peaks, `at0` and `at1`.
    """
    q0, q1 = loadings
    w = u = top = precision = follows = 0.0
    for turn in range(1000):
        value0, slope0, variance0 = _arm(arms[0], at0)
        value1, slope1, variance1 = _arm(arms[1], at1)
        if turn == 0:
            slope0, slope1 = variance0 * (at0 - centres[0]), variance1 * (at1 - centres[1])
        by_w, by_u = sigma * (slope0 + slope1) - w, q0 * slope0 + q1 * slope1 - u
        curvature = 1 + sigma**2 * (variance0 + variance1)
        follows = -sigma * (q0 * variance0 + q1 * variance1) / curvature
        shared = (sigma * (q1 - q0)) ** 2 * variance0 * variance1
        precision = 1 + (q0**2 * variance0 + q1**2 * variance1 + shared) / curvature
        step_u = (by_u + follows * by_w) / precision
        step_w = by_w / curvature + follows * step_u
        top = value0 + value1 - (w * w + u * u) / 2
        move = max(abs(sigma * step_w + q0 * step_u), abs(sigma * step_w + q1 * step_u))
        share = _safe_share(move) if turn else 1.0
        w, u = w + share * step_w, u + share * step_u
        if turn and by_w * step_w + by_u * step_u < _CENTRED:
            break
        at0, at1 = centres[0] + sigma * w + q0 * u, centres[1] + sigma * w + q1 * u
    return w, u, top, precision, follows


@kernel
def _ridge(arms: tuple[Arm, Arm], at: Pair, sigma: float, w: float) -> tuple[float, float, float]:
    """From a guess: the likeliest w at one u, and the log of the integrand and curvature there."""
    height = curvature = 1.0
    for _ in range(1000):
        value0, slope0, variance0 = _arm(arms[0], at[0] + sigma * w)
        value1, slope1, variance1 = _arm(arms[1], at[1] + sigma * w)
        height, curvature = value0 + value1 - w * w / 2, 1 + sigma**2 * (variance0 + variance1)
        step = (sigma * (slope0 + slope1) - w) / curvature
        w += step * _safe_share(abs(sigma * step))
        if step * step * curvature < _CENTRED:
            break
    return w, height, curvature


@kernel
def fill_joint(
    counts: Floats,
    sizes: Floats,
    peaks: Floats,
    centres: Floats,
    sigma: float,
    loadings: Pair,
    out: Floats,
) -> None:
    """Write each study's log-likelihood and its derivatives by σ, the centres and the loadings.

    Each array has a column for each study. The first four have a row for each arm, and `out` six
    rows. `peaks` holds roughly each arm's own logit or log count.
    """
    q0, q1 = loadings
    steepest = max(abs(q0), abs(q1), abs(q1 - q0))
    for i in range(counts.shape[1]):
        arms = (counts[0, i], sizes[0, i]), (counts[1, i], sizes[1, i])
        m0, m1 = centres[0, i], centres[1, i]
        mode_w, mode_u, top, precision, follows = _mode(
            arms, (m0, m1), sigma, loadings, peaks[0, i], peaks[1, i]
        )
        step_u = 1 / math.sqrt(precision / _WIDTHS**2 + (steepest / _EFFECT_STEP) ** 2)
        total = by_sigma = by_m0 = by_m1 = by_q0 = by_q1 = 0.0
        for outward in (1.0, -1.0):
            u = mode_u + min(outward, 0.0) * step_u
            ridge = mode_w + follows * (u - mode_u)
            for _ in range(10_000):
                at0, at1, floor = m0 + q0 * u, m1 + q1 * u, top + u * u / 2
                ridge, height, curvature = _ridge(arms, (at0, at1), sigma, ridge)
                if not height - floor > _LOG_NEGLIGIBLE:
                    break
                step_w = 1 / math.sqrt(curvature / _WIDTHS**2 + (sigma / _EFFECT_STEP) ** 2)
                for along in (1.0, -1.0):
                    w = ridge + min(along, 0.0) * step_w
                    for _ in range(10_000):
                        value0, slope0, _ = _arm(arms[0], at0 + sigma * w)
                        value1, slope1, _ = _arm(arms[1], at1 + sigma * w)
                        height = value0 + value1 - w * w / 2 - floor
                        weight = math.exp(height) * step_w
                        slope0, slope1 = weight * slope0, weight * slope1
                        total, by_sigma = total + weight, by_sigma + w * (slope0 + slope1)
                        by_m0, by_m1 = by_m0 + slope0, by_m1 + slope1
                        by_q0, by_q1 = by_q0 + u * slope0, by_q1 + u * slope1
                        # The next node would be lower by more than this margin.
                        if not height > _LOG_NEGLIGIBLE + 2:
                            break
                        w += along * step_w
                u, ridge = u + outward * step_u, ridge + follows * outward * step_u
        out[0, i], out[1, i] = top + math.log(total * step_u / (2 * math.pi)), by_sigma / total
        out[2, i], out[3, i] = by_m0 / total, by_m1 / total
        out[4, i], out[5, i] = by_q0 / total, by_q1 / total
