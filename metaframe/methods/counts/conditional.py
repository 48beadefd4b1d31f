"""A common odds or rate ratio from the likelihood given each study's events in both arms."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from metaframe._support.types import Alternative, Floats
from metaframe.core.estimands import Estimand
from metaframe.core.strategy import Inference
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.methods.counts.count_fit import (
    CountFit,
    WaldRowsFit,
    WholeCounts,
    common_effect_assumption,
    conditioned,
    independence,
)
from metaframe.methods.counts.pooled_trials import Conditioned, log_ratio
from metaframe.numerics.roots import root_near

_BIRCH = (
    "Birch MW (1964). The detection of partial association, I: the 2×2 case. "
    "Journal of the Royal Statistical Society, Series B 26:313–324."
)
# The least probability kept. The product of two is still a normal floating-point number.
_NEGLIGIBLE = 1e-150


@dataclass(frozen=True)
class ConditionalML(WholeCounts[WaldRowsFit]):
    """The conditional maximum likelihood estimate of one common odds ratio or rate ratio.

    The interval is Wald's, from the information in the conditional likelihood.
    """

    measures: ClassVar[tuple[str, ...]] = ("odds_ratio", "rate_ratio")
    references: ClassVar[tuple[str, ...]] = (_BIRCH,)

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        return (cls(),)

    def fit(self, data: StudyData, level: float) -> WaldRowsFit:
        data = data.for_counts()
        margins, total = conditioned(data)
        centre = finite_estimate(margins, total)
        variances = margins.moments(centre)[2]
        estimate, variance = centre, 1 / variances.sum()
        if total in (0, margins.size):
            estimate, variance = log_ratio(total, margins.size - total), math.inf
        title = "Conditional maximum likelihood with Wald inference"
        return WaldRowsFit(self, data, level, title, estimate, variance, variances)

    def name_in_words(self, data: ModelData) -> str:
        return "Conditional likelihood"

    def methods_phrase(self, data: ModelData) -> str:
        return "conditional maximum likelihood with Wald inference"

    def is_monotone(self, data: ModelData) -> bool:
        return True


@dataclass(frozen=True)
class ConditionalExact(WholeCounts["ConditionalExactFit"]):
    """The exact central interval for one common odds ratio or rate ratio, given the margins.

    An odds ratio's is that of R's ``mantelhaen.test(exact=TRUE)``, and for one study that of
    ``fisher.test``. The two-sided p-value is twice the smaller tail, so that it agrees with the
    interval; R's does not always. For one study of rates the interval is that of ``poisson.test``.
    """

    measures: ClassVar[tuple[str, ...]] = ("odds_ratio", "rate_ratio")
    references: ClassVar[tuple[str, ...]] = (_BIRCH,)

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        return (cls(),)

    def fit(self, data: StudyData, level: float) -> "ConditionalExactFit":
        return ConditionalExactFit(self, data.for_counts(), level)

    def name_in_words(self, data: ModelData) -> str:
        return "Exact conditional test"

    def methods_phrase(self, data: ModelData) -> str:
        return f"exact conditional inference for a common {data.measure_label}"

    def is_monotone(self, data: ModelData) -> bool:
        return True


def finite_estimate(margins: Conditioned, total: float) -> float:
    """The conditional estimate, or where that is infinite, the one for half an event less."""
    total = min(max(total, 0.5), margins.size - 0.5)
    return margins.effect(log_ratio(total, margins.size - total))


class ConditionalExactFit(CountFit):
    """Tails of the treated events' distribution.

    The tables are convolved once, at the estimate. Any other odds ratio only tilts the result.
    """

    estimand: str = Estimand.COMMON
    guarantee = "exact"

    def __init__(self, inference: Inference, data: StudyData, level: float) -> None:
        super().__init__(inference, data, level)
        self.title = f"Exact conditional inference for a common {data.measure_label}"
        self.assumption = f"{common_effect_assumption(data)}. {independence(data)}."
        margins, total = conditioned(data)
        self._room = total, margins.size - total
        self._centre = finite_estimate(margins, total)
        self._variances = margins.moments(self._centre)[2]
        least, mass = margins.distribution(self._centre, _NEGLIGIBLE)
        self._log_mass = np.log(mass)
        self._distances = least - total + np.arange(len(mass))

    def analysis_estimate(self) -> float:
        return self._centre if all(self._room) else log_ratio(*self._room)

    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        logs = self._log_mass + (null - self._centre) * self._distances
        weights = np.exp(logs - logs.max())
        total = weights.sum()
        less = weights[self._distances <= 0].sum() / total
        greater = weights[self._distances >= 0].sum() / total
        tails = {"less": less, "greater": greater, "two-sided": 2 * min(less, greater)}
        return min(1.0, float(tails[alternative]))

    def analysis_interval(self, level: float) -> tuple[float, float]:
        tail, step = (1 - level) / 2, 2 / math.sqrt(self._variances.sum())
        low, high = -math.inf, math.inf
        if self._room[0]:
            low = root_near(lambda e: self.analysis_pvalue(e, "greater") - tail, self._centre, step)
        if self._room[1]:
            high = root_near(lambda e: tail - self.analysis_pvalue(e, "less"), self._centre, step)
        return low, high

    def study_weights(self) -> Floats:
        return self._variances
