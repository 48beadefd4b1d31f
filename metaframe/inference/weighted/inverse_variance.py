"""The fit behind Wald and Hartung–Knapp on aggregate data."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe.data.studies import StudyData
from metaframe.inference import heterogeneity, moderators
from metaframe.inference.base import COEFFICIENTS, Inference
from metaframe.inference.few import tau_plot
from metaframe.inference.few.worst_coverage import Recipe, worst_coverage
from metaframe.inference.normal import coefficient_row, critical_value
from metaframe.inference.sparse import sparse_warning
from metaframe.inference.views import bubble
from metaframe.inference.weighted import shrunken_plot
from metaframe.inference.weighted.cautions import (
    FEW_STUDIES,
    coverage_blocks,
    no_heterogeneity,
    too_narrow,
)
from metaframe.inference.weighted.predictions import PredictingFit
from metaframe.report.blocks import Block
from metaframe.report.plots import Plot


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
        draw = partial(shrunken_plot.draw, self, self.shrunken_estimates)
        found["shrunken"] = Plot(shrunken_plot.CAPTION, draw)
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

    def cautions(self, level: float) -> list[str]:
        if isinstance(self._estimator, str) and self.data.residual_df == 0:
            return [*sparse_warning(self.data), no_heterogeneity(self.data)]
        share = math.sqrt(self._variance_factor) * critical_value(level, self.df)
        share /= critical_value(level, math.inf)
        return [*sparse_warning(self.data), *too_narrow(self.data, self.coefficients, share)]

    def _test(self, columns: tuple[int, ...]) -> moderators.ModeratorTest:
        factor = self._variance_factor
        return moderators.wald_test(self.data, self.tau2, factor, self.df, columns)
