"""What the fits that read raw counts share."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.types import Alternative, Flags, Floats, Ints
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.heterogeneity import (
    Heterogeneity,
    describe_heterogeneity,
    estimate_tau2,
    q_and_i2,
    without_rounding,
)
from metaframe.core.normal import NormalFit
from metaframe.core.strategy import FitT_co, Inference
from metaframe.data.arguments import double_zeros
from metaframe.data.studies import StudyData
from metaframe.data.table_columns import amount
from metaframe.errors import DataError, coded
from metaframe.methods.counts.pooled_trials import (
    Conditioned,
    Exposure,
    Margins,
    PooledTrials,
    Samples,
    SharedEvents,
)


def table_counts(data: StudyData) -> tuple[Floats, Floats, Floats, Floats]:
    """Events and group size, or time at risk, among the treated; then among the controls."""
    e1, n1, e0, n0 = (data.raw[name] for name in data.left_side.positional)
    return e1, n1, e0, n0


def uninformative(data: StudyData) -> Flags:
    """The tables that say nothing about the measure."""
    if data.measure not in ("odds_ratio", "risk_ratio", "rate_ratio"):
        return np.zeros(data.k, dtype=bool)
    e1, n1, e0, n0 = table_counts(data)
    return (e1 + e0 == 0) | ((e1 + e0 == n1 + n0) & (data.measure == "odds_ratio"))


def informative(data: StudyData) -> StudyData:
    """The studies that say something about the measure; all of them, if none does."""
    silent = uninformative(data)
    if silent.all() or not silent.any():
        return data
    return data.take(np.flatnonzero(~silent))


def determine_coefficients(data: StudyData, rows: Ints) -> bool:
    """Whether every coefficient can be estimated from these studies alone."""
    basis = np.linalg.qr(data.design.matrix)[0][rows]
    return len(rows) > 0 and np.linalg.matrix_rank(basis, tol=1e-9) == basis.shape[1]


def require_coefficients(data: StudyData) -> None:
    """Refuse a model with a coefficient of which no table says anything."""
    require_information(data)
    silent = uninformative(data)
    if silent.any() and not determine_coefficients(data, np.flatnonzero(~silent)):
        named = wording.name_studies(data.labels[i] for i in np.flatnonzero(silent))
        raise DataError(
            f"The coefficients of '{data.design.right}' cannot all be estimated, because the "
            f"counts of {named} say nothing of the {data.measure_label}. Merge groups or use "
            "fewer terms."
        )


def silent_notes(data: StudyData) -> list[str]:
    """The note on tables that say nothing about the measure, if there are any."""
    silent = np.flatnonzero(uninformative(data))
    if not len(silent):
        return []
    kinds = "no events, or only events," if data.measure == "odds_ratio" else "no events"
    return [
        f"A table with {kinds} carries no information in a method that reads raw counts. "
        f"That holds for {len(silent):,} of {data.k:,}: "
        f"{wording.name_studies(data.labels[i] for i in silent)}."
    ]


def events_in_words(data: StudyData) -> str:
    """The totals over all studies."""
    totals = [amount(data.real_counts[name].sum(), ",") for name in data.left_side.positional]
    if data.measure == "rate_ratio":
        return "{} in time {} when treated, {} in time {} in controls".format(*totals)
    forms = {"proportion": "{} of {}", "rate": "{} in time {}"}
    return forms.get(data.measure, "{} of {} treated, {} of {} controls").format(*totals)


def independence(data: StudyData) -> str:
    """What the exact distribution of these counts assumes."""
    if data.measure in ("rate", "rate_ratio"):
        return "The counts are Poisson: events are independent, and do not cluster in some people"
    return "Participants are independent"


def require_information(data: StudyData) -> None:
    """Refuse tables of which none says anything about the measure."""
    if not uninformative(data).all():
        return
    e1, n1, e0, n0 = (counts.sum() for counts in table_counts(data))
    totals = "{} of {} against {} of {}".format(*(amount(x, ",") for x in (e1, n1, e0, n0)))
    reason = "in each study either nobody or everybody had the event"
    if e1 + e0 in (0, n1 + n0):
        reason = f"{'everybody' if e1 + e0 else 'nobody'} had the event"
    remedy = (
        "To bound the difference, use risk_difference(...) with Tian(); to bound each arm's risk, "
        "proportion(...) with Blaker()."
    )
    if data.measure == "rate_ratio":
        totals = events_in_words(data)
        remedy = "To bound each arm's rate, use rate(...) with Blaker()."
    raise DataError(
        f"There is no {data.measure_label} for {wording.name_studies(data.labels)}: {reason} "
        f"({totals}), so the data favour no value over another. {remedy}"
    )


def conditioned(data: StudyData) -> tuple[Conditioned, float]:
    """The studies' margins, and the treated events above the least number that those allow."""
    require_information(data)
    e1, n1, e0, n0 = table_counts(data)
    if data.measure == "rate_ratio":
        return SharedEvents(n1, n0, e1 + e0), float(e1.sum())
    margins = Margins(n1, n0, e1 + e0)
    return margins, float((e1 - margins.least).sum())


def pooled(data: StudyData) -> tuple[PooledTrials, float]:
    """The trials behind the total count, and their successes."""
    if "events" not in data.raw:
        return conditioned(data)
    total = float(data.raw["events"].sum())
    if data.measure == "rate":
        return Exposure(data.raw["time"], total), total
    return Samples(data.raw["n"]), total


def without_double_zeros(data: StudyData) -> StudyData:
    """The studies that enter Q in metafor's ``rma.mh`` and ``rma.peto``."""
    return data.take(np.flatnonzero(~double_zeros(data.raw)))


def heterogeneity_of(
    data: StudyData, level: float, centre: float | None = None
) -> Heterogeneity | None:
    """Q, around `centre` if that is given, with the I² and DerSimonian–Laird τ² of that Q."""
    if data.residual_df < 1:
        return None
    found = describe_heterogeneity(data, estimate_tau2(data, "DL"), True, level)
    if centre is None:
        return found
    weights = 1 / data.v
    q = without_rounding(float(weights @ (data.y - centre) ** 2), data.y, data.v)
    excess = max(q - found.df, 0.0)
    return replace(
        found,
        q=q,
        p_value=float(special.chdtrc(found.df, q)),
        i2=100 * excess / q if excess else 0.0,
        tau2=float(excess / (weights.sum() - weights @ weights / weights.sum())),
    )


@dataclass(frozen=True)
class WholeCounts(Inference[FitT_co]):
    """A strategy whose likelihood or exact distribution is that of whole counts."""

    def obstacle(self, data: Any) -> str | None:
        general = super().obstacle(data)
        if general or data.as_studies is None:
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
        """By default Cochran's Q, from the estimates and variances that `Wald` would use.

        Tables that say nothing of the measure add no degrees of freedom.
        """
        if self.data.zero_cells.double_zero == "drop" and "e0" in self.data.raw:
            return heterogeneity_of(without_double_zeros(self.data), self.level)
        telling = np.flatnonzero(~uninformative(self.data))
        return heterogeneity_of(self.data.take(telling), self.level)

    def details(self) -> list[tuple[str, str]]:
        lines, found = [("Events", events_in_words(self.data))], self.heterogeneity
        if found is not None:
            lines.append(("Heterogeneity", q_and_i2(found)))
        return lines

    def notes(self) -> list[str]:
        notes = silent_notes(self.data)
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

    estimand: str = Estimand.COMMON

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

    @coded("infinite-estimate")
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
