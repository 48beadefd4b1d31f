"""The strategy that gives a Cochrane review its own numbers back."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.options import check_choice
from metaframe._support.types import Flags, Floats
from metaframe.core.estimands import Estimand
from metaframe.core.heterogeneity import (
    Heterogeneity,
    describe_heterogeneity,
    estimator_phrase,
    q_and_i2,
)
from metaframe.core.normal import NormalFit, critical_value
from metaframe.core.sparse import sparse_warning
from metaframe.core.strategy import Inference, with_options
from metaframe.data.arguments import DEFAULT
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.errors import DataError, OptionError, coded
from metaframe.methods.revman import pooling as rules
from metaframe.methods.revman.pooling import (
    COUNT_MEASURES,
    LEFT_OUT,
    MEAN_MEASURES,
    pool,
    study_effects,
)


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
            self.estimand = Estimand.COMMON
            self.assumption = (
                f"Every study has the same true {data.measure_label}, and the studies are large "
                "enough for its estimate to be nearly normal."
            )
        else:
            self.estimand, self.tau2 = Estimand.MEAN, total.tau2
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

    @coded("exact-agreement")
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


_METHODS = {"MH": "Mantel–Haenszel", "IV": "inverse variance", "Peto": "Peto"}


@dataclass(frozen=True)
class RevMan(Inference[RevManFit]):
    """An analysis as Cochrane's Review Manager computes it, to reproduce a published result.

    RevMan has its own rules for zero cells, for studies that are not estimable, and for the
    standardised mean difference. They apply whatever the model says about zero cells.

    Parameters
    ----------
    method : {"MH", "IV", "Peto"}
        Mantel–Haenszel, inverse variance, or Peto's odds ratio. As in RevMan, data that are not
        counts are always pooled by inverse variance.
    random : bool
        Random effects, in place of a fixed effect. Peto's method has none.
    tau2 : {"DL", "REML"}
        With random effects, the estimator of τ². RevMan 5 has only DerSimonian and Laird's.
    hartung_knapp : bool
        With random effects, Hartung and Knapp's interval in place of Wald's.

    Examples
    --------
    >>> import metaframe as mf
    >>> counts = "risk_ratio(events_treat, n_treat, events_control, n_control) ~ 1"
    >>> fit = mf.MetaModel(counts, mf.datasets.bcg_latitude()).fit(mf.RevMan(random=True))
    >>> round(fit.estimate, 2)
    0.49
    """

    method: str = "MH"
    random: bool = False
    tau2: str = "DL"
    hartung_knapp: bool = False

    measures: ClassVar[tuple[str, ...]] = (
        *COUNT_MEASURES,
        *MEAN_MEASURES,
        "effect",
        "ratio",
        "hazard_ratio",
    )
    references: ClassVar[tuple[str, ...]] = (
        "Deeks JJ, Higgins JPT (2010). Statistical algorithms in Review Manager 5. "
        "The Cochrane Collaboration.",
    )

    def __post_init__(self) -> None:
        check_choice("method", self.method, _METHODS)
        check_choice("tau2", self.tau2, ("DL", "REML"))
        for name in ("random", "hartung_knapp"):
            if getattr(self, name) not in (True, False):
                raise OptionError(f"{name}={getattr(self, name)!r} must be True or False.")
        if self.method == "Peto" and self.random:
            raise OptionError("RevMan's Peto method has no random effects. Use 'MH' or 'IV'.")
        if not self.random and (self.tau2 != "DL" or self.hartung_knapp):
            raise OptionError("tau2= and hartung_knapp= are for random effects. Add random=True.")

    def obstacle(self, data: ModelData) -> str | None:
        if self.method == "Peto" and data.measure != "odds_ratio":
            return "Peto's method needs odds_ratio(...)"
        return super().obstacle(data)

    def fit(self, data: StudyData, level: float) -> RevManFit:
        tau2_by = self.tau2 if self.random else None
        fit = RevManFit(self, data.for_counts(), level, self.method, tau2_by, self.hartung_knapp)
        fit.title = self.name_in_words(data)
        return fit

    def name_in_words(self, data: ModelData) -> str:
        extras = ["REML"] * (self.tau2 == "REML") + ["Hartung–Knapp"] * self.hartung_knapp
        model = "random effects" if self.random else "fixed effect"
        method = wording.sentence_case(self._method_in_words(data))
        return ", ".join([method, model, *extras, "as in RevMan"])

    def methods_phrase(self, data: ModelData) -> str:
        effects = "random-effects" if self.random else "fixed-effect"
        return with_options(
            f"a {effects} model as Review Manager computes it",
            f"{self._method_in_words(data).replace(' ', '-')} method",
            estimator_phrase(self.tau2_estimator()),
            "Hartung–Knapp interval" * self.hartung_knapp,
            self._left_out(data),
        )

    def is_monotone(self, data: ModelData) -> bool:
        return True

    def tau2_estimator(self) -> str | float:
        return self.tau2 if self.random else 0

    def _left_out(self, data: Any) -> str:
        if data.as_studies is None or data.measure not in LEFT_OUT:
            return ""
        n = int((~study_effects(data.measure, data.for_counts().raw).estimable).sum())
        return f"{wording.count(n)} left out as not estimable" * bool(n)

    def _method_in_words(self, data: ModelData) -> str:
        return _METHODS[self.method if data.measure in COUNT_MEASURES else "IV"]
