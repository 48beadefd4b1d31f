"""Confidence distributions of an ordered effect: sampled, or in closed form."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.inference.roots import limit_from
from metaframe.kernels.ordered.tail import at_least


class Distribution(ABC):
    """A confidence distribution on the analysis scale. `side` is −1 for below and 1 for above."""

    @property
    @abstractmethod
    def mean(self) -> float:
        """The point estimate."""

    @abstractmethod
    def tail(self, value: float, side: int) -> float:
        """The mass at `value` and beyond it: a one-sided p-value."""

    @abstractmethod
    def limit(self, mass: float, side: int) -> float:
        """The outermost value whose `tail` exceeds `mass`."""

    def interval(self, level: float) -> tuple[float, float]:
        """The equal-tailed confidence limits."""
        return self.limit((1 - level) / 2, -1), self.limit((1 - level) / 2, 1)


@dataclass(frozen=True, eq=False)
class Sampled(Distribution):
    """Sorted draws, with tails by the (1 + count) / (1 + n) rule."""

    draws: Floats

    @property
    def mean(self) -> float:
        return float(self.draws.mean())

    def tail(self, value: float, side: int) -> float:
        n = len(self.draws)
        if side < 0:
            return (1 + int(self.draws.searchsorted(value, "right"))) / (1 + n)
        return (1 + n - int(self.draws.searchsorted(value, "left"))) / (1 + n)

    def limit(self, mass: float, side: int) -> float:
        needed = math.floor(mass * (1 + len(self.draws)) * (1 + 1e-11))
        if needed == 0:
            return side * math.inf
        return float(self.draws[needed - 1 if side < 0 else -needed])


@dataclass(frozen=True)
class Normal(Distribution):
    """One study's own confidence distribution."""

    centre: float
    spread: float

    @property
    def mean(self) -> float:
        return self.centre

    def tail(self, value: float, side: int) -> float:
        return float(special.ndtr(side * (self.centre - value) / self.spread))

    def limit(self, mass: float, side: int) -> float:
        return self.centre - side * self.spread * float(special.ndtri(mass))


@dataclass(frozen=True, eq=False)
class OrderStatistic(Distribution):
    """The value at `place` (rank − 1) among independent normal numbers with ascending means."""

    y: Floats
    se: Floats
    place: int

    @cached_property
    def mean(self) -> float:
        # Panels of equal mass follow the kinks that a very precise study makes.
        masses = (1e-13, 1e-7, 1e-4, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5)
        edges = np.unique([self.limit(mass, side) for mass in masses for side in (-1, 1)])
        nodes, weights = np.polynomial.legendre.leggauss(16)
        halves = np.diff(edges) / 2
        points = edges[:-1, None] + halves[:, None] * (1 + nodes)
        above = np.array([self.tail(point, 1) for point in points.ravel()]).reshape(points.shape)
        return float(edges[0] + halves @ above @ weights)

    def tail(self, value: float, side: int) -> float:

        needed = self.place + 1 if side < 0 else len(self.y) - self.place
        return at_least(special.ndtr(side * (self.y - value) / self.se), needed)

    def limit(self, mass: float, side: int) -> float:
        start = float(self.y[self.place])
        step = float(max(self.se.min(), self.se.max() * 1e-9, math.ulp(start)))

        def accepts(value: float) -> bool:
            return self.tail(value, side) > mass

        if accepts(start):
            return limit_from(accepts, start, side * step)
        return limit_from(lambda value: not accepts(value), start, -side * step)


@dataclass(frozen=True, eq=False)
class Midway(Distribution):
    """The distribution whose quantiles lie midway between those of two order statistics."""

    first: OrderStatistic
    second: OrderStatistic

    @property
    def mean(self) -> float:
        return (self.first.mean + self.second.mean) / 2

    def tail(self, value: float, side: int) -> float:
        # The two have the same tail at one pair of points equally far each side of `value`.
        def short(gap: float) -> bool:
            first = self.first.tail(value - gap, side)
            return side * (self.second.tail(value + gap, side) - first) > 0

        y, se, place = self.first.y, self.first.se, self.first.place
        step = float(y[place + 1] - y[place] + se.max())
        gap = limit_from(short, 0.0, step, resolution=2.0**-48)
        return max(self.first.tail(value - gap, side), self.second.tail(value + gap, side))

    def limit(self, mass: float, side: int) -> float:
        return (self.first.limit(mass, side) + self.second.limit(mass, side)) / 2


def midway(parts: list[Distribution]) -> Distribution:
    """The one distribution given, or the average of two distributions' quantiles."""
    first, second = parts[0], parts[-1]
    if first is second:
        return first
    if isinstance(first, Sampled) and isinstance(second, Sampled):
        return Sampled((first.draws + second.draws) / 2)
    if isinstance(first, Normal) and isinstance(second, Normal):
        return Normal((first.centre + second.centre) / 2, (first.spread + second.spread) / 2)
    assert isinstance(first, OrderStatistic) and isinstance(second, OrderStatistic)
    return Midway(first, second)
