"""Peto's one-step estimator of a common odds ratio."""

from dataclasses import dataclass, replace
from typing import ClassVar

from metaframe._support.types import Floats
from metaframe.core.heterogeneity import Heterogeneity
from metaframe.core.strategy import Inference
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.methods.counts.count_fit import (
    CommonEffectFit,
    heterogeneity_of,
    require_information,
    table_counts,
    without_double_zeros,
)


@dataclass(frozen=True)
class Peto(Inference["PetoFit"]):
    """Peto's estimate of one common odds ratio, with a Wald interval.

    The log odds ratio is the observed minus the expected treated events, over their variance
    under no effect. It is biased when the effect is large or the arms differ much in size.
    """

    measures: ClassVar[tuple[str, ...]] = ("odds_ratio",)
    references: ClassVar[tuple[str, ...]] = (
        "Yusuf S, Peto R, Lewis J, Collins R, Sleight P (1985). Beta blockade during and after "
        "myocardial infarction: an overview of the randomized trials. "
        "Progress in Cardiovascular Diseases 27:335–371.",
    )

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        return (cls(),)

    def fit(self, data: StudyData, level: float) -> "PetoFit":
        data = data.for_counts()
        require_information(data)
        excesses, variances = _excesses(data)
        total = variances.sum()
        title = "Peto common-effect model"
        fit = PetoFit(self, data, level, title, excesses.sum() / total, 1 / total, variances)
        fit.assumption += " The odds ratio is near 1, and the arms are of similar size."
        return fit

    def name_in_words(self, data: ModelData) -> str:
        return "Peto"

    def methods_phrase(self, data: ModelData) -> str:
        return "the Peto common-effect model"

    def is_monotone(self, data: ModelData) -> bool:
        return True


class PetoFit(CommonEffectFit):
    """Peto's result, with the Q of the studies' own one-step estimates."""

    def own_heterogeneity(self) -> Heterogeneity | None:
        informative = without_double_zeros(self.data)
        excesses, variances = _excesses(informative)
        own = replace(informative, y=excesses / variances, v=1 / variances)
        return heterogeneity_of(own, self.level)

    def corrected_parts(self) -> list[str]:
        return []


def _excesses(data: StudyData) -> tuple[Floats, Floats]:
    """Each table's observed less expected treated events, and their variance."""
    e1, n1, e0, n0 = table_counts(data)
    n, events = n1 + n0, e1 + e0
    return (e1 * n0 - e0 * n1) / n, n1 * n0 * events * (n - events) / (n**2 * (n - 1))
