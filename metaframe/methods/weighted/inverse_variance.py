"""The fit behind Wald and Hartung–Knapp on aggregate data."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.core import heterogeneity, moderators
from metaframe.core.estimands import Estimand
from metaframe.core.hooks import LogLikelihood
from metaframe.core.normal import (
    LinearFit,
    critical_value,
    studentize,
)
from metaframe.core.predictions import shrinkage_table
from metaframe.core.sparse import sparse_warning
from metaframe.core.strategy import Inference
from metaframe.core.views import bubble, shrunken
from metaframe.core.views.summary import prediction_lines
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.errors import NotApplicableError, coded
from metaframe.methods.few_studies import tau_plot
from metaframe.methods.few_studies.worst_coverage import Recipe, worst_coverage
from metaframe.methods.ties import exact_agreement
from metaframe.numerics.joint_tests import ModeratorTest, quadratic_form, squares_test
from metaframe.report.blocks import Block, Facts, Paragraph
from metaframe.report.plots import Plot

# Below this many studies a summary gives the worst coverage.
FEW_STUDIES = 10


def no_heterogeneity(data: StudyData) -> str:
    """The warning for a model with no residual degrees of freedom."""
    studies = wording.count(data.k) + " with as many coefficients" * data.has_moderators
    return (
        f"τ² cannot be estimated from {studies} and was set to 0, "
        "so the interval allows for no heterogeneity."
    )


@coded("narrower-than-wald")
def too_narrow(data: StudyData, coefficients: Floats, share: float) -> list[str]:
    """The warning for an interval whose width is this share of Wald's."""
    # A difference too small to print is too small to warn of.
    if round(share, 2) >= 1:
        return []
    residuals = data.y - data.design.matrix @ coefficients
    opening = "The Hartung–Knapp interval is narrower than Wald's"
    return [f"{opening}. {why}" for why in exact_agreement(data, residuals, "Hartung–Knapp")] or [
        f"{opening} ({share:.0%} of its width), "
        "because the studies agree more closely than their variances predict. "
        "Report HartungKnapp(modified=True) or model.fit() beside it."
    ]


def coverage_blocks(coverage: float, level: float, tau2: str | float) -> list[Block]:
    """The worst coverage for a summary, with a caution if the error rate can double."""
    figure = f"{100 * coverage:.{0 if level < 0.975 else 1}f}%"
    if not isinstance(tau2, str):
        return [Facts([("Worst coverage", f"{figure}, if τ² need not be the value assumed")])]
    blocks: list[Block] = [
        Facts([("Worst coverage", f"{figure}, over all τ², at these standard errors")])
    ]
    if 1 - coverage > 2 * (1 - level):
        blocks.append(
            Paragraph(
                f"Caution: with studies like these, this {wording.percent(level)} interval can "
                f"cover as little as {figure} of the time. ExactLikelihood() allows for any τ², "
                "and model.fit() chooses the method that suits these data."
            )
        )
    return blocks


