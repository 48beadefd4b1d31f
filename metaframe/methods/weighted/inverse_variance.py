"""The fit behind Wald and Hartung–Knapp on aggregate data."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.core import heterogeneity, moderators
from metaframe.core.fit import Fit, TargetTest
from metaframe.core.moderators import predict_at
from metaframe.core.normal import (
    NormalFit,
    coefficient_row,
    critical_value,
    normal_test,
    prediction_limits,
)
from metaframe.core.sparse import sparse_warning
from metaframe.core.strategy import COEFFICIENTS, Inference
from metaframe.core.views import bubble
from metaframe.core.views.forest import correction_note, overall_row
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.errors import coded
from metaframe.methods.few_studies import tau_plot
from metaframe.methods.few_studies.residual_sample import Recipe, worst_coverage
from metaframe.methods.ties import exact_agreement
from metaframe.report import plots
from metaframe.report.blocks import Block, Facts, Paragraph
from metaframe.report.plots import Plot, canvas
from metaframe.report.plots.interval_rows import Look, Row, draw_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHRUNKEN_CAPTION = "Each study's own estimate, and its true effect as the model predicts it"


def _draw_shrunken(
    fit: Fit,
    shrink: Callable[[], pd.DataFrame],
    ax: Axes | None,
    **options: Any,
) -> Figure:
    """Two rows per study: what it found alone, and its true effect as the model predicts it."""
    look, rows = plots.gather(Look, "shrunken", options), []
    tables = fit.study_table().itertuples(), shrink().itertuples()
    for own, shrunken, corrected in zip(*tables, fit.data.corrected, strict=True):
        rows += [
            Row(
                cells,
                "square",
                r.estimate,
                r.conf_low,
                r.conf_high,
                weight,
                colour=colour,
                hollow=r is own,
            )
            for cells, r, weight, colour in (
                ([own.study + " †" * bool(corrected), "observed"], own, 0.3, canvas.MUTED),
                (["", "shrunken"], shrunken, 1.0, canvas.ACCENT),
            )
        ]
    if not fit.data.has_moderators:
        rows += [Row(), overall_row(fit, wording.sentence_case(fit.estimand))]
    notes = [correction_note(fit.data)] if fit.data.corrected.any() else []
    label = wording.sentence_case(fit.data.measure_label)
    return draw_rows(
        rows, ["Study", ""], [], fit.data.scale, label, fit.level, ax, look=look, footnotes=notes
    )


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
        "Report HartungKnapp(modified=True) or model.recommended() beside it."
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
                "and model.recommended() gives the method that suits these data."
            )
        )
    return blocks


class PredictingFit(NormalFit):
    """The predictions of `InverseVarianceFit`, which sets these attributes."""

    data: StudyData
    tau2: float
    coefficients: Floats
    _variance_factor: float

    def prediction_interval(self, level: float | None = None) -> tuple[float, float]:
        """Where the true effect of a new study should lie, on the natural scale.

        As in metafor, it uses the fit's own reference distribution.

        Parameters
        ----------
        level : float, optional
            The default is the fit's own level.

        Returns
        -------
        tuple of float
        """
        self._require_overall_effect("prediction_interval()")
        limits = prediction_limits(
            self._estimate, self._std_error, self.tau2, self._critical(level)
        )
        low, high = self.data.scale.to_natural(limits)
        return float(low), float(high)

    def predict(self, newdata: Any = None, level: float | None = None) -> pd.DataFrame:
        """The mean effect, and a new study's true effect, at given values of the moderators.

        Parameters
        ----------
        newdata : pandas.DataFrame or dict, optional
            The moderators' values. They are encoded with the groups, knots and centring of the
            fit. The default is the studies themselves.
        level : float, optional
            The default is the fit's own level.

        Returns
        -------
        pandas.DataFrame
            ``estimate, std_error, conf_low, conf_high, pred_low, pred_high``, on the natural scale
            but for ``std_error``. The index is that of `newdata`, or the studies' labels.
        """
        return predict_at(self, newdata, level)

    def predict_encoded(self, rows: Floats, level: float | None = None) -> pd.DataFrame:
        """As `predict`, for rows of a model matrix, such as an average of several."""
        centre, variance = self._fitted(rows)
        table = self._interval_table(centre, variance, level)
        limits = prediction_limits(centre, np.sqrt(variance), self.tau2, self._critical(level))
        low, high = self.data.scale.to_natural(limits)
        return table.assign(pred_low=low, pred_high=high)

    def shrunken_estimates(self, level: float | None = None) -> pd.DataFrame:
        """Each study's true effect, predicted from its own estimate and from the model (BLUP).

        Parameters
        ----------
        level : float, optional
            The default is the fit's own level.

        Returns
        -------
        pandas.DataFrame
            ``study, estimate, std_error, conf_low, conf_high``, on the natural scale but for
            ``std_error``. The limits treat τ² as known.
        """
        y, v = self.data.y, self.data.v
        centre, variance = self._fitted(self.data.design.matrix)
        own, borrowed = self.tau2 / (self.tau2 + v), v / (self.tau2 + v)
        table = self._interval_table(
            own * y + borrowed * centre, own * v + borrowed**2 * variance, level, of_studies=True
        )
        table.insert(0, "study", self.data.labels)
        return table

    def target_test(self, target: Target) -> TargetTest:
        (centre,), (variance,) = self._fitted(target.contrast[None])
        tau2 = self.tau2 if target.is_effect else None
        return normal_test(float(centre), math.sqrt(variance), self.df, tau2)

    def _critical(self, level: float | None) -> float:
        return critical_value(self._level_or_own(level), self.df)

    def _fitted(self, rows: Floats) -> tuple[Floats, Floats]:
        variances = heterogeneity.fitted_variances(self.data, self.tau2, rows)
        return rows @ self.coefficients, self._variance_factor * variances

    def _interval_table(
        self, centre: Floats, variance: Floats, level: float | None, of_studies: bool = False
    ) -> pd.DataFrame:
        natural = self.data.studies_to_natural if of_studies else self.data.scale.to_natural
        error = np.sqrt(variance)
        margin = self._critical(level) * error
        return pd.DataFrame(
            {
                "estimate": natural(centre),
                "std_error": error,
                "conf_low": natural(centre - margin),
                "conf_high": natural(centre + margin),
            }
        )


class InverseVarianceFit(PredictingFit):
    """A weighted least-squares fit with weights 1 / (v + τ²).

    Attributes
    ----------
    tau2 : float
    df : float
        Degrees of freedom of the reference distribution; infinite for Wald.
    coefficients, covariance : numpy.ndarray
        On the analysis scale.
    """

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
        self.estimand = "common effect" if common else "mean effect"
        self.assumption = (
            "Every study has the same true effect" if common else "The true effects are normal"
        ) + ", and each estimate is normal with the variance given."
        if data.has_moderators:
            self.title = self.title.replace("model", "meta-regression")
            self.estimand = COEFFICIENTS
            self.assumption = "Apart from the moderators, " + self.assumption.lower()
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
        recipe = Recipe(self._estimator, self._least_factor, self._critical(level))
        return worst_coverage(self.data, recipe)

    @property
    def omnibus(self) -> moderators.ModeratorTest | None:
        """The joint test of every coefficient but the intercept; None without moderators."""
        return moderators.omnibus_test(self.data.design, self._test)

    @cached_property
    def r2(self) -> float | None:
        """The percentage of τ² that the moderators explain; None where that is not defined."""
        if not self.data.has_moderators or not isinstance(self._estimator, str):
            return None
        if self.data.residual_df == 0:
            return None
        return moderators.explained_share(self.data, self._estimator, self.tau2)

    def anova(self) -> pd.DataFrame:
        """Test each term, with every other term kept in the model.

        Returns
        -------
        pandas.DataFrame
            ``term, statistic, df, df_residual, p_value``. The statistic is F for Hartung–Knapp,
            and χ² for Wald, whose ``df_residual`` is infinite.
        """
        return moderators.anova_table(self.data.design, self._test)

    def available_plots(self) -> dict[str, Plot]:
        found = {**super().available_plots(), **bubble.offered(self)}
        draw = partial(_draw_shrunken, self, self.shrunken_estimates)
        found["shrunken"] = Plot(_SHRUNKEN_CAPTION, draw)
        return {**found, **tau_plot.offered(self)} if 1 < self.data.k < FEW_STUDIES else found

    def coefficient_rows(self) -> list[tuple[Any, ...]]:
        if not self.data.has_moderators:
            return super().coefficient_rows()
        errors = np.sqrt(np.diag(self.covariance))
        rows = zip(self.data.design.columns, self.coefficients, errors, strict=True)
        return [coefficient_row(*row, self.df, self.level) for row in rows]

    def details(self) -> list[tuple[str, str]]:
        found, level = self.heterogeneity, wording.percent(self.level)
        joint = self.omnibus
        lines = [("Moderators", joint.describe())] if joint else []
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
        if self.r2 is not None:
            lines.append(("R²", f"{self.r2:.1f}% of τ² is explained by the moderators"))
        if self._estimator != 0 and not self.data.has_moderators:
            limits = wording.interval(*self.prediction_interval())
            lines.append(("Prediction interval", f"{limits} ({level}, a new study's true effect)"))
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
        if isinstance(self._estimator, str) and self.data.residual_df == 0:
            return [*sparse_warning(self.data), no_heterogeneity(self.data)]
        share = math.sqrt(self._variance_factor) * critical_value(level, self.df)
        share /= critical_value(level, math.inf)
        return [*sparse_warning(self.data), *too_narrow(self.data, self.coefficients, share)]

    def _test(self, columns: tuple[int, ...]) -> moderators.ModeratorTest:
        factor = self._variance_factor
        return moderators.wald_test(self.data, self.tau2, factor, self.df, columns)
