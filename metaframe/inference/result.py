"""What a fit knows, apart from how it is shown."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support.options import check_choice, check_fraction, low_level_warning
from metaframe._support.types import Alternative, Floats
from metaframe.data.design import INTERCEPT
from metaframe.data.studies import StudyData
from metaframe.errors import NotApplicableError, warn
from metaframe.inference.base import Inference
from metaframe.inference.heterogeneity import Heterogeneity, describe_heterogeneity, estimate_tau2
from metaframe.inference.inversion import invert_pvalue
from metaframe.report.blocks import Block

TIDY_COLUMNS = ("term", "estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high")


class Result(ABC):
    """The numbers and words of a fit. `Fit` documents the attributes, and adds the displays."""

    title: str = ""
    estimand: str = "overall effect"
    guarantee: str = "approximate"
    assumption: str = "Not stated by this strategy."
    tau2: float | None = None
    monotone: bool = False
    uses_counts: bool = False
    pvalue_points: int = 301

    def __init__(self, inference: Inference, data: Any, level: float) -> None:
        self.inference = inference
        self.data = data
        self.level = level
        if inference.is_monotone(data):
            self.monotone = True
        self._warned: list[str] = []
        self._intervals: dict[float, tuple[float, float]] = {}

    @abstractmethod
    def analysis_estimate(self) -> float:
        """The overall estimate on the analysis scale."""

    @abstractmethod
    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        """The p-value for a null value on the analysis scale."""

    def analysis_interval(self, level: float) -> tuple[float, float]:
        """The confidence limits on the analysis scale."""
        _, variances = self.data.study_effects()
        return invert_pvalue(
            lambda null: self.analysis_pvalue(null, "two-sided"),
            1 - level,
            self.analysis_estimate(),
            step=math.sqrt(np.nanmin(variances)),
        )

    @property
    def estimate(self) -> float:
        """The overall effect on the natural scale."""
        self._require_overall_effect("estimate")
        return float(self.data.scale.to_natural(self.analysis_estimate()))

    def conf_int(self, level: float | None = None) -> tuple[float, float]:
        """The confidence interval of the overall effect, on the natural scale.

        Parameters
        ----------
        level : float, optional
            Between 0 and 1. The default is the fit's own level.

        Returns
        -------
        tuple of float
            The lower and upper limits. An unbounded side is the end of the natural scale.
        """
        self._require_overall_effect("conf_int()")
        level = self._level_or_own(level)
        if level != self.level:
            self._warn_once(self.cautions(level))
        low, high = self.data.scale.to_natural(self._limits(level))
        return float(low), float(high)

    def pvalue(self, null: float | None = None, alternative: Alternative = "two-sided") -> float:
        """The p-value of the test that the interval inverts.

        Parameters
        ----------
        null : float, optional
            On the natural scale. The default is no effect; a proportion has no default.
        alternative : {"two-sided", "less", "greater"}
            ``"greater"`` asks whether the effect is above `null`.

        Returns
        -------
        float
        """
        self._require_overall_effect("pvalue()")
        check_choice("alternative", alternative, ("two-sided", "less", "greater"))
        return float(self.analysis_pvalue(self.data.scale.analysis_null(null), alternative))

    def tidy(self, transform: bool = False) -> pd.DataFrame:
        """One row per coefficient.

        Parameters
        ----------
        transform : bool
            Put the estimate and limits on the natural scale. ``std_error`` stays as it is.

        Returns
        -------
        pandas.DataFrame
            ``term, estimate, std_error, statistic, p_value, conf_low, conf_high``. NaN marks what
            the method does not define: a sign test has no standard error, a proportion no null.
        """
        table = pd.DataFrame(self.coefficient_rows(), columns=TIDY_COLUMNS)
        if transform:
            for column in ("estimate", "conf_low", "conf_high"):
                table[column] = self.data.scale.to_natural(table[column].to_numpy())
        return table

    @cached_property
    def heterogeneity(self) -> Heterogeneity | None:
        """Q, I², and τ² with its Q-profile interval; None without residual degrees of freedom.

        A method with no inverse-variance weights of its own reports DerSimonian and Laird's τ²,
        whose I² is the usual (Q − df)/Q. Participant data have none.
        """
        if not isinstance(self.data, StudyData) or self.data.residual_df == 0:
            return None
        estimator = self.inference.tau2_estimator()
        tau2 = estimate_tau2(self.data, "DL" if estimator is None else estimator)
        return describe_heterogeneity(self.data, tau2, estimator == 0, self.level)

    @cached_property
    def method_name(self) -> str:
        """The method's short name in words, as figures give it."""
        return self.inference.name_in_words(self.data) or self.title or self.inference.label

    @property
    def references(self) -> tuple[str, ...]:
        """The papers to cite for this fit."""
        return self.inference.references

    @property
    def warnings(self) -> list[str]:
        """Every warning about the data and this fit."""
        return [*self.data.warnings, *self.cautions(self.level)]

    def study_table(self) -> pd.DataFrame:
        """Each study's own result, as the forest plot shows it.

        Returns
        -------
        pandas.DataFrame
            ``study, estimate, conf_low, conf_high`` on the natural scale; ``weight`` in percent.
        """
        y, v = self.data.study_effects()
        margin = special.ndtri((1 + self.level) / 2) * np.sqrt(v)
        natural, weights = self.data.studies_to_natural, self.study_weights()
        return pd.DataFrame(
            {
                "study": self.data.labels,
                "estimate": natural(y),
                "conf_low": natural(y - margin),
                "conf_high": natural(y + margin),
                "weight": 100 * weights / np.nansum(weights),
            }
        )

    def study_weights(self) -> Floats:
        """Each study's relative weight in this method."""
        return 1 / (self.data.study_effects()[1] + (self.tau2 or 0.0))

    def coefficient_rows(self) -> list[tuple[Any, ...]]:
        """The rows of `tidy`, on the analysis scale."""
        error, statistic = self.error_and_statistic()
        p = math.nan if self.data.scale.null is None else self.pvalue()
        low, high = self._limits(self.level)
        return [(self.term, self.analysis_estimate(), error, statistic, p, low, high)]

    @property
    def term(self) -> str:
        """The overall effect's name in `tidy`."""
        return INTERCEPT

    def error_and_statistic(self) -> tuple[float, float]:
        """The standard error, and the test statistic for no effect; NaN where there is none."""
        return math.nan, math.nan

    def residuals_for_funnel(self) -> Floats:
        """Each study's estimate less its fitted value, where there are moderators."""
        return self.data.y - self.data.design.matrix @ self.tidy()["estimate"].to_numpy()

    def details(self) -> list[tuple[str, str]]:
        """Labelled lines that the method adds to the summary."""
        return []

    def extra_blocks(self) -> list[Block]:
        """Tables or paragraphs that the method adds to the summary, below `details`."""
        return []

    def notes(self) -> list[str]:
        """Remarks for the foot of the summary."""
        if not isinstance(self.data, StudyData) or self.uses_counts:
            return []
        return self.data.correction_notes()

    def cautions(self, level: float) -> list[str]:
        """The warnings that the fit deserves at this confidence level."""
        return []

    def _warn_once(self, messages: list[str]) -> None:
        known = {*self.cautions(self.level), *self._warned}
        self._warned += messages
        warn(message for message in messages if message not in known)

    def _level_or_own(self, level: float | None) -> float:
        level = self.level if level is None else check_fraction("level", level)
        if level != self.level:
            self._warn_once(low_level_warning(level))
        return level

    def _limits(self, level: float) -> tuple[float, float]:
        if level not in self._intervals:
            self._intervals[level] = self.analysis_interval(level)
        return self._intervals[level]

    def _require_overall_effect(self, member: str) -> None:
        if self.data.has_moderators:
            raise NotApplicableError(
                f"With moderators there is no single overall effect, so no {member}. "
                "Use tidy() for the coefficients, or predict() for the effect at given values."
            )
