"""The fits of the mixed model: what they share, and the large-sample tests of `GLMM`."""

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Alternative, Floats
from metaframe.core import moderators
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.hooks import LogLikelihood, TargetTest
from metaframe.core.moderators import with_coefficient
from metaframe.core.normal import critical_value, normal_test, tail_probability
from metaframe.core.sparse import is_sparse
from metaframe.core.strategy import Inference
from metaframe.core.views import bubble
from metaframe.core.views.summary import prediction_lines
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.errors import coded
from metaframe.methods.counts import study_rows
from metaframe.methods.counts.count_fit import CountFit
from metaframe.methods.glmm.estimates import (
    Estimates,
    likelihood_ratio,
    profile_limit,
    signed_root,
)
from metaframe.methods.glmm.likelihood import LAW_NAMES
from metaframe.numerics.joint_tests import ModeratorTest, quadratic_form, squares_test
from metaframe.report.blocks import Block
from metaframe.report.plots import Plot

# From this τ and this many informative studies, conditioning on their totals can bias the mean.
_WIDE_SPREAD, _ENOUGH_FOR_BIAS = 0.7, 6
BIAS = (
    "The effects seem to vary widely, which Q and I² can miss in sparse counts. A study's total of "
    "events may then depend on its effect, which biases the estimate: with rare events, it is too "
    "high if the control risks are unrelated to the effects."
)
_COUNTS = {
    "odds_ratio": "each arm's count is binomial",
    "risk_ratio": "events are rare enough for each arm's count to be nearly Poisson",
    "proportion": "each count is binomial",
    "rate": "each count is Poisson",
    "rate_ratio": "each arm's count is Poisson",
}


