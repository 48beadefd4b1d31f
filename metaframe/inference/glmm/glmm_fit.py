"""The fit behind `GLMM`: large-sample tests in the mixed model."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.threads import with_progress
from metaframe._support.types import Alternative, Floats
from metaframe.data.studies import StudyData
from metaframe.inference import moderators
from metaframe.inference.base import COEFFICIENTS, Inference
from metaframe.inference.glmm import profile
from metaframe.inference.glmm.estimates import Estimates
from metaframe.inference.glmm.mixed_counts import BIAS, MixedCountFit
from metaframe.inference.normal import critical_value, tail_probability
from metaframe.inference.prediction import predict_at
from metaframe.inference.views import bubble
from metaframe.report.blocks import Block
from metaframe.report.plots import Plot


class GLMMFit(MixedCountFit):
    """A generalised linear mixed model, fitted by maximum likelihood.

    Attributes
    ----------
    tau2 : float or None
        None where the estimate is infinite.
    coefficients, covariance : numpy.ndarray
        On the analysis scale.
    """

    def __init__(self, inference: Inference, data: StudyData, level: float, profiled: bool) -> None:
        fitted = Estimates(data)
        super().__init__(inference, data, level, fitted)
        self._profiled = profiled
        self.coefficients = fitted.coefficients
        self.covariance = fitted.root @ fitted.root.T if fitted.regular else fitted.root
        test = "profile likelihood" if profiled else "Wald"
        self.title = f"Generalised linear mixed model with {test} inference"
        self.assumption += " The level may not hold with few studies, since τ² is estimated."
        if data.has_moderators:
            self.estimand = COEFFICIENTS
        if profiled:
            self.pvalue_points = 61

    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        return tail_probability(self._statistic(0, null), math.inf, alternative)

    def analysis_interval(self, level: float) -> tuple[float, float]:
        return self._coefficient_limits(level)[0]

    def error_and_statistic(self) -> tuple[float, float]:
        statistic = math.nan if self.data.scale.null is None else self._statistic(0, 0.0)
        return float(self._fitted.errors[0]), statistic

    def coefficient_rows(self) -> list[tuple[Any, ...]]:
        if not self.data.has_moderators:
            return super().coefficient_rows()
        rows = []
        for j, limits in enumerate(self._coefficient_limits(self.level)):
            z = self._statistic(j, 0.0)
            p = tail_probability(z, math.inf, "two-sided")
            value, error = self.coefficients[j], self._fitted.errors[j]
            rows.append((self.data.design.columns[j], value, error, z, p, *limits))
        return rows

    @cached_property
    def omnibus(self) -> moderators.ModeratorTest | None:
        """The joint test of every coefficient but the intercept; None without moderators."""
        return moderators.omnibus_test(self.data.design, self._test)

    def anova(self) -> pd.DataFrame:
        """Test each term, with every other term kept in the model.

        Returns
        -------
        pandas.DataFrame
            ``term, statistic, df, df_residual, p_value``. The statistic is Wald's χ², or the
            likelihood ratio for ``interval="profile"``.
        """
        return moderators.anova_table(self.data.design, self._test)

    def predict(self, newdata: Any = None, level: float | None = None) -> pd.DataFrame:
        """The mean effect, and a new study's true effect, at given values of the moderators.

        Parameters
        ----------
        newdata : pandas.DataFrame or dict, optional
            The moderators' values. The default is the studies themselves.
        level : float, optional
            The default is the fit's own level.

        Returns
        -------
        pandas.DataFrame
            ``estimate, std_error, conf_low, conf_high, pred_low, pred_high``, on the natural scale
            but for ``std_error``. With moderators the limits are Wald's, whatever `interval` is.
        """
        return predict_at(self, newdata, level)

    def predict_encoded(self, rows: Floats, level: float | None = None) -> pd.DataFrame:
        """As `predict`, for rows of a model matrix, such as an average of several."""
        natural, centre = self.data.scale.to_natural, rows @ self.coefficients
        error = np.full(len(rows), math.inf)
        if self._fitted.regular:
            error = np.linalg.norm(rows @ self._fitted.root, axis=1)
        table = {"estimate": natural(centre), "std_error": error}
        if self.data.has_moderators:
            critical = critical_value(self._level_or_own(level), math.inf)
            errors = error, np.sqrt(error**2 + (self.tau2 or 0.0))
            limits = [natural(centre + side * critical * e) for e in errors for side in (-1, 1)]
        else:
            limits = [*self.conf_int(level), *self.prediction_interval(level)]
        names = "conf_low", "conf_high", "pred_low", "pred_high"
        return pd.DataFrame({**table, **dict(zip(names, limits, strict=True))})

    def available_plots(self) -> dict[str, Plot]:
        found = super().available_plots()
        return {**found, **bubble.offered(self)} if self._fitted.regular else found

    def details(self) -> list[tuple[str, str]]:
        joint = self.omnibus
        return ([("Moderators", joint.describe())] if joint else []) + super().details()

    def extra_blocks(self) -> list[Block]:
        return moderators.term_blocks(self.anova()) if self.data.has_moderators else []

    def cautions(self, level: float) -> list[str]:
        found, informative = super().cautions(level), len(self._fitted.studies)
        if self.tau2 is None:
            end = wording.number(self.estimate).replace("inf", "infinite")
            wald = "" if self._profiled else ", and a Wald interval excludes nothing"
            found.append(
                f"Every study's count is at the same end of its range, so the estimated "
                f"{self.data.measure_label} is {end}{wald}. Use ExactGLMM(), with max_tau if "
                "there are few studies."
            )
        elif informative <= len(self.coefficients):
            found.append(
                f"τ² cannot be estimated from {wording.count(informative)} with information, so "
                "the interval allows for too little heterogeneity."
            )
        elif not found and not self.data.has_moderators and np.isinf(self._limits(level)).any():
            found.append(
                "The interval is unbounded: these counts fit almost any mean if τ is large enough. "
                "If you can assume a bound on τ, give it, as in ExactGLMM(max_tau=1)."
            )
        if self._may_be_biased():
            remedy = "" if self.data.has_moderators else " ExactGLMM() does."
            found.append(f"{BIAS} The interval does not allow for that.{remedy}")
        return found

    def _statistic(self, column: int, null: float) -> float:
        if self._profiled:
            return profile.signed_root(self._fitted, column, null)
        if not self._fitted.regular:
            return 0.0
        return float((self.coefficients[column] - null) / self._fitted.errors[column])

    def _coefficient_limits(self, level: float) -> list[tuple[float, float]]:
        critical, fitted = critical_value(level, math.inf), self._fitted
        wanted = [(j, side) for j in range(len(self.coefficients)) for side in (-1, 1)]
        if self._profiled:
            found = (profile.profile_limit(fitted, j, critical, side) for j, side in wanted)
            limits = list(with_progress(found, len(wanted), "Profile limits"))
        elif fitted.regular:
            limits = [
                self.coefficients[j] + side * critical * fitted.errors[j] for j, side in wanted
            ]
        else:
            limits = [side * math.inf for _, side in wanted]
        return list(zip(limits[::2], limits[1::2], strict=True))

    def _test(self, columns: tuple[int, ...]) -> moderators.ModeratorTest:
        statistic, at = 0.0, list(columns)
        if self._profiled:
            statistic = profile.likelihood_ratio(self._fitted, at)
        elif self._fitted.regular:
            triangle = np.linalg.qr(self._fitted.root[at].T)[1]
            statistic = float(np.sum(np.linalg.solve(triangle.T, self.coefficients[at]) ** 2))
        p = float(special.chdtrc(len(at), statistic))
        return moderators.ModeratorTest(statistic, len(at), math.inf, p)
