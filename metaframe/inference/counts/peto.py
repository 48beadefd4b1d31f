"""Peto's one-step estimator of a common odds ratio."""

from dataclasses import dataclass
from typing import ClassVar

from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.inference.base import Inference
from metaframe.inference.counts.count_fit import CommonEffectFit, require_information, table_counts


@dataclass(frozen=True)
class Peto(Inference[CommonEffectFit]):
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

    def fit(self, data: StudyData, level: float) -> CommonEffectFit:
        data = data.for_counts()
        require_information(data)
        e1, n1, e0, n0 = table_counts(data)
        n, events = n1 + n0, e1 + e0
        excess = ((e1 * n0 - e0 * n1) / n).sum()
        variances = n1 * n0 * events * (n - events) / (n**2 * (n - 1))
        total = variances.sum()
        title = "Peto common-effect model"
        fit = CommonEffectFit(self, data, level, title, excess / total, 1 / total, variances)
        fit.assumption += " The odds ratio is near 1, and the arms are of similar size."
        return fit

    def name_in_words(self, data: ModelData) -> str:
        return "Peto"

    def methods_phrase(self, data: ModelData) -> str:
        return "the Peto common-effect model"

    def is_monotone(self, data: ModelData) -> bool:
        return True
