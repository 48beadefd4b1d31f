"""The Mantel–Haenszel estimators of a common odds ratio, risk ratio or risk difference."""

import math
from dataclasses import dataclass
from typing import ClassVar

from metaframe._support.types import Floats
from metaframe._support.wording import name_studies
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.errors import DataError
from metaframe.inference.base import Inference
from metaframe.inference.counts.count_fit import WaldRowsFit, require_information, table_counts
from metaframe.inference.counts.pooled_trials import log_ratio


@dataclass(frozen=True)
class MantelHaenszel(Inference[WaldRowsFit]):
    """The Mantel–Haenszel estimate of one common effect, with a Wald interval.

    It reads raw counts, as metafor's ``rma.mh`` does. The variances are those of Robins, Breslow
    and Greenland (odds ratio), Greenland and Robins (risk ratio), and Sato (risk difference).
    """

    measures: ClassVar[tuple[str, ...]] = ("odds_ratio", "risk_ratio", "risk_difference")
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

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        return (cls(),)

    def fit(self, data: StudyData, level: float) -> WaldRowsFit:
        data = data.for_counts()
        require_information(data)
        estimate, variance, weights = _POOLING[data.measure](*table_counts(data))
        if variance <= 0:
            raise DataError(
                f"The Mantel–Haenszel {data.measure_label} has no standard error: in each arm of "
                f"{name_studies(data.labels)}, either nobody or everybody had the event. "
                "To bound each arm's risk, use proportion(...) with Blaker()."
            )
        title = "Mantel–Haenszel common-effect model"
        return WaldRowsFit(self, data, level, title, estimate, variance, weights)

    def name_in_words(self, data: ModelData) -> str:
        return "Mantel–Haenszel"

    def methods_phrase(self, data: ModelData) -> str:
        return "the Mantel–Haenszel common-effect model"

    def is_monotone(self, data: ModelData) -> bool:
        return True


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


_POOLING = {
    "odds_ratio": _odds_ratio,
    "risk_ratio": _risk_ratio,
    "risk_difference": _risk_difference,
}
