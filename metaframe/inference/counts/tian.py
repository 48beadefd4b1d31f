"""Tian's exact interval for a common effect: a weighted sum of each table's exact p-values."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from metaframe._support.types import Alternative, Floats
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.errors import OptionError
from metaframe.inference.base import COMMON_EFFECT
from metaframe.inference.counts.count_fit import CountFit, WholeCounts, common_effect_assumption
from metaframe.inference.counts.raw_counts import require_information, table_counts, uninformative
from metaframe.inference.counts.table_pvalues import DifferencePvalues, OddsRatioPvalues
from metaframe.inference.counts.uniform_sum import UniformSum
from metaframe.inference.roots import boundary

_MOST_IN_ARM = 10_000_000
# Weighted sums of p-values this close are equal.
_TIE = 1e-12


@dataclass(frozen=True)
class Tian(WholeCounts["TianFit"]):
    """An exact interval for one common risk difference or odds ratio, with nothing added to a cell.

    Each study's exact one-sided p-values are summed with weights n₁n₀/(n₁ + n₀). Studies with no
    events count towards a risk difference. For an odds ratio `ConditionalExact` is usually shorter.

    Parameters
    ----------
    mid_p : bool
        Count half of the observed table's probability, as the paper does. The interval is shorter,
        and no longer exact.
    """

    mid_p: bool = False

    measures: ClassVar[tuple[str, ...]] = ("risk_difference", "odds_ratio")
    max_studies: ClassVar[int] = 1_000
    references: ClassVar[tuple[str, ...]] = (
        "Tian L, Cai T, Pfeffer MA, Piankov N, Cremieux PY, Wei LJ (2009). Exact and efficient "
        "inference procedure for meta-analysis and its application to the analysis of independent "
        "2×2 tables with all available data but without artificial continuity correction. "
        "Biostatistics 10:275–281.",
    )

    def __post_init__(self) -> None:
        if not isinstance(self.mid_p, bool | np.bool_):
            raise OptionError(f"mid_p={self.mid_p!r} must be True or False.")

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple["Tian", ...]:
        # An odds ratio has better exact methods, and large tables take a while.
        if not isinstance(data, StudyData) or data.measure != "risk_difference":
            return ()
        return (cls(),) if np.sqrt(data.raw["e1"] + data.raw["e0"] + 25).sum() < 500 else ()

    def obstacle(self, data: ModelData) -> str | None:
        general = super().obstacle(data)
        if general or not isinstance(data, StudyData) or data.measure != "risk_difference":
            return general
        largest = max(data.for_counts().raw[arm].max() for arm in ("n1", "n0"))
        if largest > _MOST_IN_ARM:
            return f"it takes arms of at most {_MOST_IN_ARM:,} participants, not {largest:,.0f}"
        return None

    def fit(self, data: StudyData, level: float) -> "TianFit":
        return TianFit(self, data.for_counts(), level)

    def name_in_words(self, data: ModelData) -> str:
        return "Tian (mid-p)" if self.mid_p else "Tian"

    def methods_phrase(self, data: ModelData) -> str:
        kind = "mid-p values" if self.mid_p else "exact p-values"
        return f"Tian's combination of the studies' {kind} for a common {data.measure_label}"

    def is_monotone(self, data: ModelData) -> bool:
        return True


class TianFit(CountFit):
    """At the true effect each p-value is no smaller than a uniform number, and so is their sum."""

    estimand = COMMON_EFFECT

    def __init__(self, inference: Tian, data: StudyData, level: float) -> None:
        super().__init__(inference, data, level)
        require_information(data)
        self.title = f"Tian's combination of {'mid-p values' if inference.mid_p else 'exact tests'}"
        self.guarantee = "approximate" if inference.mid_p else "exact"
        self.assumption = f"{common_effect_assumption(data)}. Participants are independent."
        counts, used = table_counts(data), ~uninformative(data)
        sizes = used * counts[1] * counts[3] / (counts[1] + counts[3])
        self._study_weights = sizes / sizes.sum()
        self._weights = self._study_weights[used]
        kind = OddsRatioPvalues if data.measure == "odds_ratio" else DifferencePvalues
        e1, n1, e0, n0 = (column[used] for column in counts)
        self._tables = kind(e1, n1, e0, n0, bool(inference.mid_p))
        self._null = UniformSum(self._weights)

    def analysis_estimate(self) -> float:
        return self._estimate

    @cached_property
    def _estimate(self) -> float:
        """Where the two one-sided p-values are equal; the middle, if that is a range."""

        def lean(null: float) -> float:
            greater, less = self._sums(null)
            return greater - less

        low = self._last(lambda null: lean(null) >= -_TIE, -1)
        high = self._last(lambda null: lean(null) <= _TIE, 1)
        ends = [end for end in (low, high) if abs(end) >= self._tables.reach]
        # The search leaves noise in the last digits, which would show at an estimate of 0.
        return ends[0] if len(ends) == 1 else round((low + high) / 2, 14)

    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        greater, less = self._sums(null)
        if alternative == "two-sided":
            return min(1.0, 2 * self._null.at_most(min(greater, less)))
        return self._null.at_most(greater if alternative == "greater" else less)

    def analysis_interval(self, level: float) -> tuple[float, float]:
        tail = (1 - level) / 2
        return (
            self._last(lambda null: self.analysis_pvalue(null, "greater") > tail, -1),
            self._last(lambda null: self.analysis_pvalue(null, "less") > tail, 1),
        )

    def study_weights(self) -> Floats:
        return self._study_weights

    def cautions(self, level: float) -> list[str]:
        if all(map(math.isfinite, self._limits(level))) or math.isinf(self._estimate):
            return super().cautions(level)
        return [
            *super().cautions(level),
            "Tian's interval is unbounded: a table with a zero cell has a p-value that never "
            "falls on that side, and too many have one. ConditionalExact() gives finite limits.",
        ]

    def _sums(self, null: float) -> tuple[float, float]:
        greater, less = self._tables.at(null)
        return float(self._weights @ greater), float(self._weights @ less)

    def _last(self, holds: Callable[[float], bool], direction: int) -> float:
        """How far in this direction a condition holds, which it does at the opposite end."""
        end = direction * self._tables.reach
        if holds(end):
            return end if self.data.measure == "risk_difference" else direction * math.inf
        return boundary(holds, -end, end, 1e-15 * abs(end))
