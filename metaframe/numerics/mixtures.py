"""Mixtures of normal distributions, which is what integrating over a variance gives."""

import math
from typing import Protocol

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.numerics.roots import root_between

_MOST_STEPS = 200
# In standard deviations. Newton's next step would be about the square of this.
_LAST_STEP = 1e-6


class NormalMixture:
    """A mixture of normal distributions."""

    def __init__(self, weights: Floats, means: Floats, variances: Floats) -> None:
        self._weights, self._means, self._sds = weights, means, np.sqrt(variances)

    def tail(self, value: float, side: int) -> float:
        """The probability below (−1) or above (1) a value."""
        chances = special.ndtr(side * (self._means - value) / self._sds)
        return min(float(self._weights @ chances), 1.0)

    def limit(self, tail: float, side: int) -> float:
        """The value with this probability below (−1) or above (1) it."""
        own = self._means - side * special.ndtri(tail) * self._sds
        # Measuring from the heaviest part keeps the digits, however far the lightest ones spread.
        heaviest = np.argmax(self._weights)
        origin, unit = own[heaviest], self._sds[heaviest]
        low, high = np.arcsinh((np.array([own.min(), own.max()]) - origin) / unit)

        def excess(point: float) -> float:
            return self.tail(origin + unit * math.sinh(point), side) - tail

        return float(origin + unit * math.sinh(root_between(excess, low - 0.1, high + 0.1)))

    def density(self, values: Floats) -> Floats:
        """The density at each value."""
        scores = (values[:, None] - self._means) / self._sds
        return np.exp(-(scores**2) / 2) @ (self._weights / self._sds) / math.sqrt(2 * math.pi)

    @property
    def sd(self) -> float:
        """The standard deviation."""
        return float(NormalMixtures(self._weights, self._means[None], self._sds[None]).sds()[0])


class NormalMixtures:
    """Many mixtures at once, with a row of `means` and `sds` for each. Weights may be shared."""

    def __init__(self, weights: Floats, means: Floats, sds: Floats) -> None:
        self._weights = np.broadcast_to(weights, means.shape)
        self._means = means
        self._sds = sds

    def sds(self) -> Floats:
        """Each mixture's standard deviation."""
        centres = (self._weights * self._means).sum(axis=1, keepdims=True)
        return np.sqrt((self._weights * (self._sds**2 + (self._means - centres) ** 2)).sum(axis=1))

    def tails(self, value: float | Floats, side: int) -> Floats:
        """Each probability below (−1) or above (1) a value."""
        chances = special.ndtr(side * (self._means - value) / self._sds)
        return np.minimum((self._weights * chances).sum(axis=1), 1.0)

    def limits(self, tail: float, side: int) -> Floats:
        """Each value with this probability below (−1) or above (1) it.

        It is found by Newton's method on the probit of the tail, which is nearly a line. A step
        that would leave the bracket is replaced by a bisection.
        """
        wanted = special.ndtri(tail)
        means = -side * self._means
        own = means + wanted * self._sds
        lows = own.min(axis=1)
        highs = own.max(axis=1)
        slopes = self._weights / self._sds
        units = 1 / slopes.sum(axis=1)
        points = (slopes * own).sum(axis=1) * units
        rows = np.arange(len(points))
        for _ in range(_MOST_STEPS):
            at = points[rows]
            scores = (at[:, None] - means[rows]) / self._sds[rows]
            below = (self._weights[rows] * special.ndtr(scores)).sum(axis=1)
            heights = (slopes[rows] * np.exp(-scores * scores / 2)).sum(axis=1)
            lows[rows] = np.where(below < tail, at, lows[rows])
            highs[rows] = np.where(below < tail, highs[rows], at)
            with np.errstate(all="ignore"):
                probits = special.ndtri(below)
                steps = (wanted - probits) * np.exp(-probits * probits / 2) / heights
            settled = abs(steps) <= _LAST_STEP * units[rows] + np.spacing(abs(at))
            inside = (lows[rows] < at + steps) & (at + steps < highs[rows])
            points[rows] = np.where(settled | inside, at + steps, (lows[rows] + highs[rows]) / 2)
            rows = rows[~settled]
            if not len(rows):
                break
        return -side * points


class Distribution(Protocol):
    """What a fit asks of a marginal posterior."""

    def tail(self, value: float, side: int) -> float:
        """The probability below (−1) or above (1) a value."""

    def limit(self, tail: float, side: int) -> float:
        """The value with this probability below (−1) or above (1) it."""

    def density(self, values: Floats) -> Floats:
        """The density at each value."""


def covariance_root(covariance: Floats) -> Floats:
    """The symmetric square root."""
    sizes, directions = np.linalg.eigh(covariance)
    return directions * np.sqrt(np.maximum(sizes, 0)) @ directions.T
