"""A strategy for independent studies, on the meta-regression that a network amounts to."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from metaframe._support import wording
from metaframe._support.types import Alternative, Floats
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.heterogeneity import estimate_tau2
from metaframe.core.hooks import Limits, LogLikelihood, TargetTest
from metaframe.core.normal import critical_value, prediction_limits
from metaframe.core.strategy import Inference
from metaframe.data.targets import Target
from metaframe.designs.networks.data import NetworkData
from metaframe.designs.networks.fit import NetworkFit
from metaframe.designs.networks.posterior import contrast_variances
from metaframe.designs.networks.sparse import has_modest_counts, sparse_warning
from metaframe.methods.bayes.strategies import Bayes, InformedBayes
from metaframe.methods.priors import Prior, reference_prior
from metaframe.methods.weighted.inverse_variance import InverseVarianceFit
from metaframe.methods.weighted.wald import Wald
from metaframe.numerics.joint_tests import ModeratorTest

_SMALL_ARM = 15
_AT_ONCE = 2_000
_OTHER_SIDE: dict[str, Alternative] = {"less": "greater", "greater": "less"}


class RowsFit(NetworkFit):
    """A strategy's own fit of the network's independent rows."""

    def __init__(self, inference: Inference, data: NetworkData, level: float) -> None:
        super().__init__(inference, data, level)
        inner: Fit = inference.fit(data.regression_rows, level)
        self._inner = inner
        self.tau2 = inner.tau2
        self.guarantee = inner.guarantee
        self.uses_counts = inner.uses_counts
        self.monte_carlo_draws = inner.monte_carlo_draws
        if isinstance(inner, InverseVarianceFit):
            self.normal = inner.coefficients, inner.covariance, inner.df
            self.pairs_at_once = _AT_ONCE
        if 0 in (inference.tau2_estimator(), getattr(inference, "max_tau", None)):
            self.estimand = Estimand.COMMON
        self.tau_prior = self._prior()
        own = inner.assumption.replace("Apart from the moderators, ", "")
        self._describe(inner.title.replace("meta-regression", "model"), wording.sentence_case(own))
        if self.guarantee == wording.EXACT and not data.is_pairwise:
            small = "m" in data.arms and data.arms["n"].min() < _SMALL_ARM
            if small or has_modest_counts(data):
                why = "some arms are small" if small else "some counts are small"
                self.guarantee = wording.APPROXIMATE
                self.assumption += f" That is only roughly so here, since {why}."

    def _prior(self) -> Prior | None:
        rows = self.data.regression_rows
        is_fixed = not isinstance(self.inference.tau2_estimator(), str | None)
        if is_fixed or isinstance(self.inference, Wald) or self.estimand == Estimand.COMMON:
            return None
        if isinstance(self.inference, Bayes | InformedBayes):
            prior = self.inference.prior_for(rows)
            if prior.proper:
                return prior
        if rows.residual_df < 1:
            return None
        return reference_prior(rows.v)

    def _of_rows(self, target: Target) -> tuple[Target, bool]:
        """The target as the inner fit knows it, and whether its sign was changed for that.

        A pair is always asked in one direction, so that a simulated test gives it one answer.
        """
        flipped = bool(target.contrast[np.flatnonzero(target.contrast)[0]] < 0)
        contrast = 0.0 - target.contrast if flipped else target.contrast + 0.0
        return replace(target, contrast=contrast), flipped

    def target_test(self, target: Target) -> TargetTest:
        own, flipped = self._of_rows(target)
        test = self._inner.test_of(own)
        return _negated(test) if flipped else test

    def prediction_rule(self, target: Target) -> tuple[Fit, Limits] | None:
        own, flipped = self._of_rows(target)
        rule = self._inner.prediction_rule(own)
        if rule is None:
            return None
        lender, limits = rule
        return self if lender is self._inner else lender, _mirror(limits) if flipped else limits

    def comparison_table(self, contrasts: Floats) -> Floats:
        if self.normal is None:
            return super().comparison_table(contrasts)
        coefficients, covariance, df = self.normal
        centre = contrasts @ coefficients
        error = np.sqrt(contrast_variances(contrasts, covariance[None])[:, 0])
        critical = critical_value(self.level, df)
        size = -abs(centre) / np.maximum(error, 1e-300)
        p = 2 * (special.ndtr(size) if math.isinf(df) else special.stdtr(df, size))
        own = prediction_limits(centre, error, 0.0, critical)
        new = prediction_limits(centre, error, self.tau2, critical)
        return np.column_stack([centre, *own, *new, p])

    def joint_test(self, contrasts: Floats) -> ModeratorTest | None:
        return self._inner.joint_test(contrasts)

    def log_likelihood(self) -> LogLikelihood | None:
        return self._inner.log_likelihood()

    def explained_share(self) -> float | None:
        estimator = self.inference.tau2_estimator()
        if not isinstance(estimator, str):
            return None
        rows = self.data.regression_rows
        n = len(self.data.basics)
        design = replace(
            rows.design, matrix=rows.design.matrix[:, :n], columns=rows.design.columns[:n]
        )
        total = estimate_tau2(replace(rows, design=design), estimator)
        return 100 * max(0.0, 1 - (self.tau2 or 0.0) / total) if total > 0 else math.nan

    def _method_references(self) -> Sequence[str]:
        return self._inner.references

    def tau_lines(self) -> list[tuple[str, str]]:
        if self.guarantee != wording.BAYESIAN:
            return super().tau_lines()
        return [line for line in self._inner.details() if line[0] in ("τ", "Prior for τ")]

    def cautions(self, level: float) -> list[str]:
        found = self._inner.cautions(level)
        return found if self.data.is_pairwise else found + sparse_warning(self.data)


def _mirrored(limits: Limits, level: float) -> tuple[float, float]:
    low, high = limits(level)
    return -high, -low


def _mirror(limits: Limits) -> Limits:
    return partial(_mirrored, limits)


def _negated(test: TargetTest) -> TargetTest:
    def pvalue(null: float, alternative: Alternative) -> float:
        return test.pvalue(-null, _OTHER_SIDE.get(alternative, alternative))

    return replace(
        test,
        estimate=-test.estimate,
        pvalue=pvalue,
        interval=_mirror(test.interval),
        statistic=-test.statistic,
        prediction=None if test.prediction is None else _mirror(test.prediction),
    )
