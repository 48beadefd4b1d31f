"""Poisson counts, seen as the successes in independent trials."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.errors import DataError
from metaframe.inference.counts import count_distribution as counts
from metaframe.inference.counts.pooled_trials import (
    Conditioned,
    Effects,
    PooledTrials,
    check_variance,
    checked_size,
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

    def distribution(self, effects: Effects, negligible: float) -> counts.CountDistribution:
        logit = self.logit(effects)
        check_variance(self.size * special.expit(logit))
        return counts.binomial(self.size, logit, negligible)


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

    def distribution(self, effects: Effects, negligible: float) -> counts.CountDistribution:
        check_variance(self.moments(effects)[2].sum())
        studies = zip(self._events, self._log_times + effects, strict=True)
        return counts.convolve((counts.binomial(n, e, negligible) for n, e in studies), negligible)
