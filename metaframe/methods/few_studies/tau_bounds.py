"""Tests under the assumption that τ is at most some value, and where they tip."""

import math
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

from metaframe._support.types import Floats
from metaframe.core.heterogeneity import fitted_variances, weighted_regression
from metaframe.core.hooks import TargetTest
from metaframe.core.normal import normal_test
from metaframe.data.scales import IDENTITY
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.methods.counts.count_fit import informative, uninformative
from metaframe.methods.few_studies.likelihood_test import DRAWS, LikelihoodTest
from metaframe.methods.few_studies.residual_sample import MOST_CELLS
from metaframe.numerics.roots import root_near

_MOST_CALIBRATED = 1_000
# The posterior of counts has a bound of its own there, so that a larger one changes nothing.
_LARGEST_FOR_COUNTS = 10.0


class BoundedTests:
    """The tests of one combination of the coefficients, for any bound on τ.

    Attributes
    ----------
    reads_counts : bool
        Whether they are those of the reference posterior of raw counts. Otherwise they are
        `ExactLikelihood`'s; or Wald's at the bound itself, with no residual degrees of freedom or
        very many studies.
    """

    def __init__(
        self, data: StudyData, contrast: Floats, level: float, draws: int = DRAWS, seed: int = 0
    ) -> None:
        self._of_counts = _count_strategy(data)
        self.reads_counts = self._of_counts is not None
        self._data, self._contrast, self._level = data, contrast, level
        self._draws, self._seed = draws, seed
        if self.reads_counts:
            self._learns_tau = informative(data.for_counts()).residual_df > 0
        else:
            large = data.k > _MOST_CALIBRATED or data.design.matrix.size > MOST_CELLS
            self._learns_tau = data.residual_df > 0 and not large

    def interval(self, max_tau: float) -> tuple[float, float]:
        """The limits on the analysis scale."""
        if self._is_silent():
            return -math.inf, math.inf
        low, high = self._test(max_tau).interval(self._level)
        if not (self.reads_counts and self._learns_tau):
            return low, high
        # The posterior leans on its bound, so one far above what the counts suggest would widen it.
        return max(low, self._unbounded[0]), min(high, self._unbounded[1])

    def pvalue(self, null: float, max_tau: float | None) -> float:
        """The two-sided p-value."""
        return 1.0 if self._is_silent() else self._test(max_tau).pvalue(null, "two-sided")

    def tipping_point(self, null: float) -> float:
        """The largest bound at which `null` is rejected."""
        alpha = 1 - self._level
        if self.pvalue(null, 0.0) >= alpha:
            return 0.0
        if self._learns_tau and self.pvalue(null, None) < alpha:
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

    @cached_property
    def _unbounded(self) -> tuple[float, float]:
        return self._test(None).interval(self._level)

    def _is_silent(self) -> bool:
        return self.reads_counts and bool(uninformative(self._data.for_counts()).all())

    def _test(self, max_tau: float | None) -> LikelihoodTest | TargetTest:
        data = self._data
        if self._of_counts is not None:
            fit = replace(self._of_counts, max_tau=max_tau).fit(data, self._level)
            return fit.test_of(Target("", self._contrast, IDENTITY, "", is_effect=False))
        if self._learns_tau:
            return LikelihoodTest(data, self._contrast, max_tau, self._draws, self._seed)
        tau2 = (max_tau or 0.0) ** 2
        variance = fitted_variances(data, tau2, self._contrast[None])[0]
        estimate = float(self._contrast @ weighted_regression(data, tau2)[0])
        return normal_test(estimate, math.sqrt(variance))


def _count_strategy(data: StudyData) -> Any:
    """Where the default reads raw counts, its form for a common effect, which has a `max_tau`."""
    for advice in data.kind.common(data):
        if getattr(advice.strategy, "likelihood", None) == "counts":
            return advice.strategy
    return None
