"""The two-stage analysis of participant data, with every target of the formula."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.types import Alternative, Floats
from metaframe.core import moderators
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.heterogeneity import Heterogeneity
from metaframe.core.hooks import Limits, TableNote, TargetTest
from metaframe.core.strategy import Inference, check_strategy, run
from metaframe.core.target_fit import TargetsFit
from metaframe.core.views.summary import further_targets, prediction_lines
from metaframe.data.base import ModelData
from metaframe.data.targets import Target
from metaframe.designs.advice import recommend
from metaframe.designs.participants import second_stage
from metaframe.designs.participants.data import ParticipantData
from metaframe.designs.participants.mixed_fit import with_other_coefficients
from metaframe.designs.participants.second_stage import Stage
from metaframe.designs.participants.views import interaction_lines
from metaframe.errors import DataError, NotAvailableError, code_of
from metaframe.numerics.joint_tests import ModeratorTest
from metaframe.report.blocks import Block
from metaframe.report.plots import Plot

_BURKE = (
    "Burke DL, Ensor J, Riley RD (2017). Meta-analysis using individual participant data: "
    "one-stage and two-stage approaches, and why they may differ. Statistics in Medicine "
    "36:855–875."
)
_OPPOSITE: dict[Alternative, Alternative] = {
    "less": "greater",
    "greater": "less",
    "two-sided": "two-sided",
}
# What only a model of all the participants at once has.
_OF_ONE_STAGE = ("sigma2", "random_covariance", "mixedlm")


@dataclass(frozen=True)
class ByTrial(Inference["ByTrialFit"]):
    """A regression in each trial, then a meta-analysis of the trials' own results.

    The treatment's effect, each interaction and each subgroup's effect is pooled by itself, so
    each has its own variance between trials, and each compares people of the same trial only.

    Parameters
    ----------
    pool : Inference, optional
        The strategy for the second stage. The default is the one recommended for the trials'
        results, as ``model.two_stage().fit()`` has.

    Examples
    --------
    >>> import metaframe as mf
    >>> people = mf.datasets.periodontal().dropna(subset="depth")
    >>> model = mf.MetaModel("depth ~ C(clinic) + treated + (0 + treated | clinic)", people)
    >>> model.fit(mf.ByTrial(mf.HartungKnapp())).estimate < 0
    True
    """

    pool: Inference | None = None

    measures: ClassVar[tuple[str, ...]] = ("participants", "participants' events")
    follows_routes: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.pool is not None:
            check_strategy(self.pool)

    @property
    def label(self) -> str:
        return f"ByTrial({'' if self.pool is None else self.pool.label})"

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        return (cls(),)

    def obstacle(self, data: ModelData) -> str | None:
        if not isinstance(data, ParticipantData):
            return "it needs participant data"
        return two_stage_obstacle(self.pool, data)

    def fit(self, data: ParticipantData, level: float) -> "ByTrialFit":
        return ByTrialFit(self, data, level, self.pool)

    def name_in_words(self, data: Any) -> str:
        studies = main_stage(data).studies
        pool = self.pool or recommend(studies).strategy
        return f"{pool.name_in_words(studies) or pool.label}, in two stages"

    def methods_phrase(self, data: Any) -> str:
        studies = main_stage(data).studies
        pool = self.pool or recommend(studies).strategy
        return f"a two-stage analysis, with {pool.methods_phrase(studies) or pool.label}"

    def is_monotone(self, data: Any) -> bool:
        if self.obstacle(data) is not None:
            return False
        studies = main_stage(data).studies
        return (self.pool or recommend(studies).strategy).is_monotone(studies)


def main_stage(data: ParticipantData) -> Stage:
    """That of the treatment's own coefficient."""
    if "_main_stage" not in vars(data):
        stage = second_stage.stage_of(data, np.eye(len(data.structure.bases))[0])
        vars(data)["_main_stage"] = second_stage.named(stage, data.targets[0].name)
    return vars(data)["_main_stage"]


def two_stage_obstacle(pool: Inference | None, data: ParticipantData) -> str | None:
    """Why the trials' own effects cannot be pooled, by this strategy or by any."""
    if mixed := data.modifiers.mixed:
        return (
            f"'{mixed[0]}' mixes the evidence within and across trials, which only a one-stage "
            "model can do"
        )
    try:
        studies = main_stage(data).studies
    except DataError as error:
        return str(error).rstrip(".")
    return None if pool is None else pool.obstacle(studies)


