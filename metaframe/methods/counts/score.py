"""The score interval of one two-arm study."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from metaframe._support.types import Alternative, Floats
from metaframe.core.estimands import Estimand
from metaframe.core.normal import critical_value, tail_probability
from metaframe.core.strategy import Inference
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.methods.counts.count_fit import (
    CountFit,
    informative,
    require_information,
    table_counts,
    uninformative,
)
from metaframe.methods.counts.two_binomials import score_limits, score_statistic

# Without it, one tail is missed up to 9% of the time where an arm expects under one event.
_CORRECTION = 0.5


class ScoreFit(CountFit):
    """One table's own risk ratio or risk difference."""

    title = "Score interval of one study"
    estimand: str = Estimand.COMMON
    assumption = "Each arm's count is binomial. The result speaks only of the study in hand."

    def __init__(self, inference: Inference, data: StudyData, level: float) -> None:
        require_information(data)
        super().__init__(inference, data, level)
        self._table = table_counts(informative(data))

    def analysis_estimate(self) -> float:
        e1, n1, e0, n0 = (counts[0] for counts in self._table)
        if self.data.measure == "risk_difference":
            return float(e1 / n1 - e0 / n0)
        with np.errstate(divide="ignore"):
            return float(np.log(e1 / n1) - np.log(e0 / n0))

    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        if alternative == "two-sided":
            sides = self.analysis_pvalue(null, "less"), self.analysis_pvalue(null, "greater")
            return min(1.0, 2 * min(sides))
        moved = _CORRECTION if alternative == "less" else -_CORRECTION
        score = score_statistic(self.data.measure, np.array([null]), *self._table, moved=moved)[0]
        return tail_probability(float(score), math.inf, alternative)

    def analysis_interval(self, level: float) -> tuple[float, float]:
        critical = critical_value(level, math.inf)
        low, high = score_limits(self.data.measure, critical, *self._table, correction=_CORRECTION)
        return float(low[0]), float(high[0])

    def study_weights(self) -> Floats:
        return np.where(uninformative(self.data), 0.0, 1.0)

    def corrected_parts(self) -> list[str]:
        return []


@dataclass(frozen=True)
class Score(Inference[ScoreFit]):
    """The score interval for the risk ratio or risk difference of a single study.

    It inverts the χ² test with Yates' correction, and takes counts that are not whole. The estimate
    has nothing added to a zero. For a risk ratio, any further studies must have no events.

    Examples
    --------
    >>> import metaframe as mf
    >>> trial = {"e1": [0], "n1": [100], "e0": [5], "n0": [100]}
    >>> fit = mf.MetaModel("risk_ratio(e1, n1, e0, n0) ~ 1", trial).fit(mf.Score())
    >>> [round(limit, 2) for limit in fit.conf_int()]
    [0.0, 1.13]
    """

    measures: ClassVar[tuple[str, ...]] = ("risk_ratio", "risk_difference")
    references: ClassVar[tuple[str, ...]] = (
        "Miettinen O, Nurminen M (1985). Comparative analysis of two rates. Statistics in "
        "Medicine 4:213–226.",
    )

    def obstacle(self, data: ModelData) -> str | None:
        if general := super().obstacle(data):
            return general
        if data.as_studies is None or (~uninformative(data.as_studies.for_counts())).sum() > 1:
            return "it is for a single study"
        return None

    def fit(self, data: StudyData, level: float) -> ScoreFit:
        return ScoreFit(self, data.for_counts(), level)

    def name_in_words(self, data: ModelData) -> str:
        return "Score interval"

    def methods_phrase(self, data: ModelData) -> str:
        return "the score interval of the one study, with Yates' correction"

    def is_monotone(self, data: ModelData) -> bool:
        return True
