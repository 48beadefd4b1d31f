"""Fits of several targets, and one of those as a result of its own."""

import math
from abc import abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Alternative, Floats, Ints
from metaframe.core.fit import Fit, TargetTest, follow_up
from metaframe.core.views.summary import finding_of
from metaframe.data.base import ModelData
from metaframe.data.targets import Target
from metaframe.errors import NotApplicableError
from metaframe.report.page import Page


class TargetsFit(Fit):
    """A fit of several targets. A subclass defines `target_test`, and the rest follows."""

    predicts = True

    @abstractmethod
    def target_test(self, target: Target) -> TargetTest:
        """The inference on one target."""

    def analysis_estimate(self) -> float:
        return self._first.estimate

    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        return self._first.pvalue(null, alternative)

    def analysis_interval(self, level: float) -> tuple[float, float]:
        return self._first.interval(level)

    def error_and_statistic(self) -> tuple[float, float]:
        return _error_and_statistic(self._first, self.data.targets[0])

    def coefficient_rows(self) -> list[tuple[Any, ...]]:
        if self.data.has_one_target:
            return super().coefficient_rows()
        return [self[name].coefficient_rows()[0] for name in self.targets]

    @property
    def _first(self) -> TargetTest:
        return self.target_test(self.data.targets[0])


@dataclass(frozen=True, eq=False, repr=False)
class TargetData(ModelData):
    """A model's data, seen as estimating one of its targets alone."""

    whole: ModelData
    chosen: Target

    @classmethod
    def of(cls, whole: ModelData, target: Target) -> Self:
        """The view of one target."""
        shared = {field.name: getattr(whole, field.name) for field in fields(ModelData)}
        own: dict[str, Any] = {"scale": target.scale, "measure_label": target.label}
        return cls(**(shared | own), whole=whole, chosen=target)

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        return (self.chosen,)

    @property
    def row_studies(self) -> Ints:
        return self.whole.row_studies

    @property
    def size_in_words(self) -> str:
        return self.whole.size_in_words

    def take(self, studies: Ints) -> Self:
        return self.of(self.whole.take(studies), self.chosen)

    def study_effects(self) -> tuple[Floats, Floats]:
        return self.whole.study_effects()

    def display_columns(self) -> dict[str, list[str]]:
        return self.whole.display_columns()

    @property
    def n_participants(self) -> float | None:
        return self.whole.n_participants

    def control_risks(self) -> Floats | None:
        return self.whole.target_control_risks(self.chosen)

    def size_facts(self) -> list[tuple[str, str]]:
        return self.whole.size_facts()

    def facts(self) -> list[tuple[str, str]]:
        return [*self.whole.facts(), ("Target", self.chosen.name)]


class TargetFit(Fit):
    """One target of a fit, as ``fit[name]`` gives it: an ordinary result with one effect.

    Attributes
    ----------
    target : Target
    df : float
        Degrees of freedom of its t test: infinite for a z test, and NaN for any other.
    """

    def __init__(self, whole: Fit, target: Target) -> None:
        super().__init__(whole.inference, whole.data, whole.level)
        self._whole, self.target, self.data = whole, target, TargetData.of(whole.data, target)
        self.title = f"{whole.title or whole.inference.label}: {target.name}"
        self.estimand = target.label
        if target.is_effect:
            self.estimand = "mean effect" if whole.data.lists_coefficients else whole.estimand
        self.guarantee, self.assumption = whole.guarantee, whole.assumption
        self.monotone, self.uses_counts = whole.monotone, whole.uses_counts
        self.tau2, self.df = self._test.tau2, self._test.df
        self.pvalue_points = whole.pvalue_points

    def __getstate__(self) -> dict[str, Any]:
        # A test holds closures, which cannot be pickled. It is made again on first use.
        return {name: value for name, value in vars(self).items() if name != "_test"}

    @cached_property
    def _test(self) -> TargetTest:
        return self._whole.target_test(self.target)

    @property
    def whole(self) -> Fit:
        return self._whole

    @property
    def heterogeneity(self) -> Any:
        return self._whole.heterogeneity

    @property
    def method_name(self) -> str:
        return self._whole.method_name

    @property
    def references(self) -> tuple[str, ...]:
        return self._whole.references

    def prediction_interval(self, level: float | None = None) -> tuple[float, float]:
        """Where this target's true value in a new study should lie, on the natural scale.

        Parameters
        ----------
        level : float, optional
            The default is the fit's own level.

        Returns
        -------
        tuple of float
        """
        if self._test.prediction is None:
            raise NotApplicableError(
                f"This fit gives '{self.target.name}' no variance between studies, so it has no "
                "prediction interval. Use conf_int(), or the whole fit's predict()."
            )
        limits = self._test.prediction(self._level_or_own(level))
        low, high = self.data.scale.to_natural(limits)
        return float(low), float(high)

    def analysis_estimate(self) -> float:
        return self._test.estimate

    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        return self._test.pvalue(null, alternative)

    def analysis_interval(self, level: float) -> tuple[float, float]:
        return self._test.interval(level)

    def error_and_statistic(self) -> tuple[float, float]:
        return _error_and_statistic(self._test, self.target)

    def study_table(self) -> pd.DataFrame:
        return self._whole.study_table()

    def details(self) -> list[tuple[str, str]]:
        if self._test.prediction is None or not self.tau2:
            return []
        limits, level = wording.interval(*self.prediction_interval()), wording.percent(self.level)
        return [("Prediction interval", f"{limits} ({level}, a new study's true effect)")]

    def notes(self) -> list[str]:
        return self._whole.notes()

    def cautions(self, level: float) -> list[str]:
        return self._whole.cautions(level)

    def _page(self) -> Page:
        return replace(self._whole._page(), summary=self.summary(), finding=finding_of(self))


@follow_up
def __getitem__(fit: Fit, name: str) -> Fit:
    """One target as an ordinary result, with its own estimate, interval and p-value."""
    target = fit.data.target(name)
    if fit.data.has_one_target and target.name == fit.term:
        return fit
    made = vars(fit).setdefault("_target_fits", {})
    if name not in made:
        made[name] = TargetFit(fit, target)
    return made[name]


def _error_and_statistic(test: TargetTest, target: Target) -> tuple[float, float]:
    return test.std_error, math.nan if target.null is None else test.statistic