class MixedCountFit(CountFit):
    """A normal random effect behind each study's raw counts."""

    estimand: str = Estimand.MEAN

    def __init__(
        self, inference: Inference, data: StudyData, level: float, fitted: Estimates
    ) -> None:
        super().__init__(inference, data, level)
        self._fitted = fitted
        self.tau2 = None if fitted.tau is None else fitted.tau**2
        self.assumption = (
            f"{'Apart from the moderators, the' if data.has_moderators else 'The'} true effects "
            f"are normal on the {data.scale.name} scale, and {_COUNTS[data.measure]}."
        )
        if "e0" in data.raw:
            self.assumption += " A study's total of events is unrelated to its true effect."

    def analysis_estimate(self) -> float:
        return float(self._fitted.coefficients[0])

    def study_weights(self) -> Floats:
        weights = np.zeros(self.data.k)
        weights[self._fitted.studies.rows] = self._fitted.information
        return weights

    def study_table(self) -> pd.DataFrame:
        """Each study's own result from its raw counts.

        A weight is the study's share of the information about the mean.
        """
        return study_rows.with_raw_results(Fit.study_table(self), self.data, self.level)

    def details(self) -> list[tuple[str, str]]:
        lines = super().details()
        if self.tau2 is None or self._fitted.runaway:
            return [*lines, ("τ²", "too large to estimate" if self.tau2 else "not estimable")]
        lines.append(("τ²", f"{wording.number(self.tau2)} (maximum likelihood, from the counts)"))
        return lines + prediction_lines(self)

    def notes(self) -> list[str]:
        notes = [*super().notes(), study_rows.rows_note(self.data)]
        if self.data.measure == "risk_ratio":
            raw = self.data.raw
            risk = (raw["e1"] + raw["e0"]).sum() / (raw["n1"] + raw["n0"]).sum()
            if risk > 0.2:
                notes.append(
                    f"{risk:.0%} of participants had the event. The mixed model for a risk ratio "
                    "treats events as rare, so its interval is wider, and its τ² smaller, than "
                    "they should be. The model for an odds ratio has no such limit."
                )
        return notes

    @coded("mixed-model")
    def cautions(self, level: float) -> list[str]:
        if not self._fitted.runaway:
            return []
        return [
            "τ² is too large to estimate: the studies disagree, with counts that are 0 or as "
            f"large as they can be. The estimate is the one at τ = {self._fitted.tau:g}, and shows "
            "little but a direction.",
        ]

    def _may_be_biased(self) -> bool:
        fitted = self._fitted
        wide = (fitted.tau or 0.0) >= _WIDE_SPREAD and len(fitted.studies) >= _ENOUGH_FOR_BIAS
        return wide and "e0" in self.data.raw and is_sparse(self.data)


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
            self.estimand = Estimand.COEFFICIENTS
        if profiled:
            self.pvalue_points = 61

    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        return tail_probability(self._statistic(0, null), math.inf, alternative)

    def analysis_interval(self, level: float) -> tuple[float, float]:
        return self._limits_of(0, level)

    def error_and_statistic(self) -> tuple[float, float]:
        statistic = math.nan if self.data.scale.null is None else self._statistic(0, 0.0)
        return float(self._fitted.errors[0]), statistic

    def target_test(self, target: Target) -> TargetTest:
        test = self._test_of(target)
        if not target.is_effect:
            return test
        return replace(test, tau2=self.tau2, prediction=partial(self._prediction, test))

    def _test_of(self, target: Target) -> TargetTest:
        j = target.position
        if j is not None:
            return TargetTest(
                float(self.coefficients[j]),
                lambda null, side: tail_probability(self._statistic(j, null), math.inf, side),
                cache(partial(self._limits_of, j)),
                float(self._fitted.errors[j]),
                self._statistic(j, 0.0),
            )
        if self._profiled:
            data, column = with_coefficient(self.data, target.contrast)
            return GLMMFit(self.inference, data, self.level, True)._test_of(data.targets[column])
        error = math.inf
        if self._fitted.regular:
            error = float(np.linalg.norm(target.contrast @ self._fitted.root))
        return normal_test(float(target.contrast @ self.coefficients), error)

    def _prediction(self, test: TargetTest, level: float) -> tuple[float, float]:
        """Each margin and zτ combine as independent errors do: for Wald's, metafor's rule."""
        if self._fitted.tau is None or self._fitted.runaway:
            return -math.inf, math.inf
        spread = critical_value(level, math.inf) * self._fitted.tau
        below, above = np.hypot(np.subtract(test.interval(level), test.estimate), spread)
        return test.estimate - below, test.estimate + above

    def log_likelihood(self) -> LogLikelihood:
        studies = self._fitted.studies
        value = self._fitted.value + studies.saturated
        family = f"counts by the mixed model's {LAW_NAMES[self.data.measure]} likelihood"
        return LogLikelihood(value, len(self.coefficients), 1, len(studies), False, family)

    def available_plots(self) -> dict[str, Plot]:
        found = super().available_plots()
        return {**found, **bubble.offered(self)} if self._fitted.regular else found

    def details(self) -> list[tuple[str, str]]:
        return moderators.moderator_lines(self) + super().details()

    def extra_blocks(self) -> list[Block]:
        return moderators.term_blocks(self.anova()) if self.data.has_moderators else []

    @coded("mixed-model")
    def cautions(self, level: float) -> list[str]:
        found, informative = super().cautions(level), len(self._fitted.studies)
        if self.tau2 is None:
            end = wording.number(self.estimate).replace("inf", "infinite")
            wald = "" if self._profiled else ", and a Wald interval excludes nothing"
            found.append(
                f"Every study's count is at the same end of its range, so the estimated "
                f"{self.data.measure_label} is {end}{wald}. Use model.fit(), which gives a "
                "finite one."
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
            found.append(f"{BIAS} The interval does not allow for that. Use model.fit().")
        return found

    def _statistic(self, column: int, null: float) -> float:
        if self._profiled:
            return signed_root(self._fitted, column, null)
        if not self._fitted.regular:
            return 0.0
        return float((self.coefficients[column] - null) / self._fitted.errors[column])

    def _limits_of(self, j: int, level: float) -> tuple[float, float]:
        critical, fitted = critical_value(level, math.inf), self._fitted
        if self._profiled:
            return profile_limit(fitted, j, critical, -1), profile_limit(fitted, j, critical, 1)
        if not fitted.regular:
            return -math.inf, math.inf
        margin = critical * fitted.errors[j]
        return self.coefficients[j] - margin, self.coefficients[j] + margin

    def joint_test(self, contrasts: Floats) -> ModeratorTest | None:
        statistic = 0.0
        if self._profiled:
            columns = moderators.columns_of(contrasts)
            if columns is None:
                return None
            statistic = likelihood_ratio(self._fitted, list(columns))
        elif self._fitted.regular:
            roots = contrasts @ self._fitted.root
            statistic = quadratic_form(contrasts @ self.coefficients, roots)
        return squares_test(statistic, len(contrasts))
