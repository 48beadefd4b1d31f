"""What the fits that read raw counts share."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Alternative, Flags, Floats
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.errors import DataError
from metaframe.inference.base import FitT_co, Inference
from metaframe.inference.counts.pooled_trials import Margins
from metaframe.inference.fit import Fit
from metaframe.inference.normal import NormalFit


@dataclass(frozen=True)
class WholeCounts(Inference[FitT_co]):
    """A strategy whose likelihood or exact distribution is that of whole counts."""

    def obstacle(self, data: ModelData) -> str | None:
        general = super().obstacle(data)
        if general or not isinstance(data, StudyData):
            return general
        return data.for_counts().whole_counts_obstacle()


def table_counts(data: StudyData) -> tuple[Floats, Floats, Floats, Floats]:
    """Events and group size among the treated, then among the controls."""
    return data.raw["e1"], data.raw["n1"], data.raw["e0"], data.raw["n0"]


def uninformative(data: StudyData) -> Flags:
    """The tables that say nothing about the measure."""
    if data.measure not in ("odds_ratio", "risk_ratio"):
        return np.zeros(data.k, dtype=bool)
    e1, n1, e0, n0 = table_counts(data)
    return (e1 + e0 == 0) | ((e1 + e0 == n1 + n0) & (data.measure == "odds_ratio"))


def require_information(data: StudyData) -> None:
    """Refuse tables of which none says anything about the measure."""
    if not uninformative(data).all():
        return
    e1, n1, e0, n0 = (counts.sum() for counts in table_counts(data))
    reason = "in each study either nobody or everybody had the event"
    if e1 + e0 in (0, n1 + n0):
        reason = f"{'everybody' if e1 + e0 else 'nobody'} had the event"
    raise DataError(
        f"There is no {data.measure_label} for {wording.name_studies(data.labels)}: {reason} "
        f"({e1:,.0f} of {n1:,.0f} against {e0:,.0f} of {n0:,.0f}), so the data favour no value "
        "over another. To bound each arm's risk, use proportion(...) with Blaker()."
    )


def conditioned(data: StudyData) -> tuple[Margins, float]:
    """The tables' margins, and the treated events above the least number that those allow."""
    require_information(data)
    e1, n1, e0, n0 = table_counts(data)
    margins = Margins(n1, n0, e1 + e0)
    return margins, float((e1 - margins.least).sum())


class CountFit(Fit):
    """A fit of raw counts, in which a zero is ordinary input."""

    data: StudyData
    uses_counts = True

    def study_table(self) -> pd.DataFrame:
        """Each study fitted alone by the same method; NaN where it has no information."""
        table = super().study_table()
        results = np.full((self.data.k, 3), math.nan)
        for i in np.flatnonzero(~uninformative(self.data)):
            alone = self.inference.fit(self.data.take(np.array([i])), self.level)
            results[i] = alone.estimate, *alone.conf_int()
        table[["estimate", "conf_low", "conf_high"]] = results
        return table

    def details(self) -> list[tuple[str, str]]:
        if self.data.measure == "proportion":
            events, n = self.data.raw["events"].sum(), self.data.raw["n"].sum()
            return [("Events", f"{events:,.0f} of {n:,.0f}")]
        e1, n1, e0, n0 = (counts.sum() for counts in table_counts(self.data))
        return [("Events", f"{e1:,.0f} of {n1:,.0f} treated, {e0:,.0f} of {n0:,.0f} controls")]

    def notes(self) -> list[str]:
        silent = np.flatnonzero(uninformative(self.data))
        if len(silent) == 0:
            return []
        kinds = "no events, or only events," if self.data.measure == "odds_ratio" else "no events"
        return [
            f"A table with {kinds} carries no information in a method that reads raw counts. "
            f"That holds for {len(silent):,} of {self.data.k:,}: "
            f"{wording.name_studies(self.data.labels[i] for i in silent)}."
        ]


def common_effect_assumption(data: StudyData) -> str:
    """The start of the assumption of a method that denies heterogeneity."""
    return f"There is one common effect: every study has the same true {data.measure_label}"


class CommonEffectFit(CountFit, NormalFit):
    """A large-sample interval around a common effect that is estimated from raw counts.

    An estimated ratio of 0 or infinity has an infinite standard error, and rejects nothing.
    """

    estimand = "common effect"

    def __init__(
        self,
        inference: Inference,
        data: StudyData,
        level: float,
        title: str,
        estimate: float,
        variance: float,
        weights: Floats,
    ) -> None:
        super().__init__(inference, data, level, estimate, math.sqrt(variance))
        self.title = title
        self.assumption = (
            f"{common_effect_assumption(data)}. The events are enough for its estimate to be "
            "nearly normal."
        )
        self._weights = weights
        self._unbounded = math.isinf(estimate)

    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        if self._unbounded:
            return 1.0 if alternative == "two-sided" else 0.5
        return super().analysis_pvalue(null, alternative)

    def analysis_interval(self, level: float) -> tuple[float, float]:
        return (-math.inf, math.inf) if self._unbounded else super().analysis_interval(level)

    def error_and_statistic(self) -> tuple[float, float]:
        return (math.inf, 0.0) if self._unbounded else super().error_and_statistic()

    def study_weights(self) -> Floats:
        return self._weights

    def cautions(self, level: float) -> list[str]:
        if not self._unbounded:
            return []
        return [
            f"Every informative table has a zero cell on the same side, so the estimated "
            f"{self.data.measure_label} is {'0' if self._estimate < 0 else 'infinite'} and a "
            "large-sample interval excludes nothing. For an odds ratio, Blaker() and "
            "ConditionalExact() give a finite limit."
        ]


class WaldRowsFit(CommonEffectFit):
    """For a method that gives a lone table with a zero cell no interval: the usual study rows."""

    def study_table(self) -> pd.DataFrame:
        """Each study's Wald interval, with the model's correction for zero cells."""
        table = Fit.study_table(self)
        table.loc[uninformative(self.data), ["estimate", "conf_low", "conf_high"]] = math.nan
        return table

    def notes(self) -> list[str]:
        if not (self.data.corrected & ~uninformative(self.data)).any():
            return super().notes()
        added = self.data.correction_clause("a study with a zero cell")
        return [
            *super().notes(),
            f"Where a method reads raw counts, {added} only for that study's own result and for "
            "the heterogeneity, never for the overall result.",
        ]
