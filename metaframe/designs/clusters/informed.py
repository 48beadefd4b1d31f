"""`InformedBayes` on dependent effects: on the clusters' means if it can be, or else on all."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.core import moderators
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.heterogeneity import heterogeneity_line
from metaframe.core.hooks import Limits, TargetTest
from metaframe.core.strategy import Route
from metaframe.core.target_fit import TargetsFit
from metaframe.data.targets import Target
from metaframe.designs.clusters import words
from metaframe.designs.clusters.clustered_fit import model_obstacle
from metaframe.designs.clusters.components import ClusteredHeterogeneity, Components
from metaframe.designs.clusters.counts import fitted_to_counts, needs_counts, with_open_sides
from metaframe.designs.clusters.data import ClusteredData
from metaframe.designs.clusters.effect_plots import effect_plots
from metaframe.designs.clusters.over_rho import rho_plots
from metaframe.designs.clusters.posterior import Posterior
from metaframe.designs.clusters.shrinkage import Cells
from metaframe.designs.clusters.two_stage import (
    TwoStage,
    TwoStageFit,
    cluster_means,
    varying_moderators,
)
from metaframe.methods.bayes.fit import central, tail_area
from metaframe.methods.bayes.strategies import InformedBayes
from metaframe.methods.pooled_variances import pooling_obstacle
from metaframe.numerics.joint_tests import ModeratorTest
from metaframe.report.blocks import Block
from metaframe.report.plots import Plot

_NAME = "Multilevel model, informed prior"
_FOR_SHRINKAGE = 64


class InformedFit(TargetsFit):
    """The multilevel model's posterior, with a field's prior on the variance over all levels."""

    data: ClusteredData
    guarantee = wording.BAYESIAN

    def __init__(self, inference: InformedBayes, data: ClusteredData, level: float) -> None:
        super().__init__(inference, data, level)
        self._prior = inference.prior_for(data.effects)
        self.uses_counts = needs_counts(data)
        fitted = fitted_to_counts if self.uses_counts else Components
        self._components = fitted(data, "REML")
        self._posterior = Posterior(self._components, self._prior)
        kind = wording.sentence_case(words.model_kind(data, "REML"))
        self.title = f"{kind}, with an informed prior"
        self.estimand = Estimand.COEFFICIENTS if data.has_moderators else Estimand.MEAN
        self.assumption = (
            f"The random effects are normal, and {words.sampling_clause(data)}. The level holds on "
            "average over reviews like those behind the prior."
        )

    def target_test(self, target: Target) -> TargetTest:
        test = self._from_posterior(target)
        return with_open_sides(test, self.data.effects, target) if self.uses_counts else test

    def _from_posterior(self, target: Target) -> TargetTest:
        contrast = target.contrast
        mean = self._posterior.of_contrast(contrast)
        test = TargetTest(mean.limit(0.5, -1), partial(tail_area, mean), partial(central, mean))
        if self._posterior.unbounded(contrast[None])[0]:
            test = TargetTest(test.estimate, lambda null, alternative: 1.0, _everything)
        if not target.is_effect:
            return test
        new = self._posterior.of_new_effects(contrast[None], self.data.effects_of(target.group))
        if new is None:
            return replace(test, prediction=_everything)

        def prediction(level: float) -> tuple[float, float]:
            tail = (1 - level) / 2
            return float(new.limits(tail, -1)[0]), float(new.limits(tail, 1)[0])

        return replace(test, prediction=prediction)

    def joint_test(self, contrasts: Floats) -> ModeratorTest | None:
        if self._posterior.unbounded(contrasts).any():
            return None
        return self._posterior.joint_test(contrasts)

    def shrinkage(self, level: float) -> pd.DataFrame:
        cells = Cells(self._components.layout)
        median, low, high = cells.averaged(self._posterior.typical_factors(_FOR_SHRINKAGE), level)
        return cells.table(median, np.full(len(median), np.nan), low, high)

    @cached_property
    def heterogeneity(self) -> ClusteredHeterogeneity:  # type: ignore[override]
        """Q among the effects, and I² and τ² over all levels by REML."""
        return self._components.heterogeneity()

    @property
    def method_name(self) -> str:
        return _NAME

    @property
    def references(self) -> tuple[str, ...]:
        return (words.MULTILEVEL_PAPER, *self._prior.references)

    def study_weights(self) -> Floats:
        return self._components.cluster_weights()

    def details(self) -> list[tuple[str, str]]:
        prior = f"{self._prior.words}; on the SD over all levels, with any split among them"
        lines = [*moderators.moderator_lines(self), ("Prior", prior)]
        if not self.data.has_moderators:
            lines.append(words.prediction_line(self))
        return [*lines, heterogeneity_line(self, " in all, by REML")]

    def extra_blocks(self) -> list[Block]:
        return moderators.term_blocks(self.anova()) if self.data.has_moderators else []

    def notes(self) -> list[str]:
        effects = self.data.effects
        zeros = words.count_notes(effects) if self.uses_counts else effects.correction_notes()
        return [*zeros, *words.data_notes(self.data)]

    def cautions(self, level: float) -> list[str]:
        return [] if self.uses_counts else words.sparse_warning(self.data.effects)

    def available_plots(self) -> dict[str, Plot]:
        return super().available_plots() | effect_plots(self) | rho_plots(self)


def _everything(level: float) -> tuple[float, float]:
    return -np.inf, np.inf


class _InformedMeansFit(TwoStageFit):
    """The clusters' means say nothing of the variation within them, so prediction needs all."""

    inference: InformedBayes

    def prediction_rule(self, target: Target) -> tuple[Fit, Limits] | None:
        if self.data.k == self.data.effects.k or model_obstacle(self.data, "REML"):
            return super().prediction_rule(target)
        new = self._of_all.test_of(target).prediction
        if new is None:
            return None

        def limits(level: float) -> tuple[float, float]:
            ends = *new(level), *self.test_of(target).interval(level)
            return min(ends), max(ends)

        return self._of_all, limits

    @cached_property
    def _of_all(self) -> InformedFit:
        return InformedFit(self.inference, self.data, self.level)


def _by_means(data: ClusteredData) -> bool:
    if data.is_crossed or varying_moderators(data) or (data.k > 1 and needs_counts(data)):
        return False
    return data.outcome_level is None or (not data.has_moderators and data.k < data.effects.k)


def _fit(strategy: InformedBayes, data: ClusteredData, level: float) -> Any:
    if _by_means(data):
        return _InformedMeansFit(strategy, data, level, strategy.fit(cluster_means(data), level))
    return InformedFit(strategy, data, level)


def _obstacle(strategy: InformedBayes, data: ClusteredData) -> str | None:
    if _by_means(data):
        return TwoStage(strategy).obstacle(data)
    general = model_obstacle(data, "REML") or pooling_obstacle(data, strategy.variances)
    return general or strategy.obstacle(data.effects)


def _methods_phrase(strategy: InformedBayes, data: ClusteredData) -> str:
    if _by_means(data):
        return TwoStage(strategy).methods_phrase(data)
    prior = strategy.prior_for(data.effects)
    return (
        f"the posterior median and central credible interval of a {words.model_kind(data, 'REML')}"
        f", whose prior for τ over all levels ({prior.words}) has {prior.expectation}"
    )


def _name_in_words(strategy: InformedBayes, data: ClusteredData) -> str:
    return strategy.name_in_words(cluster_means(data)) if _by_means(data) else _NAME


INFORMED = Route(_fit, _obstacle, _methods_phrase, _name_in_words)
