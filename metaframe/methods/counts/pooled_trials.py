"""A total over studies, seen as the successes in independent trials with unequal chances.

An effect is on the analysis scale: one number for all studies, or an array with one for each.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe._support import limits
from metaframe._support.types import Floats
from metaframe.errors import DataError
from metaframe.kernels.counts import fill_moments, fill_tails
from metaframe.methods.counts import binomial
from metaframe.numerics.roots import root_between


class CountDistribution(NamedTuple):
    """The probabilities of the counts from `least` up."""

    least: int
    mass: Floats

    def between(self, first: float, last: float) -> float:
        """The probability of the counts from `first` to `last`."""
        start, stop = int(first) - self.least, int(last) + 1 - self.least
        return min(1.0, float(self.mass[max(start, 0) : max(stop, 0)].sum()))


def bernoulli_sum(
    log_rise: Callable[[Floats], Floats],
    span: float,
    mean: float,
    variance: float,
    negligible: float,
) -> CountDistribution:
    """The successes in `span` independent trials, from the log of P(count + 1) / P(count)."""
    if variance == 0:
        return CountDistribution(round(mean), np.ones(1))
    # By Bernstein's inequality, less than `negligible` lies beyond this reach.
    depth = -math.log(negligible)
    reach = 2 * depth / 3 + math.sqrt(2 * depth * variance)
    least, most = max(math.floor(mean - reach), 0), min(math.ceil(mean + reach), span)
    logs = np.concatenate(([0.0], np.cumsum(log_rise(np.arange(least, most, dtype=float)))))
    return _trimmed(least, np.exp(logs - logs.max()), negligible)


def binomial_distribution(n: float, logit: float, negligible: float) -> CountDistribution:
    """The binomial distribution."""
    mean = n * float(special.expit(logit))
    variance = mean * float(special.expit(-logit))
    return bernoulli_sum(lambda x: logit + np.log((n - x) / (x + 1)), n, mean, variance, negligible)


def convolve(parts: Iterable[CountDistribution], negligible: float) -> CountDistribution:
    """The distribution of a sum. Unlike a Fourier transform, this keeps small tails accurate."""
    level = list(parts)
    while len(level) > 1:
        pairs = zip(level[::2], level[1::2], strict=False)
        sums = [
            _trimmed(a.least + b.least, np.convolve(a.mass, b.mass), negligible) for a, b in pairs
        ]
        level = sums + level[2 * len(sums) :]
    return level[0]


def _trimmed(least: int, weights: Floats, negligible: float) -> CountDistribution:
    mass = weights / weights.sum()
    kept = np.flatnonzero(mass >= negligible)
    return CountDistribution(least + int(kept[0]), mass[kept[0] : kept[-1] + 1])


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
    def distribution(self, effects: Effects, negligible: float) -> CountDistribution:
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

    def distribution(self, effects: Effects, negligible: float) -> CountDistribution:
        check_variance((self.n * special.expit(effects) * special.expit(-effects)).sum())
        studies = np.broadcast(self.n, effects)
        return convolve((binomial_distribution(n, e, negligible) for n, e in studies), negligible)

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

    def distribution(self, effects: Effects, negligible: float) -> CountDistribution:
        means, _, variances = self.moments(effects)
        check_variance(variances.sum())
        tables = np.broadcast(effects, self.spans, means, variances, *self._cells)
        parts = (
            bernoulli_sum(partial(_log_rise, effect, *cells), span, mean, var, negligible)
            for effect, span, mean, var, *cells in tables
        )
        return convolve(parts, negligible)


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


_MOST_EVENTS = 1e9


class Exposure(PooledTrials):
    """Studies of a rate. Their total is Poisson, however the rates differ.

    The time at risk is cut into so many instants that the binomial is the Poisson distribution: a
    limit differs by less than one part in 10⁹.
    """

    size = 1e14

    def __init__(self, time: Floats, events: float) -> None:
        if events > _MOST_EVENTS:
            raise DataError(
                f"There are {events:.3g} events, and an exact interval for a rate takes at most "
                f"{_MOST_EVENTS:.0e}. Check the counts, or use Wald(tau2=0)."
            )
        self._shares = time / time.sum()
        self._log_instant = math.log(time.sum() / self.size)

    def logit(self, effects: Effects) -> float:
        if isinstance(effects, np.ndarray):
            effects = float(special.logsumexp(effects, b=self._shares))
        log_chance = effects + self._log_instant
        return log_chance - math.log(-math.expm1(log_chance)) if log_chance < 0 else math.inf

    def effect(self, logit: float) -> float:
        return float(special.log_expit(logit)) - self._log_instant

    def spread(self, effects: Effects) -> float:
        return 0.0

    def distribution(self, effects: Effects, negligible: float) -> CountDistribution:
        logit = self.logit(effects)
        check_variance(self.size * special.expit(logit))
        return binomial_distribution(self.size, logit, negligible)


class SharedEvents(Conditioned):
    """Studies of a rate ratio. Each event is a trial, and a success if it is in the treated arm."""

    def __init__(self, t1: Floats, t0: Floats, events: Floats) -> None:
        self._events, self._log_times = events, np.log(t1 / t0)
        self.size = checked_size(events)

    def moments(self, effects: Effects) -> Floats:
        logits = self._log_times + effects
        treated, control = special.expit(logits), special.expit(-logits)
        return self._events * np.array([treated, control, treated * control])

    @cached_property
    def _offsets(self) -> tuple[float, float]:
        return -self._log_times.max() - 0.01, -self._log_times.min() + 0.01

    def distribution(self, effects: Effects, negligible: float) -> CountDistribution:
        check_variance(self.moments(effects)[2].sum())
        studies = zip(self._events, self._log_times + effects, strict=True)
        return convolve((binomial_distribution(n, e, negligible) for n, e in studies), negligible)
