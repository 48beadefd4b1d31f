"""The fit of a multilevel or multivariate model, and what each strategy does with it."""

import math
from functools import cached_property
from typing import Any

import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe._support.wording import count
from metaframe.core.estimands import Estimand
from metaframe.core.heterogeneity import heterogeneity_line
from metaframe.core.hooks import LogLikelihood
from metaframe.core.moderators import r2_lines
from metaframe.core.normal import critical_value
from metaframe.core.strategy import Inference, Route
from metaframe.data.targets import Target
from metaframe.designs.clusters import words
from metaframe.designs.clusters.components import ESTIMATORS, ClusteredHeterogeneity, Components
from metaframe.designs.clusters.data import ClusteredData
from metaframe.designs.clusters.effect_plots import effect_plots
from metaframe.designs.clusters.likelihood import regress
from metaframe.designs.clusters.over_rho import rho_plots
from metaframe.designs.clusters.regression_fit import RegressionFit
from metaframe.designs.clusters.shrinkage import Cells
from metaframe.designs.clusters.standard_errors import (
    ClusterRobust,
    ModelBased,
    Reference,
    Sandwich,
)
from metaframe.errors import NotApplicableError, coded
from metaframe.report.blocks import Block
from metaframe.report.plots import Plot

# The summary leaves out the profile intervals of a covariance matrix with more outcomes.
_MOST_PROFILED = 3
# And those of crossed levels with more groups, which take seconds each.
_MOST_IN_FULL = 150