class InverseVarianceFit(LinearFit):
    """A weighted least-squares fit with weights 1 / (v + τ²).

    Attributes
    ----------
    tau2 : float
    df : float
        Degrees of freedom of the reference distribution; infinite for Wald.
    coefficients, covariance : numpy.ndarray
        On the analysis scale.
    """

    data: StudyData
    tau2: float

    def __init__(
        self,
        inference: Inference,
        data: StudyData,
        level: float,
        tau2: str | float,
        rescaled: bool,
        modified: bool = False,
    ) -> None:
        self._estimator = tau2
        self.tau2 = heterogeneity.estimate_tau2(data, tau2)
        self.coefficients, covariance, squares = heterogeneity.weighted_regression(data, self.tau2)
        df = data.residual_df if rescaled else math.inf
        self._least_factor = float(modified) if rescaled else None
        self._variance_factor = max(squares / df, float(modified)) if rescaled else 1.0
        self.covariance = covariance * self._variance_factor
        super().__init__(
            inference, data, level, self.coefficients[0], math.sqrt(self.covariance[0, 0]), df
        )
        common = tau2 == 0
        model = "Common-effect" if common else "Random-effects"
        method = "modified " * modified + "Hartung–Knapp" if rescaled else "Wald"
        self.title = f"{model} model with {method} inference"
        self.estimand = Estimand.COMMON if common else Estimand.MEAN
        self.assumption = (
            "Every study has the same true effect" if common else "The true effects are normal"
        ) + ", and each estimate is normal with the variance given."
        if data.has_moderators:
            self.title = self.title.replace("model", "meta-regression")
            self.estimand = Estimand.COEFFICIENTS
            self.assumption = "Apart from the moderators, " + self.assumption.lower()
        if common and data.k == 1:
            self.assumption = (
                "The estimate is normal with the variance given. One study says nothing of how "
                "the effect varies, so the interval is for that study alone."
            )
        if isinstance(tau2, str):
            self.assumption += " The level may not hold with few studies, since τ² is estimated."

    def worst_coverage(self, level: float | None = None) -> float:
        """The least that this method covers over all values of τ², at these standard errors.

        It is simulated, to about 0.005, for normal effects and known variances. With moderators it
        is the least among the coefficients. For Wald with τ² fixed it is 0.

        Parameters
        ----------
        level : float, optional
            The default is the fit's own level.

        Returns
        -------
        float
        """
        recipe = Recipe(
            self._estimator, self._least_factor, critical_value(self._level_or_own(level), self.df)
        )
        return worst_coverage(self.data, recipe)

    def prediction_interval(self, level: float | None = None) -> tuple[float, float]:
        if self._says_nothing_of_tau and self.data.has_one_target:
            scale = ", scale=..." if self.data.yardstick is None else ""
            raise NotApplicableError(
                "One study says nothing of how the effect varies, so it has no prediction "
                f'interval. model.fit(field="health"{scale}) takes that from published reviews.'
            )
        return super().prediction_interval(level)

    def explained_share(self) -> float:
        if not isinstance(self._estimator, str) or self.data.residual_df == 0:
            return math.nan
        return moderators.explained_share(self.data, self._estimator, self.tau2)

    def log_likelihood(self) -> LogLikelihood:
        return heterogeneity.normal_likelihood(self.data, self.tau2, self._estimator)

    def shrinkage(self, level: float) -> pd.DataFrame:
        y, v = self.data.y, self.data.v
        fitted, error, _ = self._estimates(self.data.design.matrix)
        own = self.tau2 / (self.tau2 + v)
        borrowed = v / (self.tau2 + v)
        centre = own * y + borrowed * fitted
        error = np.sqrt(own * v + (borrowed * error) ** 2)
        margin = critical_value(level, self.df) * error
        return shrinkage_table(self.data, centre, error, (centre - margin, centre + margin))

    def available_plots(self) -> dict[str, Plot]:
        found = super().available_plots() | bubble.offered(self) | shrunken.offered(self)
        return {**found, **tau_plot.offered(self)} if 1 < self.data.k < FEW_STUDIES else found

    def details(self) -> list[tuple[str, str]]:
        found, level = self.heterogeneity, wording.percent(self.level)
        lines = moderators.moderator_lines(self)
        heading = "Residual heterogeneity" if lines else "Heterogeneity"
        if found is None:
            return [*lines, (heading, "not estimable: no degrees of freedom are left")]
        source = heterogeneity.ESTIMATORS.get(str(self._estimator), "fixed, not estimated")
        lines += [
            (heading, heterogeneity.q_and_i2(found)),
            (
                "τ²",
                f"{wording.number(self.tau2)} ({source}); "
                f"{level} Q-profile interval {wording.interval(*found.tau2_interval)}",
            ),
        ]
        lines += moderators.r2_lines(self) + prediction_lines(self)
        if math.isfinite(self.df):
            lines.append(("Reference", f"t distribution on {self.df:.0f} df"))
        return lines

    def extra_blocks(self) -> list[Block]:
        blocks = moderators.term_blocks(self.anova()) if self.data.has_moderators else []
        if self.data.k >= FEW_STUDIES or self.data.residual_df == 0:
            return blocks
        return blocks + coverage_blocks(self.worst_coverage(), self.level, self._estimator)

    @coded("tau2-not-estimable")
    def cautions(self, level: float) -> list[str]:
        unasked = isinstance(self._estimator, str) or (self.is_recommended and self.data.k > 1)
        if unasked and self.data.residual_df == 0:
            return [*sparse_warning(self.data), no_heterogeneity(self.data)]
        share = math.sqrt(self._variance_factor) * critical_value(level, self.df)
        share /= critical_value(level, math.inf)
        return [*sparse_warning(self.data), *too_narrow(self.data, self.coefficients, share)]

    def joint_test(self, contrasts: Floats) -> ModeratorTest:
        roots = heterogeneity.contrast_roots(self.data, self.tau2, contrasts)
        squares = quadratic_form(contrasts @ self.coefficients, roots)
        return squares_test(studentize(squares, self._variance_factor), len(contrasts), self.df)

    @property
    def _says_nothing_of_tau(self) -> bool:
        """Whether τ² is 0 for want of studies, and not because the user assumed so."""
        return self.is_recommended and self.data.residual_df == 0

    def _variance_about(self, target: Target) -> float | None:
        return None if self._says_nothing_of_tau else super()._variance_about(target)

    def _estimates(self, contrasts: Floats) -> tuple[Floats, Floats, Floats]:
        variances = heterogeneity.fitted_variances(self.data, self.tau2, contrasts)
        errors = np.sqrt(self._variance_factor * variances)
        return contrasts @ self.coefficients, errors, np.full(len(contrasts), self.df)
