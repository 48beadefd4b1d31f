"""Blaker and Clopper–Pearson: binomial intervals that stay exact when the studies differ."""

from dataclasses import dataclass
from typing import ClassVar

from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.inference.base import Inference
from metaframe.inference.counts import binomial
from metaframe.inference.counts.count_fit import WholeCounts
from metaframe.inference.counts.exact_binomial_fit import ExactBinomialFit

_UNDER_HETEROGENEITY = (
    "Hansen S (2022). Methods for Coherent and Exact Inference, chapters 3 and 4. "
    "PhD dissertation, University of Washington.",
    "Hoeffding W (1956). On the distribution of the number of successes in independent trials. "
    "Annals of Mathematical Statistics 27:713–721.",
)


@dataclass(frozen=True)
class _ExactBinomial(WholeCounts[ExactBinomialFit]):
    measures: ClassVar[tuple[str, ...]] = ("proportion", "odds_ratio", "rate", "rate_ratio")
    test: ClassVar[binomial.BinomialTest]

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        return (cls(),) if hasattr(cls, "test") else ()

    def fit(self, data: StudyData, level: float) -> ExactBinomialFit:
        return ExactBinomialFit(self, data.for_counts(), level, self.test)

    def name_in_words(self, data: ModelData) -> str:
        return self.test.name

    def methods_phrase(self, data: ModelData) -> str:
        return f"the exact {self.test.name} interval, which allows for heterogeneity"

    def is_monotone(self, data: ModelData) -> bool:
        return True


@dataclass(frozen=True)
class Blaker(_ExactBinomial):
    """Blaker's exact interval for the overall proportion, rate, odds ratio or rate ratio.

    The studies may differ in any way, and no continuity correction enters. The interval lies
    inside `ClopperPearson`'s. The two-sided p-value jumps and is not monotone in the null value,
    so a few values just inside the interval can be rejected.
    """

    test: ClassVar[binomial.BinomialTest] = binomial.BLAKER
    references: ClassVar[tuple[str, ...]] = (
        "Blaker H (2000). Confidence curves and improved exact confidence intervals for discrete "
        "distributions. Canadian Journal of Statistics 28:783–798.",
        *_UNDER_HETEROGENEITY,
    )


@dataclass(frozen=True)
class ClopperPearson(_ExactBinomial):
    """The exact central interval for the overall proportion, rate, odds ratio or rate ratio.

    The studies may differ in any way, and no continuity correction enters. It is a little wider
    than `Blaker`'s, and its p-value is continuous: prefer it when the test is what matters. For a
    rate it is Garwood's Poisson interval.
    """

    test: ClassVar[binomial.BinomialTest] = binomial.CLOPPER_PEARSON
    references: ClassVar[tuple[str, ...]] = (
        "Clopper CJ, Pearson ES (1934). The use of confidence or fiducial limits illustrated in "
        "the case of the binomial. Biometrika 26:404–413.",
        *_UNDER_HETEROGENEITY,
    )
