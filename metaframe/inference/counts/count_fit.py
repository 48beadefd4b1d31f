"""What the fits that read raw counts share."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Alternative, Floats
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.inference.base import FitT_co, Inference
from metaframe.inference.counts.cochran import heterogeneity_of, without_double_zeros
from metaframe.inference.counts.raw_counts import events_in_words, uninformative
from metaframe.inference.fit import Fit
from metaframe.inference.heterogeneity import Heterogeneity, q_and_i2
from metaframe.inference.normal import NormalFit


@dataclass(frozen=True)
class WholeCounts(Inference[FitT_co]):
    """A strategy whose likelihood or exact distribution is that of whole counts."""

    def obstacle(self, data: ModelData) -> str | None:
        general = super().obstacle(data)
        if general or not isinstance(data, StudyData):
            return general
        return data.for_counts().whole_counts_obstacle()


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

    @cached_property
    def heterogeneity(self) -> Heterogeneity | None:
        """Q, I² and τ²; None for one study. `MantelHaenszel` and `Peto` have their own Q."""
        return self.own_heterogeneity()

    def own_heterogeneity(self) -> Heterogeneity | None:
        """By default Cochran's Q, from the estimates and variances that `Wald` would use."""
        if self.data.zero_cells.double_zero == "drop" and "e0" in self.data.raw:
            return heterogeneity_of(without_double_zeros(self.data), self.level)
        return heterogeneity_of(self.data, self.level)

    def details(self) -> list[tuple[str, str]]:
        lines, found = [("Events", events_in_words(self.data))], self.heterogeneity
        if found is not None:
            lines.append(("Heterogeneity", q_and_i2(found)))
        return lines

    def notes(self) -> list[str]:
        notes, silent = [], np.flatnonzero(uninformative(self.data))
        if len(silent):
            kinds = "no events" + ", or only events," * (self.data.measure == "odds_ratio")
            notes.append(
                f"A table with {kinds} carries no information in a method that reads raw counts. "
                f"That holds for {len(silent):,} of {self.data.k:,}: "
                f"{wording.name_studies(self.data.labels[i] for i in silent)}."
            )
        uses = self.corrected_parts()
        if uses and self.data.corrected.any():
            notes.append(
                "Where a method reads raw counts, a continuity correction of "
                f"{float(self.data.zero_cells.correction):g} enters only {wording.listing(uses)}, "
                "never the overall result."
            )
        return notes

    def corrected_parts(self) -> list[str]:
        """What, beside the overall result, comes from estimates with a continuity correction."""
        return ["the statistic Q"] if self.data.residual_df > 0 else []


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
            "large-sample interval excludes nothing. For an odds or rate ratio, Blaker() and "
            "ConditionalExact() give a finite limit."
        ]


class WaldRowsFit(CommonEffectFit):
    """For a method that gives a lone table with a zero cell no interval: the usual study rows."""

    def study_table(self) -> pd.DataFrame:
        """Each study's Wald interval, with the model's correction for zero cells."""
        table = Fit.study_table(self)
        table.loc[uninformative(self.data), ["estimate", "conf_low", "conf_high"]] = math.nan
        return table

    def corrected_parts(self) -> list[str]:
        return ["each study's own result", *super().corrected_parts()]
