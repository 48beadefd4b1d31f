"""A total over studies, seen as the successes in independent trials with unequal chances.

An effect is on the analysis scale: one number for all studies, or an array with one for each.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property, partial

import numpy as np
from scipy import special

from metaframe._support import limits
from metaframe._support.types import Floats
from metaframe.errors import DataError
from metaframe.inference.counts import binomial
from metaframe.inference.counts import count_distribution as counts
from metaframe.inference.roots import root_between
from metaframe.kernels.counts.hypergeometric import fill_moments, fill_tails

Effects = float | Floats


class PooledTrials(ABC):
    """What is fixed before the total is seen. `size` is the number of trials."""

    size: float

    @abstractmethod
    def logit(self, effects: Effects) -> float:
        """The logit of the trials' mean chance."""

    @abstractmethod
    def effect(self, logit: float) -> float:
        """The one effect that gives this mean chance."""

    @abstractmethod
    def spread(self, effects: Effects) -> float:
        """δ, the standard deviation of the trials' chances."""

    @abstractmethod
    def distribution(self, effects: Effects, negligible: float) -> counts.CountDistribution:
        """The distribution of the total."""

    def probability_between(self, first: float, last: float, effects: Effects) -> float:
        """The probability of a total from `first` to `last`."""
        return self.distribution(effects, 1e-18).between(first, last)


class Samples(PooledTrials):
    """Studies of a proportion: each participant is a trial."""

    def __init__(self, n: Floats) -> None:
        self.n = n
        self.size = checked_size(n)

    def logit(self, effects: Effects) -> float:
        if not isinstance(effects, np.ndarray):
            return effects
        return log_ratio(self.n @ special.expit(effects), self.n @ special.expit(-effects))

    def effect(self, logit: float) -> float:
        return logit

    def spread(self, effects: Effects) -> float:
        gaps = special.expit(effects) - special.expit(self.logit(effects))
        return math.sqrt((self.n * gaps**2).sum() / self.size) if np.ptp(gaps) else 0.0

    def distribution(self, effects: Effects, negligible: float) -> counts.CountDistribution:
        check_variance((self.n * special.expit(effects) * special.expit(-effects)).sum())
        studies = np.broadcast(self.n, effects)
        return counts.convolve((counts.binomial(n, e, negligible) for n, e in studies), negligible)

    def probability_between(self, first: float, last: float, effects: Effects) -> float:
        if isinstance(effects, np.ndarray):
            return super().probability_between(first, last, effects)
        below = binomial.at_most(first - 1, self.size, effects)
        return 1 - below - binomial.at_least(last + 1, self.size, effects)


class Conditioned(PooledTrials):
    """The treated events of two-arm studies, given the events in both arms together."""

    @abstractmethod
    def moments(self, effects: Effects) -> Floats:
        """Rows of each study's expected successes, expected failures and variance."""

    @cached_property
    @abstractmethod
    def _offsets(self) -> tuple[float, float]:
        """Bounds on effect − logit."""

    def logit(self, effects: Effects) -> float:
        successes, failures, _ = self.moments(effects).sum(axis=1)
        return log_ratio(successes, failures)

    def effect(self, logit: float) -> float:
        if math.isinf(logit):
            return logit
        low, high = self._offsets
        return root_between(lambda effect: self.logit(effect) - logit, logit + low, logit + high)

    def spread(self, effects: Effects) -> float:
        successes, failures, variance = self.moments(effects).sum(axis=1) / self.size
        excess = successes * failures - variance
        return math.sqrt(excess) if excess > 1e-14 * variance else 0.0


class Margins(Conditioned):
    """2×2 tables with fixed margins.

    The total counts treated events above the least number that the margins allow. Each table's
    share is noncentral hypergeometric, which is a sum of trials (Kou and Ying 1996) whose
    chances are never needed one by one.
    """

    def __init__(self, n1: Floats, n0: Floats, events: Floats) -> None:
        checked_size(n1 + n0)
        self.least = np.maximum(events - n0, 0)
        self._cells = np.array(
            [self.least, n1 - self.least, events - self.least, n0 - events + self.least]
        )
        self.spans = np.minimum(self._cells[1], self._cells[2])
        self.size = float(self.spans.sum())

    def moments(self, effects: Effects) -> Floats:
        moments = np.empty((3, len(self.spans)))
        fill_moments(self._cells, np.full(len(self.spans), effects, dtype=float), moments)
        return moments

    def tails(self, treated_events: Floats, effect: float) -> Floats:
        """Rows of each table's chance of fewer treated events than these, as many, and more."""
        tails = np.empty((3, len(self.spans)))
        fill_tails(self._cells, treated_events - self.least, math.exp(effect), tails)
        return tails

    @cached_property
    def _offsets(self) -> tuple[float, float]:
        # The difference rises between its limits at the two infinities.
        a, b, c, d = self._cells[:, self.spans > 0]
        spans = np.minimum(b, c)
        first_rises = b * c / ((a + 1) * (d + 1))
        last_falls = (a + spans) * (d + spans) / ((b - spans + 1) * (c - spans + 1))
        low, high = log_ratio(self.size, first_rises.sum()), log_ratio(last_falls.sum(), self.size)
        return low - 0.01, high + 0.01

    def distribution(self, effects: Effects, negligible: float) -> counts.CountDistribution:
        means, _, variances = self.moments(effects)
        check_variance(variances.sum())
        tables = np.broadcast(effects, self.spans, means, variances, *self._cells)
        parts = (
            counts.bernoulli_sum(partial(_log_rise, effect, *cells), span, mean, var, negligible)
            for effect, span, mean, var, *cells in tables
        )
        return counts.convolve(parts, negligible)


def log_ratio(top: float, bottom: float) -> float:
    """log(top / bottom), where one of the two may be 0."""
    if top == 0 or bottom == 0:
        return -math.inf if top == 0 else math.inf
    return math.log(top) - math.log(bottom)


def _log_rise(effect: float, a: float, b: float, c: float, d: float, steps: Floats) -> Floats:
    return effect + np.log((b - steps) * (c - steps) / ((a + steps + 1) * (d + steps + 1)))


def checked_size(sizes: Floats) -> float:
    """The number of trials, if exact calculations can take it."""
    total = float(sizes.sum())
    if total > limits.MAX_EXACT_PARTICIPANTS:
        raise DataError(
            f"There are {total:.3g} participants, and exact calculations take at most "
            f"{limits.MAX_EXACT_PARTICIPANTS:.0e}. Check the counts, or use Wald(tau2=0)."
        )
    return total


def check_variance(variance: float) -> None:
    """Refuse a total that is too spread out to enumerate."""
    if variance > limits.MAX_ENUMERATED_VARIANCE:
        raise DataError(
            f"There are too many events to enumerate: their total has variance {variance:,.0f}, "
            f"and the limit is {limits.MAX_ENUMERATED_VARIANCE:,}. At this size the normal "
            "approximation is accurate; for a common ratio, use ConditionalML()."
        )
