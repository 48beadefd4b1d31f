"""The fit behind Wald and Hartung–Knapp on aggregate data."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from metaframe import wording
from metaframe.formula.studies import StudyData
from metaframe.inference import heterogeneity
from metaframe.inference.base import Inference
from metaframe.inference.normal import NormalFit, critical_value, studentize, tail_probability
from metaframe.options import check_fraction


class InverseVarianceFit(NormalFit):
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
        self, inference: Inference, data: StudyData, level: float, tau2: str | float, rescaled: bool
    ) -> None:
        self._estimator = tau2
        self.tau2 = heterogeneity.estimate_tau2(data, tau2)
        self.coefficients, covariance, squares = heterogeneity.weighted_regression(data, self.tau2)
        df = heterogeneity.residual_df(data) if rescaled else math.inf
        self._variance_factor = squares / df if rescaled else 1.0
        self.covariance = covariance * self._variance_factor
        super().__init__(
            inference, data, level, self.coefficients[0], math.sqrt(self.covariance[0, 0]), df
        )
        common = tau2 == 0
        model = "Common-effect" if common else "Random-effects"
        self.title = f"{model} model with {'Hartung–Knapp' if rescaled else 'Wald'} inference"
        self.estimand = "common effect" if common else "mean effect"
        self.assumption = (
            "Every study has the same true effect" if common else "The true effects are normal"
        ) + ", and each estimate is normal with the variance given."
        if data.has_moderators:
            self.estimand = "coefficients of the mean effect"
            self.assumption = "Apart from the moderators, " + self.assumption.lower()
        if isinstance(tau2, str):
            self.assumption += " The level may not hold with few studies, since τ² is estimated."

    @cached_property
    def heterogeneity(self) -> heterogeneity.Heterogeneity | None:
        """Q, I², and τ² with its Q-profile interval; None without residual degrees of freedom."""
        if heterogeneity.residual_df(self.data) == 0:
            return None
        common = self._estimator == 0
        return heterogeneity.describe_heterogeneity(self.data, self.tau2, common, self.level)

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
        level = self.level if level is None else check_fraction("level", level)
        margin = critical_value(level, self.df) * math.sqrt(self._std_error**2 + self.tau2)
        low, high = self.data.scale.to_natural([self._estimate - margin, self._estimate + margin])
        return float(low), float(high)

    def coefficient_rows(self) -> list[tuple[Any, ...]]:
        if not self.data.has_moderators:
            return super().coefficient_rows()
        critical, rows = critical_value(self.level, self.df), []
        errors = np.sqrt(np.diag(self.covariance))
        for term, value, error in zip(
            self.data.design.columns, self.coefficients, errors, strict=True
        ):
            statistic = studentize(value, error)
            p = tail_probability(statistic, self.df, "two-sided")
            margin = critical * error
            rows.append((term, value, error, statistic, p, value - margin, value + margin))
        return rows

    def details(self) -> list[tuple[str, str]]:
        found, level = self.heterogeneity, wording.percent(self.level)
        if found is None:
            return [("Heterogeneity", "not estimable: no degrees of freedom are left")]
        source = heterogeneity.ESTIMATORS.get(str(self._estimator), "fixed, not estimated")
        lines = [
            (
                "Heterogeneity",
                f"Q = {wording.number(found.q)} on {found.df} df, "
                f"{wording.p_clause(found.p_value)}; I² = {found.i2:.1f}%",
            ),
            (
                "τ²",
                f"{wording.number(self.tau2)} ({source}); "
                f"{level} Q-profile interval {wording.interval(*found.tau2_interval)}",
            ),
        ]
        if self._estimator != 0 and not self.data.has_moderators:
            limits = wording.interval(*self.prediction_interval())
            lines.append(("Prediction interval", f"{limits} ({level}, a new study's true effect)"))
        if math.isfinite(self.df):
            lines.append(("Reference", f"t distribution on {self.df:.0f} df"))
        return lines

    def cautions(self, level: float) -> list[str]:
        if isinstance(self._estimator, str) and heterogeneity.residual_df(self.data) == 0:
            return [
                f"τ² cannot be estimated from {wording.count(self.data.k)} and was set to 0, "
                "so the interval allows for no heterogeneity."
            ]
        if math.isinf(self.df):
            return []
        width = math.sqrt(self._variance_factor) * critical_value(level, self.df)
        share = width / critical_value(level, math.inf)
        if share >= 1:
            return []
        return [
            f"The Hartung–Knapp interval is narrower than Wald's ({share:.0%} of its width), "
            "because the studies agree more closely than their variances predict. "
            "Report Wald() or an exact method beside it."
        ]
