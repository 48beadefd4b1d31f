"""Each Mantel–Haenszel estimate on the analysis scale, its variance, and the studies' weights."""

import math

from metaframe._support.types import Floats
from metaframe.inference.counts.pooled_trials import log_ratio


def _odds_ratio(e1: Floats, n1: Floats, e0: Floats, n0: Floats) -> tuple[float, float, Floats]:
    n = n1 + n0
    tops, bottoms = e1 * (n0 - e0) / n, e0 * (n1 - e1) / n
    top, bottom = tops.sum(), bottoms.sum()
    if top == 0 or bottom == 0:
        return log_ratio(top, bottom), math.inf, tops + bottoms
    diagonal, other = (e1 + n0 - e0) / n, (e0 + n1 - e1) / n
    variance = (diagonal / top + other / bottom) @ (tops / top + bottoms / bottom) / 2
    return log_ratio(top, bottom), float(variance), bottoms


def _risk_ratio(e1: Floats, n1: Floats, e0: Floats, n0: Floats) -> tuple[float, float, Floats]:
    n = n1 + n0
    tops, bottoms = e1 * n0 / n, e0 * n1 / n
    top, bottom = tops.sum(), bottoms.sum()
    if top == 0 or bottom == 0:
        return log_ratio(top, bottom), math.inf, tops + bottoms
    spread = (n1 * e1 * (n0 - e0) + n0 * e0 * (n1 - e1)) / n**2
    return log_ratio(top, bottom), spread.sum() / (top * bottom), bottoms


def _risk_difference(e1: Floats, n1: Floats, e0: Floats, n0: Floats) -> tuple[float, float, Floats]:
    n = n1 + n0
    weights = n1 * n0 / n
    total = weights.sum()
    estimate = ((e1 * n0 - e0 * n1) / n).sum() / total
    slope = (n1**2 * e0 - n0**2 * e1 + n1 * n0 * (n0 - n1) / 2) / n**2
    base = (e1 * (n0 - e0) + e0 * (n1 - e1)) / (2 * n)
    spread = estimate * slope.sum() + base.sum()
    # At a difference of ±1 the two terms cancel, but for rounding.
    return estimate, spread / total**2 if spread > 1e-13 * base.sum() else 0.0, weights


def _rate_ratio(e1: Floats, t1: Floats, e0: Floats, t0: Floats) -> tuple[float, float, Floats]:
    time = t1 + t0
    tops, bottoms = e1 * t0 / time, e0 * t1 / time
    top, bottom = tops.sum(), bottoms.sum()
    if top == 0 or bottom == 0:
        return log_ratio(top, bottom), math.inf, tops + bottoms
    spread = (e1 + e0) * t1 * t0 / time**2
    return log_ratio(top, bottom), spread.sum() / (top * bottom), bottoms


def li_rice_variance(e1: Floats, n1: Floats, e0: Floats, n0: Floats) -> float:
    """The delta-method variance of the log odds ratio, for independent binomial arms."""
    weights, p1, p0 = n1 * n0 / (n1 + n0), e1 / n1, e0 / n0
    top, bottom = weights @ (p1 * (1 - p0)), weights @ (p0 * (1 - p1))
    slopes1 = weights * ((1 - p0) / top + p0 / bottom)
    slopes0 = weights * (p1 / top + (1 - p1) / bottom)
    return float(slopes1**2 @ (p1 * (1 - p1) / n1) + slopes0**2 @ (p0 * (1 - p0) / n0))


POOLING = {
    "odds_ratio": _odds_ratio,
    "risk_ratio": _risk_ratio,
    "risk_difference": _risk_difference,
    "rate_ratio": _rate_ratio,
}
