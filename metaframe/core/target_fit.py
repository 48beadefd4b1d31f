"""Fits of several targets, and one of those as a result of its own."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from operator import itemgetter
from typing import Any, Self

import pandas as pd

from metaframe._support.types import Alternative, Floats, Ints
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.follow_ups import follow_up
from metaframe.core.hooks import Limits, TableNote, TargetTest
from metaframe.core.normal import NormalFit
from metaframe.core.views.summary import (
    finding_of,
    normal_study_table,
    prediction_lines,
    tables_in_report,
)
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.report.page import Page


class TargetsFit(Fit):
    """A fit of several targets. A subclass defines `target_test`, and the rest follows."""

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

    @property
    def _first(self) -> TargetTest:
        return self.test_of(self.data.targets[0])


@dataclass(frozen=True, eq=False, repr=False)
class TargetData(ModelData):
    """A model's data, seen as estimating some of its targets alone."""

    whole: ModelData
    chosen: tuple[Target, ...]

    @classmethod
    def of(cls, whole: ModelData, targets: tuple[Target, ...]) -> Self:
        """The view of these targets."""
        shared = {field.name: getattr(whole, field.name) for field in fields(ModelData)}
        scale, label = targets[0].scale, targets[0].label
        if whole.lists_coefficients and scale.name != whole.scale.name and "coefficient" in label:
            label += f", on the {whole.scale.name} scale"
        own: dict[str, Any] = {"scale": scale, "measure_label": label}
        return cls(**(shared | own), whole=whole, chosen=targets)

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        return self.chosen

    def combine(self, name: str, weights: Sequence[float], targets: Sequence[Target]) -> Target:
        return self.whole.combine(name, weights, targets)

    @property
    def row_studies(self) -> Ints:
        return self.whole.row_studies

    @cached_property
    def study_numbers(self) -> Ints:
        return self.whole.study_numbers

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

    def direct_studies(self, target: Target) -> Ints:
        return self.whole.direct_studies(target)

    def studies_behind(self, target: Target) -> Ints:
        return self.whole.studies_behind(target)

    def direct_participants(self, target: Target) -> float | None:
        return self.whole.direct_participants(target)

    def control_risks(self) -> Floats | None:
        return self.whole.target_control_risks(self.chosen[0])

    def size_facts(self) -> list[tuple[str, str]]:
        return self.whole.size_facts()

    def facts(self) -> list[tuple[str, str]]:
        if not self.has_one_target:
            return self.whole.facts()
        return [*self.whole.facts(), ("Target", self.chosen[0].name)]


class TargetFit(TargetsFit):
    """Some targets of a fit as an ordinary result: ``fit[name]``, a contrast, or groups' means.

    Attributes
    ----------
    target : Target
        The first, which is the only one of ``fit[name]``.
    """

    def __init__(
        self, whole: Fit, targets: tuple[Target, ...], question: Callable[[Fit], Fit], title: str
    ) -> None:
        super().__init__(whole.inference, whole.data, whole.level)
        self._whole, self._question, self.asked = whole, question, whole.asked
        self.target, self.data = targets[0], TargetData.of(whole.data, targets)
        self.title = f"{whole.title or whole.inference.label}: {title}"
        self.estimand = self.target.label
        if self.target.is_effect:
            of_coefficients = whole.estimand == Estimand.COEFFICIENTS
            self.estimand = Estimand.MEAN if of_coefficients else whole.estimand
        self.guarantee, self.assumption = whole.guarantee, whole.assumption
        self.monotone, self.uses_counts = whole.monotone, whole.uses_counts
        self.pvalue_points = whole.pvalue_points
        self.tau2 = self._first.tau2

    @property
    def df(self) -> float:
        """Degrees of freedom of its t test: infinite for a z test, and NaN for any other."""
        return self._first.df

    @property
    def whole(self) -> Fit:
        return self._whole

    @property
    def heterogeneity(self) -> Any:
        if self.data.has_one_target:
            return self._whole.heterogeneity_about(self.target)
        return self._whole.heterogeneity

    @property
    def method_name(self) -> str:
        return self._whole.method_name

    @property
    def references(self) -> tuple[str, ...]:
        return self._whole.references

    def target_test(self, target: Target) -> TargetTest:
        return self._whole.test_of(target)

    def prediction_rule(self, target: Target) -> tuple[Fit, Limits] | None:
        return self._whole.prediction_rule(target)

    def target_rows(self, targets: Sequence[Target]) -> list[tuple[Any, ...]]:
        return self._whole.target_rows(targets)

    def target_table(self, targets: Sequence[Target], level: float) -> Floats:
        return self._whole.target_table(targets, level)

    def same_question(self, other: Fit) -> Fit:
        return self._question(other)

    def study_table(self) -> pd.DataFrame:
        data = self._whole.data
        found = [(each, data.kind.target_studies(data, each)) for each in self.data.targets]
        if all(studies is None for _, studies in found):
            return self._whole.study_table()
        tables = {each.name: self._table_of(each, studies) for each, studies in found}
        if self.data.has_one_target:
            return tables[self.target.name]
        return pd.concat(tables, names=["target"]).reset_index("target").reset_index(drop=True)

    def _table_of(self, target: Target, studies: StudyData | None) -> pd.DataFrame:
        if studies is None:
            return self._whole.study_table()
        test = self.test_of(target)
        own = NormalFit(self.inference, studies, self.level, test.estimate, test.std_error)
        own.tau2 = test.tau2
        return normal_study_table(own)

    def details(self) -> list[tuple[str, str]]:
        return prediction_lines(self)

    def notes(self) -> list[str]:
        return [note for note in self._whole.notes() if not isinstance(note, TableNote)]

    def cautions(self, level: float) -> list[str]:
        return self._whole.cautions(level)

    def _page(self) -> Page:
        return replace(
            self._whole._page(),
            summary=self.summary(),
            finding=finding_of(self),
            results=tables_in_report(self),
        )


@follow_up
def __getitem__(fit: Fit, name: str) -> Fit:
    """One target as an ordinary result, with its own estimate, interval and p-value."""
    target = fit.data.target(name)
    if fit.data.has_one_target and target.name == fit.term:
        return fit
    made = vars(fit).setdefault("_target_fits", {})
    if name not in made:
        made[name] = TargetFit(fit.whole, (target,), follow(fit, itemgetter(name)), target.name)
    return made[name]


def follow(fit: Fit, question: Callable[[Fit], Fit]) -> Callable[[Fit], Fit]:
    """From a refit of the whole model to the answer that `question` gets from its `fit`."""
    return question if fit.whole is fit else partial(_in_turn, fit.same_question, question)


def _in_turn(first: Callable[[Fit], Fit], second: Callable[[Fit], Fit], whole: Fit) -> Fit:
    return second(first(whole))


def _error_and_statistic(test: TargetTest, target: Target) -> tuple[float, float]:
    return test.std_error, math.nan if target.null is None else test.statistic
