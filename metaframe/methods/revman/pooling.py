"""RevMan's arithmetic: each study's estimate and variance, and the totals."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Flags, Floats
from metaframe.core.heterogeneity import without_rounding
from metaframe.kernels import weighted as kernels
from metaframe.numerics.joint_tests import ModeratorTest

COUNT_MEASURES = ("odds_ratio", "risk_ratio", "risk_difference")
MEAN_MEASURES = ("mean_difference", "smd")
LEFT_OUT = {
    "odds_ratio": "a table with no events, or only events",
    "risk_ratio": "a table with no events",
    **dict.fromkeys(MEAN_MEASURES, "a study with an SD of 0"),
}


class StudyEffects(NamedTuple):
    """Estimates and variances on the analysis scale; NaN for a study that is not estimable.

    For counts, `cells` holds the four cells of each table as the Mantel–Haenszel sums take them.
    """

    y: Floats
    v: Floats
    cells: Floats | None = None

    @property
    def estimable(self) -> Flags:
        """The studies that enter a total."""
        return ~np.isnan(self.y)

    def take(self, studies: Flags) -> "StudyEffects":
        """Some of the studies."""
        cells = None if self.cells is None else self.cells[:, studies]
        return StudyEffects(self.y[studies], self.v[studies], cells)


def study_effects(measure: str, raw: Mapping[str, Floats], peto: bool = False) -> StudyEffects:
    """The effects of two-arm counts or means, given under the left side's argument names."""
    with np.errstate(all="ignore"):
        if measure in MEAN_MEASURES:
            return _of_means(measure, raw)
        e1, n1, e0, n0 = (raw[name] for name in ("e1", "n1", "e0", "n0"))
        cells = np.array([e1, n1 - e1, e0, n0 - e0])
        usable = (cells >= 0).all(axis=0) & (n1 > 0) & (n0 > 0)
        if measure != "risk_difference":
            usable &= e1 + e0 > 0
        if measure == "odds_ratio":
            usable &= e1 + e0 < n1 + n0
        return only_usable(_peto(cells) if peto else _of_counts(measure, cells), usable)


def only_usable(effects: StudyEffects, usable: Flags | bool = True) -> StudyEffects:
    """The effects, with NaN for the studies that are not `usable` or have no finite result."""
    y, v, cells = effects
    usable = usable & (abs(y) < 1e60) & (v > 1e-120) & (v < 1e120)
    return StudyEffects(np.where(usable, y, np.nan), np.where(usable, v, np.nan), cells)


def _of_counts(measure: str, cells: Floats) -> StudyEffects:
    corrected = cells + 0.5 * (cells == 0).any(axis=0)
    a, b, c, d = corrected
    if measure == "odds_ratio":
        return StudyEffects(np.log(a * d / (b * c)), 1 / a + 1 / b + 1 / c + 1 / d, corrected)
    if measure == "risk_ratio":
        # Where everybody had the event, RevMan corrects the variance but keeps a ratio of 1.
        y = np.where(cells[1] + cells[3] == 0, 0.0, np.log(a * (c + d) / (c * (a + b))))
        return StudyEffects(y, b / (a * (a + b)) + d / (c * (c + d)), corrected)
    y = cells[0] / (cells[0] + cells[1]) - cells[2] / (cells[2] + cells[3])
    return StudyEffects(y, a * b / (a + b) ** 3 + c * d / (c + d) ** 3, cells)


def _peto(cells: Floats) -> StudyEffects:
    a, b, c, d = cells
    n = a + b + c + d
    information = (a + b) * (c + d) * (a + c) * (b + d) / (n**2 * (n - 1))
    return StudyEffects((a * d - b * c) / n / information, 1 / information, cells)


def _of_means(measure: str, raw: Mapping[str, Floats]) -> StudyEffects:
    sd1, n1, sd0, n0 = (raw[name] for name in ("sd1", "n1", "sd0", "n0"))
    y, v = raw["m1"] - raw["m0"], sd1**2 / n1 + sd0**2 / n0
    usable = (sd1 > 0) & (sd0 > 0) & (n1 >= 1) & (n0 >= 1)
    if measure == "smd":
        n = n1 + n0
        y = y * (1 - 3 / (4 * n - 9)) / np.sqrt(((n1 - 1) * sd1**2 + (n0 - 1) * sd0**2) / (n - 2))
        v = n / (n1 * n0) + y**2 / (2 * (n - 3.94))
        usable &= n >= 4
    return only_usable(StudyEffects(y, v), usable)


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
    q = without_rounding(q, y, v)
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
        # In the variance's numerator, RevMan takes each weight from the corrected sizes.
        weights, added = n1 * n0 / n, (cells == 0).any(axis=0)
        corrected = (n1 + added) * (n0 + added) / (n + 2 * added)
        shares = weights / weights.sum()
        return float(shares @ y), float(corrected**2 @ v / weights.sum() ** 2), shares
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
    return float(kernels.estimate_variance(y, v, design, kernels.REML, kernels.workspace(design)))
