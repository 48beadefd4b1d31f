"""The one-sample t-test on the studies' estimates."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.core.estimands import Estimand
from metaframe.core.normal import NormalFit
from metaframe.core.sparse import exact_unless_sparse, sparse_warning
from metaframe.core.strategy import Inference
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.errors import coded
from metaframe.methods.ties import exact_agreement

# Twice the normal tail beyond √3: the greatest error rate that is kept for any variances.
_LARGEST_ALPHA = math.erfc(math.sqrt(1.5))


class UnweightedFit(NormalFit):
    """The plain mean of the estimates, with Student's interval."""

    data: StudyData

    def __init__(self, inference: Inference, data: StudyData, level: float) -> None:
        # Centring on one study keeps identical effects exactly identical.
        shifted = data.y - data.y[0]
        error = shifted.std(ddof=1) / math.sqrt(data.k)
        super().__init__(inference, data, level, data.y[0] + shifted.mean(), error, data.k - 1)
        self.title, self.estimand = "Unweighted t-test of the estimates", Estimand.MEAN
        self.guarantee = exact_unless_sparse(data) if 1 - level <= _LARGEST_ALPHA else "approximate"
        self.assumption = (
            "The estimates are independent and normal about the same mean. Their variances may be "
            "unequal, unknown or wrongly reported."
        )

    def study_weights(self) -> Floats:
        return np.ones(self.data.k)

    def details(self) -> list[tuple[str, str]]:
        return [("Reference", f"t distribution on {self.df:.0f} df")]

    def notes(self) -> list[str]:
        notes = super().notes()
        if self.data.scale.null is not None and self.pvalue() > _LARGEST_ALPHA:
            notes.append("The unweighted t-test has no guarantee for a p-value above 0.083.")
        return notes

    @coded("low-level")
    def cautions(self, level: float) -> list[str]:
        cautions = exact_agreement(self.data, self.data.y - self._estimate, "unweighted t")
        if 1 - level > _LARGEST_ALPHA:
            cautions.append(
                "With unequal variances the unweighted t-test is proved to keep only levels of "
                f"91.7% or more, not {wording.percent(level)}. Raise the level, or use "
                "ExactLikelihood()."
            )
        return [*sparse_warning(self.data), *cautions]


@dataclass(frozen=True)
class UnweightedT(Inference[UnweightedFit]):
    """The one-sample t-test on the estimates, which ignores their standard errors.

    For independent normal estimates it keeps any level of 91.7% or more, whatever the variances.
    So it suits studies too small to know their variances. One very imprecise study makes it wide.

    Examples
    --------
    >>> import metaframe as mf
    >>> model = mf.MetaModel("effect(md, lower=lower, upper=upper) ~ 1", mf.datasets.statins())
    >>> model.fit(mf.UnweightedT()).df
    13.0
    """

    min_studies: ClassVar[int] = 2
    references: ClassVar[tuple[str, ...]] = (
        "Ibragimov R, Müller UK (2010). t-statistic based correlation and heterogeneity robust "
        "inference. Journal of Business & Economic Statistics 28:453–468.",
    )

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        return (cls(),)

    def fit(self, data: StudyData, level: float) -> UnweightedFit:
        return UnweightedFit(self, data, level)

    def name_in_words(self, data: ModelData) -> str:
        return "Unweighted t-test"

    def methods_phrase(self, data: ModelData) -> str:
        return "an unweighted one-sample t-test of the studies' estimates"

    def is_monotone(self, data: ModelData) -> bool:
        return True
