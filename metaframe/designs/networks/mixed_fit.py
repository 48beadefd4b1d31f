"""The mixed model of a network's counts, by maximum likelihood."""

import math
from functools import cache

import numpy as np

from metaframe._support.types import Alternative, Floats
from metaframe.core.hooks import LogLikelihood, TargetTest
from metaframe.core.normal import critical_value, normal_test, tail_probability
from metaframe.data.targets import Target
from metaframe.designs.networks.arm_likelihood import CountEstimates
from metaframe.designs.networks.base_fit import silent_notes
from metaframe.designs.networks.data import NetworkData
from metaframe.designs.networks.fit import NetworkFit
from metaframe.errors import coded
from metaframe.methods.glmm.strategies import GLMM
from metaframe.numerics.joint_tests import ModeratorTest, squares_test


class MixedFit(NetworkFit):
    """A free baseline for each study, and normal true effects."""

    uses_counts = True
    pvalue_points = 41

    def __init__(self, inference: GLMM, data: NetworkData, level: float) -> None:
        super().__init__(inference, data, level)
        self._fitted = fitted = CountEstimates(data)
        self._profiled = inference.interval == "profile"
        self.tau2 = fitted.tau2
        if fitted.is_regular:
            self.normal = fitted.coefficients, fitted.covariance, math.inf
        test = "profile likelihood" if self._profiled else "Wald"
        law = {"odds_ratio": "binomial", "risk_ratio": "Poisson, as holds for rare events"}
        self._describe(
            f"mixed model of the counts with {test} inference",
            f"The true effects are normal, and each arm's count is "
            f"{law.get(data.measure, 'Poisson')}. The level may not hold with few studies.",
        )

    def target_test(self, target: Target) -> TargetTest:
        fitted = self._fitted
        contrast = target.contrast
        tau2 = self.tau2 if target.is_effect else None
        estimate, error = fitted.estimate(contrast)
        if not self._profiled and math.isfinite(error):
            return normal_test(estimate, error, tau2=tau2)

        @cache
        def interval(level: float) -> tuple[float, float]:
            critical = critical_value(level, math.inf)
            low, high = (fitted.profile_limit(contrast, critical, side) for side in (-1, 1))
            return low, high

        def new(level: float) -> tuple[float, float]:
            if math.isinf(estimate):
                return -math.inf, math.inf
            spread = critical_value(level, math.inf) * math.sqrt(fitted.tau2)
            below, above = np.hypot(np.subtract(interval(level), estimate), spread)
            return estimate - below, estimate + above

        def pvalue(null: float, alternative: Alternative) -> float:
            return tail_probability(fitted.signed_root(contrast, null), math.inf, alternative)

        statistic = fitted.signed_root(contrast, 0)
        prediction = new if target.is_effect else None
        return TargetTest(estimate, pvalue, interval, error, statistic, math.nan, tau2, prediction)

    def joint_test(self, contrasts: Floats) -> ModeratorTest | None:
        if self._profiled or not self._fitted.is_regular:
            return None
        estimates = contrasts @ self._fitted.coefficients
        covariance = contrasts @ self._fitted.covariance @ contrasts.T
        return squares_test(
            float(estimates @ np.linalg.solve(covariance, estimates)), len(contrasts)
        )

    def log_likelihood(self) -> LogLikelihood:
        fitted = self._fitted
        n_arms = len(self.data.arms["events"])
        n_fixed = len(fitted.likelihood.cold) - 1
        return LogLikelihood(fitted.log_likelihood, n_fixed, 1, n_arms, False, "arms' counts")

    def notes(self) -> list[str]:
        return super().notes() + silent_notes(self._fitted.likelihood.silent)

    @coded("mixed-model")
    def cautions(self, level: float) -> list[str]:
        if self._fitted.is_regular:
            return []
        return [
            "Some treatment has no events where it is compared, or only events, so its ratios are "
            "0, infinite or arbitrary, with profile intervals. Use model.fit() for finite ones."
        ]
