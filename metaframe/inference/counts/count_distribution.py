"""Distributions of counts, kept only where their probability matters."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Floats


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


def binomial(n: float, logit: float, negligible: float) -> CountDistribution:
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
