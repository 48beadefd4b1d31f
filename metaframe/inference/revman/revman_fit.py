"""The fit of the RevMan strategy."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.types import Flags, Floats
from metaframe.data.studies import StudyData
from metaframe.data.zero_cells import DEFAULT
from metaframe.errors import DataError
from metaframe.inference.base import COMMON_EFFECT, MEAN_EFFECT, Inference
from metaframe.inference.heterogeneity import Heterogeneity, describe_heterogeneity, q_and_i2
from metaframe.inference.normal import NormalFit, critical_value
from metaframe.inference.revman import effects as rules
from metaframe.inference.revman.pooling import pool
from metaframe.inference.sparse import sparse_warning


class RevManFit(NormalFit):
    """A total as RevMan gives it, with its study results, weights and heterogeneity."""

    data: StudyData

    def __init__(
        self,
        inference: Inference,
        data: StudyData,
        level: float,
        method: str,
        tau2_by: str | None,
        hartung_knapp: bool,
    ) -> None:
        self.uses_counts = peto = method == "Peto"
        self._by_estimates = method == "IV" or tau2_by is not None
        self._effects = effects = rules.StudyEffects(data.y, data.v)
        if data.measure in (*rules.COUNT_MEASURES, *rules.MEAN_MEASURES):
            self._effects = effects = rules.study_effects(data.measure, data.raw, peto)
        used = effects.estimable
        if not used.any():
            raise DataError(
                f"The {data.measure_label} is not estimable: RevMan leaves out "
                f"{rules.LEFT_OUT[data.measure]}, and so {wording.name_studies(data.labels)}."
            )
        if data.measure in rules.COUNT_MEASURES and not peto:
            data = _with_own_correction(data, effects)
        self._total = total = pool(effects, data.measure, method, tau2_by)
        self._q_df = int(used.sum()) - 1
        variance, df = total.variance, math.inf
        if hartung_knapp and self._q_df:
            df = self._q_df
            variance *= float(total.weights[used] @ (effects.y[used] - total.estimate) ** 2) / df
        super().__init__(inference, data, level, total.estimate, math.sqrt(variance), df)
        if tau2_by is None:
            self.estimand = COMMON_EFFECT
            self.assumption = (
                f"Every study has the same true {data.measure_label}, and the studies are large "
                "enough for its estimate to be nearly normal."
            )
        else:
            self.estimand, self.tau2 = MEAN_EFFECT, total.tau2
            self.assumption = (
                "The true effects are normal, the studies' variances are known, and there are "
                "enough studies to treat τ² as known."
            )

    @cached_property
    def heterogeneity(self) -> Heterogeneity | None:
        """RevMan's Q, which is measured around its fixed-effect estimate, with I² and τ²."""
        if not self._q_df:
            return None
        total, used = self._total, self._effects.estimable
        y, v, _ = self._effects.take(used)
        studies = replace(self.data.take(np.flatnonzero(used)), y=y, v=v)
        usual = describe_heterogeneity(studies, total.tau2, True, self.level)
        p = float(special.chdtrc(self._q_df, total.q))
        return replace(usual, q=total.q, p_value=p, i2=total.i2)

    def study_weights(self) -> Floats:
        return self._total.weights

    def study_table(self) -> pd.DataFrame:
        """Each study's result by RevMan's rules; NaN where it is not estimable."""
        y, v, _ = self._effects
        margin = critical_value(self.level, math.inf) * np.sqrt(v)
        natural, weights = self.data.scale.to_natural, self._total.weights
        return pd.DataFrame(
            {
                "study": self.data.labels,
                "estimate": natural(y),
                "conf_low": natural(y - margin),
                "conf_high": natural(y + margin),
                "weight": 100 * weights / weights.sum(),
            }
        )

    def details(self) -> list[tuple[str, str]]:
        found = self.heterogeneity
        if found is None:
            return [("Heterogeneity", "not estimable from one study")]
        lines = [("Heterogeneity", q_and_i2(found))]
        if self.tau2 is not None:
            lines.append(("τ²", wording.number(self.tau2)))
        if math.isfinite(self.df):
            lines.append(("Reference", f"t distribution on {self.df:.0f} df"))
        return lines

    def notes(self) -> list[str]:
        notes, used = [], self._effects.estimable
        if not used.all():
            rule = rules.LEFT_OUT[self.data.measure]
            notes.append(f"RevMan leaves out {rule}: {self._named(~used)}.")
        if self.data.corrected.any() and not self.uses_counts:
            only = ", for the variance only" * (self.data.measure == "risk_difference")
            notes.append(
                f"RevMan adds 0.5 to each cell of {self._named(self.data.corrected)}{only}."
            )
        return notes

    def cautions(self, level: float) -> list[str]:
        cautions = sparse_warning(self.data) if self._by_estimates else []
        if self._std_error == 0:
            cautions.append(
                "The studies agree exactly, so the Hartung–Knapp interval has no width and cannot "
                "be used. Leave out hartung_knapp=True."
            )
        return cautions

    def _named(self, studies: Flags) -> str:
        return wording.name_studies(self.data.labels[i] for i in np.flatnonzero(studies))


def _with_own_correction(data: StudyData, effects: rules.StudyEffects) -> StudyData:
    """The data with RevMan's correction in place of the model's, so that reports describe it."""
    e1, n1, e0, n0 = (data.raw[name] for name in ("e1", "n1", "e0", "n0"))
    used = effects.estimable
    if data.zero_cells != DEFAULT:
        y, v = np.where(used, effects.y, data.y), np.where(used, effects.v, data.v)
        data = replace(data, y=y, v=v, zero_cells=DEFAULT)
    return replace(data, corrected=used & ((e1 == 0) | (e0 == 0) | (e1 == n1) | (e0 == n0)))
