"""What every fit of a network has, whatever its strategy."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.core import moderators
from metaframe.core.estimands import Estimand
from metaframe.core.heterogeneity import (
    ESTIMATORS,
    Heterogeneity,
    describe_heterogeneity,
    estimate_tau2,
    weighted_regression,
)
from metaframe.core.normal import critical_value
from metaframe.core.target_fit import TargetsFit
from metaframe.data.targets import Target
from metaframe.designs.networks.components import RUCKER
from metaframe.designs.networks.data import NetworkData
from metaframe.designs.networks.posterior import GridPosterior, at_known_tau, posterior_of_estimates
from metaframe.methods.priors import Prior

_LU = (
    "Lu G, Ades AE (2004). Combination of direct and indirect evidence in mixed treatment "
    "comparisons. Statistics in Medicine 23:3105–3124."
)


class BaseNetworkFit(TargetsFit):
    """A network's fit, as its league, ranks and checks see it.

    Attributes
    ----------
    tau_prior : Prior or None
        The prior by which ranks and checks allow for the uncertainty in τ. With None, they take it
        as known, as the strategy does.
    pairs_at_once : int
        How many comparisons to give `comparison_table` in one call.
    normal : tuple or None
        The coefficients, their covariance and degrees of freedom, if its tests are z or t tests.
    evidence : pandas.DataFrame or None
        Each comparison's direct and indirect evidence, once something has asked for it.
    """

    data: NetworkData
    estimand: str = Estimand.MEAN
    tau_prior: Prior | None = None
    pairs_at_once = 1
    normal: tuple[Floats, Floats, float] | None = None
    evidence: pd.DataFrame | None = None

    @cached_property
    def posterior(self) -> GridPosterior:
        """The coefficients' joint distribution."""
        rows = self.data.regression_rows
        if self.tau_prior is not None:
            return posterior_of_estimates(rows, self.tau_prior)
        tau2 = self.tau2 or 0.0
        centre, covariance, _ = self.normal or weighted_regression(rows, tau2)
        return at_known_tau(tau2, centre, covariance)

    def comparison_table(self, contrasts: Floats) -> Floats:
        """A row for each: estimate, confidence limits, prediction limits and p-value."""
        targets = [Target("", each, self.data.scale, self.data.measure_label) for each in contrasts]
        p = [self.test_of(target).pvalue(0.0, "two-sided") for target in targets]
        return np.c_[np.delete(self.target_table(targets, self.level), 1, axis=1), p]

    @property
    def references(self) -> tuple[str, ...]:
        own = (_LU,) if self.data.components is None else (_LU, RUCKER)
        return (*own, *self._method_references())

    def _method_references(self) -> Sequence[str]:
        return self.inference.references

    @cached_property
    def heterogeneity(self) -> Heterogeneity | None:
        """Q, I² and τ² of the whole network; None without residual degrees of freedom."""
        rows = self.data.regression_rows
        estimator = self.inference.tau2_estimator()
        if rows.residual_df == 0:
            return None
        tau2 = estimate_tau2(rows, "DL") if estimator is None else self.tau2 or 0.0
        return describe_heterogeneity(rows, tau2, estimator == 0, self.level)

    @property
    def model_in_words(self) -> str:
        """What a methods paragraph adds about the model."""
        opening = "We allowed for the correlations within multi-arm studies."
        return " ".join([opening, *self.correction_notes()])

    def study_table(self) -> pd.DataFrame:
        """Each pair of arms: ``study, treatment, versus, estimate, conf_low, conf_high``."""
        studies, treatments, others, y, v = zip(*self.data.comparisons(), strict=True)
        margins = critical_value(self.level, math.inf) * np.sqrt(v)
        estimates, lows, highs = self.data.scale.to_natural(y + np.outer([0, -1, 1], margins))
        return pd.DataFrame(
            {
                "study": [self.data.labels[i] for i in studies],
                "treatment": list(treatments),
                "versus": list(others),
                "estimate": estimates,
                "conf_low": lows,
                "conf_high": highs,
            }
        )

    def study_weights(self) -> Floats:
        _, v, _, studies = self.data.independent_rows
        return np.bincount(studies, 1 / (v + (self.tau2 or 0.0))).astype(float)

    def tau_lines(self) -> list[tuple[str, str]]:
        """The summary's lines on how much the true effects vary."""
        estimator = self.inference.tau2_estimator()
        name = "ML" if estimator is None else str(estimator)
        source = ESTIMATORS.get(name, "fixed, not estimated")
        return [("τ²", f"{wording.number(self.tau2 or 0.0)} ({source})")]

    def moderator_lines(self) -> list[tuple[str, str]]:
        """The summary's line on the slopes."""
        return [("Test of moderators", text) for _, text in moderators.moderator_lines(self)]

    def notes(self) -> list[str]:
        notes = [] if self.uses_counts else self.correction_notes()
        if self.guarantee == wording.BAYESIAN:
            notes.append(
                "A Bayesian p is twice the chance that the effect lies on the other side of no "
                "effect."
            )
        reasons = {row.study: row.reason for row in self.data.dropped if "events in" in row.reason}
        return notes + silent_notes(list(reasons), set(reasons.values()))

    def correction_notes(self) -> list[str]:
        """What was added to zero cells, if this fit rests on it."""
        data = self.data
        named = [label for label, t in zip(data.labels, data.trials, strict=True) if t.corrected]
        if self.uses_counts or not named:
            return []
        where = f"every arm of {wording.name_studies(named)}"
        return [
            f"For a zero cell, {data.zero_cells.correction:g} was added to each cell in {where}."
        ]

    def _describe(self, method: str, assumption: str) -> None:
        self.title = f"Network meta-analysis: {method[0].lower()}{method[1:]}"
        agreement = "Direct and indirect evidence agree"
        if self.data.components is not None:
            self.title = f"Component n{self.title[1:]}"
            agreement = "The components' effects add up"
        if self.estimand != Estimand.COMMON:
            agreement += ", and every comparison has the same τ²"
        self.assumption = f"{agreement}. {assumption}"


def silent_notes(labels: Sequence[str], reasons: set[str] | None = None) -> list[str]:
    """The note on studies whose counts say nothing of a ratio."""
    if not labels:
        return []
    why = wording.listing(sorted(reasons or ["no events", "only events"]), "or")
    return [f"With {why}, {wording.name_studies(sorted(labels))} had no part in the estimates."]
