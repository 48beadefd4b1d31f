"""Exact tests under the assumption that τ is at most some value, and where they tip."""

import math
from functools import cache

from metaframe._support.types import Floats
from metaframe.core.heterogeneity import fitted_variances, weighted_regression
from metaframe.core.hooks import TargetTest
from metaframe.core.normal import normal_test
from metaframe.data.studies import StudyData
from metaframe.errors import DataError
from metaframe.methods.counts.count_fit import uninformative
from metaframe.methods.few_studies.likelihood_test import DRAWS, LikelihoodTest
from metaframe.methods.few_studies.residual_sample import MOST_CELLS
from metaframe.methods.glmm.advice import advise
from metaframe.methods.glmm.strategies import ExactGLMM
from metaframe.numerics.roots import root_near

_MOST_CALIBRATED = 1_000
# Counts are at the ends of their ranges by then, so that a larger bound changes nothing.
_LARGEST_FOR_COUNTS = 100.0


class BoundedTests:
    """The tests of one combination of the coefficients, for any bound on τ.

    Attributes
    ----------
    reads_counts : bool
        Whether they are `ExactGLMM`'s. Otherwise they are `ExactLikelihood`'s; or Wald's at the
        bound itself, with no residual degrees of freedom or very many studies.
    """

    def __init__(
        self, data: StudyData, contrast: Floats, level: float, draws: int = DRAWS, seed: int = 0
    ) -> None:
        advice = advise(data)
        self.reads_counts = advice is not None and advice.strategy == ExactGLMM()
        self._data, self._contrast, self._level = data, contrast, level
        self._draws, self._seed = draws, seed
        large = data.k > _MOST_CALIBRATED or data.design.matrix.size > MOST_CELLS
        self._calibrated = data.residual_df > 0 and not large

    def interval(self, max_tau: float) -> tuple[float, float]:
        """The limits on the analysis scale; NaN if the counts rule the bound out."""
        if not self.reads_counts:
            return self._normal(max_tau).interval(self._level)
        try:
            return ExactGLMM(max_tau).fit(self._data, self._level).analysis_interval(self._level)
        except DataError:
            return math.nan, math.nan

    def pvalue(self, null: float, max_tau: float | None) -> float:
        """The two-sided p-value. A bound that the counts rule out rejects every value."""
        if not self.reads_counts:
            return self._normal(max_tau).pvalue(null, "two-sided")
        if uninformative(self._data.for_counts()).all():
            return 1.0
        try:
            fit = ExactGLMM(max_tau).fit(self._data, self._level)
        except DataError:
            return 0.0
        return fit.analysis_pvalue(null, "two-sided")

    def tipping_point(self, null: float) -> float:
        """The largest bound at which `null` is rejected."""
        alpha = 1 - self._level
        if self.pvalue(null, 0.0) >= alpha:
            return 0.0
        if (self.reads_counts or self._calibrated) and self.pvalue(null, None) < alpha:
            return math.inf

        @cache
        def excess(log_tau: float) -> float:
            return math.log(max(self.pvalue(null, math.exp(log_tau)), 1e-12) / alpha)

        # The first guess is the τ at which a known τ would tip, for studies of equal weight.
        estimate = float(self._contrast @ weighted_regression(self._data, 0.0)[0])
        guess = math.log(max(abs(estimate - null), 1e-100) * math.sqrt(self._data.k) / 2.5)
        if self.reads_counts:
            reach = math.log(_LARGEST_FOR_COUNTS)
            return math.exp(root_near(excess, min(guess, 1.0), 0.5, 0.03, reach))
        return math.exp(root_near(excess, guess, 0.4, 1e-4, guess + 50))

    def _normal(self, max_tau: float | None) -> LikelihoodTest | TargetTest:
        data = self._data
        if self._calibrated:
            return LikelihoodTest(data, self._contrast, max_tau, self._draws, self._seed)
        tau2 = (max_tau or 0.0) ** 2
        variance = fitted_variances(data, tau2, self._contrast[None])[0]
        estimate = float(self._contrast @ weighted_regression(data, tau2)[0])
        return normal_test(estimate, math.sqrt(variance))
