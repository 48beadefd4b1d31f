"""The Mantel–Haenszel estimators of a common odds, risk or rate ratio, or risk difference."""

import math
from dataclasses import dataclass
from typing import ClassVar

from metaframe._support.options import check_choice
from metaframe._support.types import Floats
from metaframe._support.wording import name_studies
from metaframe.core.heterogeneity import Heterogeneity
from metaframe.core.strategy import Inference
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.errors import DataError, coded
from metaframe.methods.counts.count_fit import (
    WaldRowsFit,
    heterogeneity_of,
    require_information,
    table_counts,
    without_double_zeros,
)
from metaframe.methods.counts.pooled_trials import log_ratio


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


_LI_RICE = (
    "Li KQ, Rice K (2020). Improved inference for fixed-effects meta-analysis of 2×2 tables. "
    "Research Synthesis Methods 11:387–396."
)
_WITHOUT_VARIANCE = {"odds_ratio": "Use Blaker().", "risk_difference": "Use Tian()."}


@dataclass(frozen=True)
class MantelHaenszel(Inference["MantelHaenszelFit"]):
    """The Mantel–Haenszel estimate of one common effect, with a Wald interval.

    It reads raw counts, as metafor's ``rma.mh`` does. The variances are those of Robins, Breslow
    and Greenland (odds ratio), Greenland and Robins (risk and rate ratio), and Sato (difference).

    Parameters
    ----------
    variance : {"common", "heterogeneous"}
        ``"heterogeneous"`` is Li and Rice's variance, for an odds ratio. It does not assume one
        common effect, and the estimand is then the overall odds ratio in these studies.
    """

    variance: str = "common"

    measures: ClassVar[tuple[str, ...]] = tuple(POOLING)
    references: ClassVar[tuple[str, ...]] = (
        "Mantel N, Haenszel W (1959). Statistical aspects of the analysis of data from "
        "retrospective studies of disease. Journal of the National Cancer Institute 22:719–748.",
        "Greenland S, Robins JM (1985). Estimation of a common effect parameter from sparse "
        "follow-up data. Biometrics 41:55–68.",
        "Robins J, Breslow N, Greenland S (1986). Estimators of the Mantel-Haenszel variance "
        "consistent in both sparse data and large-strata limiting models. Biometrics 42:311–323.",
        "Sato T, Greenland S, Robins JM (1989). On the variance estimator for the "
        "Mantel-Haenszel risk difference. Biometrics 45:1323–1324.",
    )

    def __post_init__(self) -> None:
        check_choice("variance", self.variance, ("common", "heterogeneous"))

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        return (cls(),)

    def obstacle(self, data: ModelData) -> str | None:
        if self.variance == "heterogeneous" and data.measure != "odds_ratio":
            return "that variance needs odds_ratio(...)"
        return super().obstacle(data)

    def fit(self, data: StudyData, level: float) -> "MantelHaenszelFit":
        data = data.for_counts()
        require_information(data)
        estimate, variance, weights = POOLING[data.measure](*table_counts(data))
        if self.variance == "heterogeneous" and math.isfinite(variance):
            variance = li_rice_variance(*table_counts(data))
        if variance <= 0:
            raise DataError(
                f"The Mantel–Haenszel {data.measure_label} has no standard error: in each arm of "
                f"{name_studies(data.labels)}, either nobody or everybody had the event. "
                + _WITHOUT_VARIANCE.get(data.measure, "Use risk_difference(...) with Tian().")
            )
        title = "Mantel–Haenszel common-effect model"
        fit = MantelHaenszelFit(self, data, level, title, estimate, variance, weights)
        if self.variance == "heterogeneous":
            fit.allow_heterogeneity()
        return fit

    def name_in_words(self, data: ModelData) -> str:
        return "Mantel–Haenszel" + " (Li–Rice)" * (self.variance == "heterogeneous")

    def methods_phrase(self, data: ModelData) -> str:
        if self.variance == "heterogeneous":
            return (
                "the Mantel–Haenszel estimate with Li and Rice's variance, which allows the "
                "studies' odds ratios to differ"
            )
        return "the Mantel–Haenszel common-effect model"

    def is_monotone(self, data: ModelData) -> bool:
        return True


class MantelHaenszelFit(WaldRowsFit):
    """The Mantel–Haenszel result, with Q measured around its estimate."""

    _heterogeneous = False

    def allow_heterogeneity(self) -> None:
        """Describe a fit whose variance is Li and Rice's."""
        self._heterogeneous = True
        self.title = "Mantel–Haenszel estimate, heterogeneity allowed"
        self.estimand = "overall odds ratio in these studies"
        self.assumption = (
            "The studies may differ; the result describes these studies, not a new one. The arms "
            "are large, and the events are enough for the estimate to be nearly normal."
        )

    @property
    def references(self) -> tuple[str, ...]:
        if self._heterogeneous:
            return self.inference.references[0], _LI_RICE
        return self.inference.references

    def own_heterogeneity(self) -> Heterogeneity | None:
        centre = None if self._unbounded else self._estimate
        return heterogeneity_of(without_double_zeros(self.data), self.level, centre)

    @coded("small-variance")
    def cautions(self, level: float) -> list[str]:
        _, n1, _, n0 = table_counts(self.data)
        # An arm's estimated variance is too small by the share 1/n.
        if (
            not self._heterogeneous
            or self._weights @ (1 / n1 + 1 / n0) <= 0.2 * self._weights.sum()
        ):
            return super().cautions(level)
        return [
            *super().cautions(level),
            "Li and Rice's variance is too small when arms typically have fewer than 10 "
            "participants, as here. Blaker() allows for heterogeneity at any size.",
        ]
