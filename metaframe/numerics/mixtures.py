"""Mixtures of normal distributions, which is what integrating over a variance gives."""

import math
from typing import Protocol

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.numerics.roots import root_between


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
