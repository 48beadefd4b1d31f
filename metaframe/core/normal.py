"""Fits that refer an estimate and its standard error to a normal or t distribution."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from metaframe._support.types import Alternative, Floats
from metaframe.core.fit import Fit
from metaframe.core.hooks import TargetTest
from metaframe.core.strategy import Inference
from metaframe.data.targets import Target


def critical_value(level: float, df: float) -> float:
    """The two-sided critical value of t, or of z where `df` is infinite."""
    tail = (1 - level) / 2
    return -float(special.ndtri(tail) if math.isinf(df) else special.stdtrit(df, tail))


def studentize(difference: float, std_error: float) -> float:
    """A difference in standard errors, also where the standard error is 0."""
    if std_error > 0:
        return difference / std_error
    return math.copysign(math.inf, difference) if difference else 0.0


def tail_probability(statistic: float, df: float, alternative: Alternative) -> float:
    """The p-value of a t statistic, or of z where `df` is infinite."""
    point = {"less": statistic, "greater": -statistic, "two-sided": -abs(statistic)}[alternative]
    tail = float(special.ndtr(point) if math.isinf(df) else special.stdtr(df, point))
    return 2 * tail if alternative == "two-sided" else tail


def coefficient_row(
    term: str, value: float, error: float, df: float, level: float
) -> tuple[Any, ...]:
    """A row of `tidy` from a t test, or a z test where `df` is infinite."""
    statistic, margin = studentize(value, error), critical_value(level, df) * error
    p = tail_probability(statistic, df, "two-sided")
    return term, value, error, statistic, p, value - margin, value + margin


def prediction_limits(centre: Any, error: Any, tau2: Any, critical: Any) -> tuple[Any, Any]:
    """Where a new true effect should lie, with τ² taken as known. Each may be an array."""
    margin = critical * np.sqrt(np.square(error) + tau2)
    return centre - margin, centre + margin


def normal_test(
    estimate: float, std_error: float, df: float = math.inf, tau2: float | None = None
) -> TargetTest:
    """The t test of one target, or its z test; with `tau2`, a prediction interval too."""

    def pvalue(null: float, alternative: Alternative) -> float:
        return tail_probability(studentize(estimate - null, std_error), df, alternative)

    def limits(variance: float, level: float) -> tuple[float, float]:
        return prediction_limits(estimate, std_error, variance, critical_value(level, df))

    statistic = studentize(estimate, std_error)
    prediction = None if tau2 is None else partial(limits, tau2)
    return TargetTest(
        estimate, pvalue, partial(limits, 0.0), std_error, statistic, df, tau2, prediction
    )


class NormalFit(Fit):
    """A fit from an estimate and its standard error: the quickest way to write a strategy.

    Parameters
    ----------
    inference, data, level
        The strategy, and the arguments of its `fit`.
    estimate, std_error : float
        On the analysis scale.
    df : float
        Degrees of freedom of the t distribution. The default is the normal distribution.
    """

    monotone = True

    def __init__(
        self,
        inference: Inference,
        data: Any,
        level: float,
        estimate: float,
        std_error: float,
        df: float = math.inf,
    ) -> None:
        super().__init__(inference, data, level)
        self._estimate = float(estimate)
        self._std_error = float(std_error)
        self.df = float(df)

    def analysis_estimate(self) -> float:
        return self._estimate

    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        statistic = studentize(self._estimate - null, self._std_error)
        return tail_probability(statistic, self.df, alternative)

    def analysis_interval(self, level: float) -> tuple[float, float]:
        margin = critical_value(level, self.df) * self._std_error
        return self._estimate - margin, self._estimate + margin

    def error_and_statistic(self) -> tuple[float, float]:
        if self.data.scale.null is None:
            return self._std_error, math.nan
        return self._std_error, studentize(self._estimate, self._std_error)

    def target_test(self, target: Target) -> TargetTest:
        if not self.data.has_one_target or target.position != self.data.targets[0].position:
            return super().target_test(target)
        tau2 = self.tau2 if target.is_effect else None
        return normal_test(self._estimate, self._std_error, self.df, tau2)


class LinearFit(NormalFit):
    """A fit that gives any contrast an estimate, a standard error and degrees of freedom."""

    @abstractmethod
    def _estimates(self, contrasts: Floats) -> tuple[Floats, Floats, Floats]:
        """Each contrast's estimate, standard error and degrees of freedom."""

    def _variance_about(self, target: Target) -> float | None:
        """The variance of the true effects about a target."""
        return self.tau2 if target.is_effect else None

    def target_test(self, target: Target) -> TargetTest:
        (estimate,), (error,), (df,) = self._estimates(target.contrast[None])
        return normal_test(float(estimate), float(error), float(df), self._variance_about(target))

    def target_table(self, targets: Sequence[Target], level: float) -> Floats:
        if not targets:
            return np.empty((0, 6))
        centre, error, df = self._estimates(np.array([target.contrast for target in targets]))
        distinct, places = np.unique(df, return_inverse=True)
        critical = np.array([critical_value(level, each) for each in distinct])[places]
        variances = np.array([self._variance_about(target) for target in targets], dtype=float)
        limits = prediction_limits(centre, error, 0.0, critical)
        new = prediction_limits(centre, error, variances, critical)
        return np.column_stack([centre, error, *limits, *new])

    def coefficient_rows(self) -> list[tuple[Any, ...]]:
        if self.data.has_one_target:
            return super().coefficient_rows()
        targets = self.data.listed_targets
        found = self._estimates(np.array([target.contrast for target in targets]))
        return [
            coefficient_row(target.name, estimate, error, df, self.level)
            for target, estimate, error, df in zip(targets, *found, strict=True)
        ]
