"""The strategy that gives a Cochrane review its own numbers back."""

from dataclasses import dataclass
from typing import ClassVar

from metaframe._support import wording
from metaframe._support.options import check_choice
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.errors import OptionError
from metaframe.inference.base import Inference
from metaframe.inference.heterogeneity import estimator_phrase
from metaframe.inference.phrases import with_options
from metaframe.inference.revman.effects import (
    COUNT_MEASURES,
    LEFT_OUT,
    MEAN_MEASURES,
    study_effects,
)
from metaframe.inference.revman.revman_fit import RevManFit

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

    measures: ClassVar[tuple[str, ...]] = (*COUNT_MEASURES, *MEAN_MEASURES, "effect", "ratio")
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

    def _left_out(self, data: ModelData) -> str:
        if not isinstance(data, StudyData) or data.measure not in LEFT_OUT:
            return ""
        n = int((~study_effects(data.measure, data.for_counts().raw).estimable).sum())
        return f"{wording.count(n)} left out as not estimable" * bool(n)

    def _method_in_words(self, data: ModelData) -> str:
        return _METHODS[self.method if data.measure in COUNT_MEASURES else "IV"]
