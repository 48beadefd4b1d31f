"""RevMan's totals: fixed effect by the chosen method, and random effects around it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.inference.moderators import ModeratorTest
from metaframe.inference.revman.effects import StudyEffects
from metaframe.kernels.weighted import tau2 as kernels


class Pooled(NamedTuple):
    """A total on the analysis scale. A study that is not estimable has a weight of 0."""

    estimate: float
    variance: float
    weights: Floats
    q: float
    tau2: float
    i2: float


def pool(effects: StudyEffects, measure: str, method: str, tau2_by: str | None = None) -> Pooled:
    """The total of the estimable studies, of which there must be one.

    `tau2_by` is ``"DL"`` or ``"REML"`` for random effects, and None for a fixed effect.
    """
    estimable = effects.estimable
    y, v, cells = effects.take(estimable)
    if method == "MH" and cells is not None and len(y) > 1:
        estimate, variance, shares = _mantel_haenszel(measure, y, v, cells)
    else:
        estimate, variance, shares = _weighted_mean(y, v)
    q, df, tau2 = float(((y - estimate) ** 2 / v).sum()), len(y) - 1, 0.0
    i2 = (q - df) / q if q > df > 0 else 0.0
    if tau2_by is not None and df:
        # Sums of the weights before each one avoid subtracting two nearly equal totals.
        w = 1 / v
        information = 2 * float(w[1:] @ np.cumsum(w)[:-1]) / w.sum()
        tau2 = max(0.0, (q - df) / information) if tau2_by == "DL" else _reml(y, v)
        i2 = tau2 / (tau2 + df / information)
        estimate, variance, shares = _weighted_mean(y, v + tau2)
    weights = np.zeros(len(estimable))
    weights[estimable] = shares
    return Pooled(estimate, variance, weights, q, tau2, 100 * i2)


def subgroup_test(estimates: Floats, variances: Floats) -> ModeratorTest:
    """The test for differences: Q among the subgroups' totals."""
    q, df = pool(StudyEffects(estimates, variances), "", "IV").q, len(estimates) - 1
    return ModeratorTest(q, df, math.inf, float(special.chdtrc(df, q)))


def _weighted_mean(y: Floats, v: Floats) -> tuple[float, float, Floats]:
    weights = 1 / v
    # Centring on one study keeps identical effects exactly identical.
    mean = y[0] + weights @ (y - y[0]) / weights.sum()
    return float(mean), float(1 / weights.sum()), weights


def _mantel_haenszel(
    measure: str, y: Floats, v: Floats, cells: Floats
) -> tuple[float, float, Floats]:
    a, b, c, d = cells
    n1, n0, n = a + b, c + d, a + b + c + d
    if measure == "risk_difference":
        # Greenland and Robins's variance is that of a mean with these weights.
        shares = n1 * n0 / n / (n1 * n0 / n).sum()
        return float(shares @ y), float(shares**2 @ v), shares
    if measure == "risk_ratio":
        # Going through the studies' ratios keeps the 1 of a table with only events.
        bottoms = c * n1 / n
        tops = bottoms * np.exp(y)
        variance = ((n1 * a * d + n0 * c * b) / n**2).sum() / (tops.sum() * bottoms.sum())
    else:
        tops, bottoms = a * d / n, b * c / n
        top, bottom = tops.sum(), bottoms.sum()
        variance = ((a + d) / top + (b + c) / bottom) / n @ (tops / top + bottoms / bottom) / 2
    return math.log(tops.sum() / bottoms.sum()), float(variance), bottoms


def _reml(y: Floats, v: Floats) -> float:
    design = np.ones((1, len(y)))
    return float(kernels.estimate(y, v, design, kernels.REML, kernels.workspace(design)))