class ClusteredFit(RegressionFit):
    """Dependent effects, fitted by `Wald`, `HartungKnapp` or `Robust`.

    Attributes
    ----------
    tau2 : float or None
        The variance of a true effect, over all levels; None where it differs by outcome.
    """

    data: ClusteredData

    def __init__(
        self, inference: Inference, data: ClusteredData, level: float, tau2: str | float, test: str
    ) -> None:
        self._estimator = tau2
        self._components = self._fit_components(data, tau2)
        layout, factors = self._components.layout, self._components.factors
        regression, n_coefficients = regress(layout, factors), len(data.design.columns)
        reference: Reference = (
            ClusterRobust(Sandwich(layout, factors, regression))
            if test == words.ROBUST
            else ModelBased(
                n_coefficients, data.fewest_groups - n_coefficients if test == words.T else math.inf
            )
        )
        super().__init__(inference, data, level, data, regression, reference)
        self._by_outcome = data.outcome_level
        self._shrinkage_df = self.df if test == words.T else math.inf
        self.tau2 = None if self._by_outcome else float(self._components.totals[0])
        self.title = words.title(data, tau2, test)
        self.assumption = words.assumption(data, tau2, test)
        self.estimand = Estimand.COMMON if tau2 == 0 else Estimand.MEAN
        if data.has_moderators:
            self.estimand = Estimand.COEFFICIENTS

    def _fit_components(self, data: ClusteredData, tau2: str | float) -> Components:
        return Components(data, tau2)

    def component_table(self) -> pd.DataFrame:
        """The table of `variance_components`."""
        return self._profiled.copy()

    @cached_property
    def heterogeneity(self) -> ClusteredHeterogeneity:  # type: ignore[override]
        """Q among the effects, and I² and τ² over all levels."""
        return self._components.heterogeneity()

    @property
    def references(self) -> tuple[str, ...]:
        multivariate = self._by_outcome and not self._by_outcome.uncorrelated
        model = words.MULTIVARIATE_PAPER if multivariate else words.MULTILEVEL_PAPER
        robust = isinstance(self._reference, ClusterRobust)
        return (model, *(self.inference.references if robust else ()))

    def worst_coverage(self, *args: Any, **options: Any) -> Any:
        """Refuse, since that calculation is for independent studies."""
        raise NotApplicableError(
            "worst_coverage() needs independent studies. Fit model.two_stage() first."
        )

    def log_likelihood(self) -> LogLikelihood:
        return self._components.log_likelihood()

    def explained_share(self) -> float:
        return self._explained_share

    def shrinkage(self, level: float) -> pd.DataFrame:
        cells = Cells(self._components.layout)
        centre, error = cells.predicted(self._components.factors)
        margin = critical_value(level, self._shrinkage_df) * error
        return cells.table(centre, error, centre - margin, centre + margin)

    def study_weights(self) -> Floats:
        return self._components.cluster_weights()

    def available_plots(self) -> dict[str, Plot]:
        return {**super().available_plots(), **effect_plots(self), **rho_plots(self)}

    def extra_blocks(self) -> list[Block]:
        blocks = super().extra_blocks()
        if not self._components.estimated:
            return blocks
        many = self._by_outcome and len(self._by_outcome.outcome_names) > _MOST_PROFILED
        if many or getattr(self.data, "n_full", 0) > _MOST_IN_FULL:
            return blocks + words.component_blocks(self._components.table(None), None)
        return blocks + words.component_blocks(self._profiled, self.level)

    def notes(self) -> list[str]:
        notes = [*self._zero_notes(), *words.data_notes(self.data)]
        if self._components.estimated:
            notes += words.boundary_notes(self._components.table(None))
        return notes

    @coded("variance-components")
    def cautions(self, level: float) -> list[str]:
        found = super().cautions(level)
        if not self.uses_counts:
            found += words.sparse_warning(self._effects)
        if lost := [f"'{name}'" for name in self._components.confounded]:
            found.append(
                f"The moderators give every group of {wording.listing(lost)} its own mean, so "
                "that variance cannot be estimated and was set to 0. Remove the moderator or the "
                "random term."
            )
        if not self._components.converged:
            found.append(
                "The search for the variance components did not settle, so they may be inexact. "
                "Use fewer levels or outcomes, and check for extreme variances."
            )
        return found

    def _zero_notes(self) -> list[str]:
        return self._effects.correction_notes()

    @cached_property
    def _profiled(self) -> pd.DataFrame:
        return self._components.table(self.level)

    @cached_property
    def _explained_share(self) -> float:
        return self._components.explained_share()

    def _heterogeneity_lines(self) -> list[tuple[str, str]]:
        return [heterogeneity_line(self, " in all"), *r2_lines(self)]

    def _variance_about(self, target: Target) -> float | None:
        if not target.is_effect:
            return None
        if self.tau2 is not None:
            return self.tau2
        return float(self._components.totals[self.data.effects_of(target.group)].mean())


def model_obstacle(data: ClusteredData, tau2: str | float) -> str | None:
    """Why no model can be fitted to these clusters with this estimator, as a clause."""
    if tau2 not in ESTIMATORS:
        return "dependent effects are fitted with tau2='REML', 'ML' or 0"
    if data.k < 2:
        return "it needs at least 2 clusters, not 1"
    return None if data.effects.residual_df > 0 else "it needs more effects than coefficients"


def model_based_route(t_test: bool) -> Route:
    """What `Wald`, or with a t test `HartungKnapp`, does with dependent effects."""
    test = words.T if t_test else words.WALD

    def obstacle(strategy: Any, data: ClusteredData) -> str | None:
        if t_test and strategy.modified:
            return "with dependent effects nothing is rescaled, so leave out modified="
        found = model_obstacle(data, strategy.tau2)
        if found is None and t_test and (k := data.fewest_groups) <= len(data.design.columns):
            return f"it needs more clusters than coefficients, not {count(k, *data.unit)}"
        return found

    return Route(
        lambda strategy, data, level: ClusteredFit(strategy, data, level, strategy.tau2, test),
        obstacle,
        lambda strategy, data: words.methods_phrase(data, strategy.tau2, test),
        (lambda strategy, data: words.short_name(strategy.tau2, test)) if t_test else None,
    )