class ByTrialFit(TargetsFit):
    """The trials' own results, pooled for each target.

    The covariates' coefficients, the residuals and the variance components are those of the
    one-stage model of the same formula.

    Attributes
    ----------
    second_stage : Fit
        The meta-analysis of the trials' treatment effects.
    tau2 : float or None
        The variance of those effects between trials.
    """

    data: ParticipantData

    def __init__(
        self, inference: Inference, data: ParticipantData, level: float, pool: Inference | None
    ) -> None:
        super().__init__(inference, data, level)
        self._pool = pool
        stage = main_stage(data)
        self.second_stage = pooled = self._pooled(stage)
        self._stages = {np.eye(len(data.structure.bases))[0].tobytes(): (stage, pooled)}
        self.title = f"Two-stage analysis of participants. {pooled.title or pooled.method_name}"
        self.estimand = pooled.estimand
        if pooled.estimand == Estimand.COEFFICIENTS:
            self.estimand = Estimand.MEAN
        self.guarantee = pooled.guarantee
        if pooled.guarantee == wording.EXACT and not pooled.uses_counts:
            # The trials' variances are estimates.
            self.guarantee = wording.APPROXIMATE
        self.assumption = pooled.assumption
        self.tau2 = pooled.tau2
        self.monotone = pooled.monotone
        self.pvalue_points = pooled.pvalue_points
        self.monte_carlo_draws = pooled.monte_carlo_draws

    def target_test(self, target: Target) -> TargetTest:
        pooled, inner, factor = self._located(target)
        return _rescaled(pooled.test_of(inner), factor)

    def prediction_rule(self, target: Target) -> tuple[Fit, Limits] | None:
        pooled, inner, factor = self._located(target)
        rule = pooled.prediction_rule(inner)
        return None if rule is None else (rule[0], partial(_limits_times, rule[1], factor))

    def joint_test(self, contrasts: Floats) -> ModeratorTest | None:
        data = self.data
        weights = contrasts[:, data.modifiers.positions]
        if len(weights) == 1 or moderators.columns_of(weights) is None:
            return None
        places = np.flatnonzero(weights.any(axis=0))
        across = places[data.structure.base_of[places] == 0]
        tests = []
        if len(across):
            stage = main_stage(data)
            found = [stage.target_for(np.eye(weights.shape[1])[j], "") for j in across]
            rows = np.array([target.contrast for target, _ in found])
            tests.append(moderators.joint_test_of(self.second_stage, rows))
        if len(across) == len(places):
            return tests[0]
        p_values = [test.p_value for test in tests]
        for at in data.modifiers.design.terms.values():
            if len(inside := np.setdiff1d(np.intersect1d(at, places), across)):
                p_values += self._p_values(second_stage.comparisons(data, inside))
        ordered = np.sort(p_values)
        p = float((ordered * len(ordered) / np.arange(1, len(ordered) + 1)).min())
        statistic = float(special.chdtri(len(places), p))
        return ModeratorTest(statistic, len(places), math.inf, p, "Simes's test of the comparisons")

    def explained_share(self) -> float | None:
        return self.second_stage.r2

    def shrinkage(self, level: float) -> pd.DataFrame | None:
        found = self.second_stage.lender(lambda each: each.shrinkage(level))
        if found is None:
            return None
        method = moderators.borrowed_name(self.second_stage, found[0])
        return found[1].assign(method=method) if method else found[1]

    @property
    def targets(self) -> tuple[str, ...]:
        """The treatment, then its interactions."""
        return tuple(target.name for target in self.data.every_target)

    def coefficient_rows(self) -> list[tuple[Any, ...]]:
        return [self._row_of(target) for target in self.data.every_target]

    def tidy(self, transform: bool = False) -> pd.DataFrame:
        """The treatment and its interactions, then the one-stage model's other coefficients."""
        table = super().tidy(transform)
        if not self.data.covariate_headers or self._one_stage is None:
            return table
        return with_other_coefficients(self, table, self._one_stage, transform)

    @property
    def heterogeneity(self) -> Heterogeneity | None:
        """Q, I² and τ² of the trials' treatment effects."""
        return self.second_stage.heterogeneity

    def heterogeneity_about(self, target: Target) -> Heterogeneity | None:
        return self._located(target)[0].heterogeneity

    @property
    def references(self) -> tuple[str, ...]:
        return (*self.second_stage.references, _BURKE)

    @property
    def model_in_words(self) -> str:
        """The first stage, as sentences for a methods paragraph."""
        return " ".join(self.second_stage.data.first_stage)

    @property
    def warnings(self) -> list[str]:
        own = [text for text in super().warnings if code_of(text) != "no-own-effect"]
        return list(dict.fromkeys([*main_stage(self.data).studies.warnings, *own]))

    @property
    def resid(self) -> pd.Series:
        """Each participant's residual in a linear one-stage model; else each trial's, by label."""
        fit = self._with_residuals
        if fit is self.second_stage:
            return fit.resid.set_axis(pd.Index(fit.data.labels, name="study"))
        return fit.resid

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted values that go with `resid`."""
        return self._with_residuals.fittedvalues.set_axis(self.resid.index)

    def study_weights(self) -> Floats:
        weights = np.zeros(self.data.k)
        weights[self.second_stage.data.rows] = self.second_stage.study_weights()
        return weights

    def study_table(self) -> pd.DataFrame:
        if self.second_stage.data.measure != "odds_ratio":
            return super().study_table()
        own = self.second_stage.study_table().set_index("study")
        return own.reindex(pd.Index(self.data.labels, name="study")).reset_index()

    def available_plots(self) -> dict[str, Plot]:
        own = super().available_plots()
        borrowed = self.second_stage.available_plots()
        borrowed.pop("bubble", None)
        if self.second_stage.data.has_moderators:
            # The trials share no one effect, so each is drawn beside its own fitted value.
            own["forest"] = borrowed["forest"]
        if self.data.regression == "linear" and self._has_one_stage:
            residuals = partial(self._draw_of_one_stage, "residuals")
            own["residuals"] = Plot("Residuals of the one-stage model", residuals)
        return own | {kind: plot for kind, plot in borrowed.items() if kind not in own}

    def details(self) -> list[tuple[str, str]]:
        lines = self.second_stage.details()
        if self.second_stage.data.has_moderators:
            lines = [line for line in lines if line[0] != "Moderators"] + prediction_lines(self)
        if (pooled := self.second_stage.data.k) < self.data.k:
            lines = [("Studies pooled", f"{pooled:,} of the {self.data.k:,}"), *lines]
        return [*lines, *interaction_lines(self), ("First stage", self.model_in_words)]

    def extra_blocks(self) -> list[Block]:
        return further_targets(self, "Interaction")

    def notes(self) -> list[str]:
        return [note for note in self.second_stage.notes() if not isinstance(note, TableNote)]

    def cautions(self, level: float) -> list[str]:
        return self.second_stage.cautions(level)

    def __getattr__(self, name: str) -> Any:
        if name in _OF_ONE_STAGE and self._one_stage is not None:
            return getattr(self._one_stage, name)
        return super().__getattr__(name)  # type: ignore[misc]

    @property
    def _has_one_stage(self) -> bool:
        return self.data.nesting is None

    @cached_property
    def _one_stage(self) -> Fit | None:
        """The companion that fits all the participants at once, if the data allow one."""
        if not self._has_one_stage:
            return None
        found = self.lender(lambda each: None if isinstance(each, ByTrialFit) else each)
        return None if found is None else found[0]

    @property
    def _with_residuals(self) -> Fit:
        if self.data.regression == "linear" and not self.data.completions and self._one_stage:
            return self._one_stage
        return self.second_stage

    def _draw_of_one_stage(self, kind: str, ax: Any) -> Any:
        if self._one_stage is None or kind not in self._one_stage.plot_kinds:
            raise NotAvailableError("These data have no one-stage residuals. Use study_table().")
        return self._one_stage.plot(kind, ax)

    def _pooled(self, stage: Stage) -> Fit:
        if self._pool is not None:
            return run(self._pool, stage.studies, self.level)
        studies = stage.studies
        if self.data.residual == "study":
            # A variance that rests on one trial alone is taken at its posterior mean.
            df = np.array([self.data.own_effects[i].df for i in studies.rows])
            studies = replace(studies, v=studies.v * (1 + 2 / np.fmax(df - 2, 1)))
        return run(recommend(studies).strategy, studies, self.level)

    def _located(self, target: Target) -> tuple[Fit, Target, float]:
        """The second stage that tests a target, its target there, and the factor between them."""
        weights = target.contrast[self.data.modifiers.positions]
        own = second_stage.within_trials(self.data, weights)
        if own.tobytes() not in self._stages:
            stage = second_stage.stage_of(self.data, own)
            self._stages[own.tobytes()] = stage, self._pooled(stage)
        stage, pooled = self._stages[own.tobytes()]
        return pooled, *stage.target_for(weights, target.name)

    def _p_values(self, contrasts: Floats) -> list[float]:
        found = []
        for row in contrasts:
            contrast = self.data.on_design(row)
            target = Target("", contrast, self.data.scale, "contrast", is_effect=False)
            try:
                found.append(self.test_of(target).pvalue(0.0, "two-sided"))
            except DataError:
                # No trial has both of these groups.
                found.append(1.0)
        return found


def _limits_times(limits: Limits, factor: float, level: float) -> tuple[float, float]:
    low, high = sorted(factor * limit for limit in limits(level))
    return low, high


def _rescaled(test: TargetTest, factor: float) -> TargetTest:
    """The test of a multiple of the target."""
    if math.isclose(factor, 1):
        return test
    original: Callable[[float, Alternative], float] = test.pvalue

    def pvalue(null: float, alternative: Alternative) -> float:
        return original(null / factor, alternative if factor > 0 else _OPPOSITE[alternative])

    return replace(
        test,
        estimate=factor * test.estimate,
        pvalue=pvalue,
        interval=partial(_limits_times, test.interval, factor),
        std_error=abs(factor) * test.std_error,
        statistic=math.copysign(1, factor) * test.statistic,
        tau2=None if test.tau2 is None else factor**2 * test.tau2,
        prediction=test.prediction and partial(_limits_times, test.prediction, factor),
    )
