"""Confidence distributions, of each study and of an ordered effect."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from metaframe._support.types import Floats, Ints
from metaframe.data.studies import StudyData
from metaframe.kernels.ordered import at_least, fill_normals, fill_risks, fill_uniforms
from metaframe.numerics.quadrature import panel_rule
from metaframe.numerics.roots import limit_from

ASSUMED_SIZE = 100
# Every batch of work has a random stream for each of these uses.
_DRAWS, _TUNING_DRAWS, _TUNING_DATA, _USES = 0, 2, 4, 5


class Studies(ABC):
    """The studies in the order of their estimates, so that the order of the rows cannot matter.

    Attributes
    ----------
    order : numpy.ndarray
        Each study's position in the data.
    y, se : numpy.ndarray
        Among equal estimates the more precise study comes first.
    sigma : float
        The typical standard deviation of one participant's contribution.
    origin : float
        Draws and truths are measured from here, to keep their digits.
    truths : numpy.ndarray
        The true effects behind the data sets of `rehearse`.
    shrinkage : float
        How far those were moved from the estimates towards their mean, from 0 to 1.
    """

    origin: float
    truths: Floats
    shrinkage = 0.0

    def __init__(self, data: StudyData, seed: int) -> None:
        sizes = np.full(data.k, ASSUMED_SIZE) if data.n is None else data.n
        self.order = np.lexsort((*data.raw.values(), data.v, data.y))
        self.y, self.se = data.y[self.order], np.sqrt(data.v[self.order])
        self.sigma = math.sqrt(np.mean(self.se**2 * sizes[self.order]))
        self.k, self._seed = data.k, int(seed)

    @abstractmethod
    def draw(self, batch: int, draws: int) -> Floats:
        """Draws from the confidence distributions, a row per study."""

    @abstractmethod
    def rehearse(self, batch: int, data_sets: int, draws: int) -> tuple[Floats, Ints, Floats]:
        """New data sets and their draws: ``pool[rows[b, i]] + shifts[b, i]`` for study i of b."""


class NormalStudies(Studies):
    """Normal confidence distributions, rehearsed round estimates shrunk to their mean."""

    def __init__(self, data: StudyData, seed: int) -> None:
        super().__init__(data, seed)
        self.origin = float(self.y[self.k // 2])
        self._centred = self.y - self.origin
        within = np.mean(self.se**2)
        explained = within * (self.sigma / math.sqrt(within)) ** 0.1
        total = self._centred.var(ddof=1) if self.k > 1 else 0.0
        self.shrinkage = shrinkage = 1.0 if total <= explained else float(explained / total)
        self.truths = shrinkage * self._centred.mean() + (1 - shrinkage) * self._centred

    def draw(self, batch: int, draws: int) -> Floats:
        return self._centred[:, None] + self._errors(batch * _USES + _DRAWS, draws)

    def rehearse(self, batch: int, data_sets: int, draws: int) -> tuple[Floats, Ints, Floats]:
        estimates = self.truths + self._errors(batch * _USES + _TUNING_DATA, data_sets).T
        rows = np.tile(np.arange(self.k), (data_sets, 1))
        pool = self._errors(batch * _USES + _TUNING_DRAWS, draws)
        return pool, rows, np.ascontiguousarray(estimates)

    def _errors(self, stream: int, columns: int) -> Floats:
        """Normal errors in mirrored pairs, which cancel much of the Monte Carlo error."""
        half = np.empty((self.k, (columns + 1) // 2))
        fill_normals(self._seed, stream, half.reshape(-1))
        half *= self.se[:, None]
        return np.hstack([half, -half[:, : columns // 2]])


class BinomialStudies(Studies):
    """Differences of two risks, each from its arm's binomial confidence distribution."""

    def __init__(self, data: StudyData, seed: int) -> None:
        super().__init__(data, seed)
        self._events = np.array([data.raw["e1"], data.raw["e0"]], dtype=float)[:, self.order]
        self._sizes = np.array([data.raw["n1"], data.raw["n0"]], dtype=float)[:, self.order]
        # An arm with no events must still be able to have some when it is rehearsed.
        self._risks = (self._events + 0.5) / (self._sizes + 1)
        self.origin, self.truths = 0.0, self._risks[0] - self._risks[1]

    def draw(self, batch: int, draws: int) -> Floats:
        return self._differences(batch * _USES + _DRAWS, self._events, self._sizes, draws)

    def rehearse(self, batch: int, data_sets: int, draws: int) -> tuple[Floats, Ints, Floats]:
        treated, control = self._new_events(batch * _USES + _TUNING_DATA, data_sets)
        every = np.array([np.repeat(np.arange(self.k), data_sets), treated, control], dtype=float)
        # Sparse counts repeat, and each distinct table needs its draws only once.
        tables, rows = np.unique(every, axis=1, return_inverse=True)
        sizes = self._sizes[:, tables[0].astype(int)]
        pool = self._differences(batch * _USES + _TUNING_DRAWS, tables[1:], sizes, draws)
        rows = np.ascontiguousarray(rows.reshape(self.k, data_sets).T)
        return pool, rows, np.zeros(rows.shape)

    def _differences(self, stream: int, events: Floats, sizes: Floats, draws: int) -> Floats:

        risks = np.empty((2, events.shape[1], draws))
        for arm in (0, 1):
            fill_risks(self._seed, stream + arm, events[arm].copy(), sizes[arm].copy(), risks[arm])
        return risks[0] - risks[1]

    def _new_events(self, stream: int, data_sets: int) -> Floats:
        """Binomial counts by inversion, in mirrored pairs: a row per arm, study after study."""
        half = np.empty((2 * self.k, data_sets // 2))
        fill_uniforms(self._seed, stream, half.reshape(-1))
        uniforms = np.hstack([half, 1 - half])
        events = [
            counts[cumulative.searchsorted(row)]
            for (counts, cumulative), row in zip(self._count_tables, uniforms, strict=True)
        ]
        return np.reshape(events, (2, -1))

    @cached_property
    def _count_tables(self) -> list[tuple[Floats, Floats]]:
        """Each arm's likely counts, thinned if there are thousands, and all but the last's CDF."""
        tables = []
        for size, risk in zip(self._sizes.ravel(), self._risks.ravel(), strict=True):
            reach = 8 * math.sqrt(size * risk * (1 - risk)) + 8
            ends = max(size * risk - reach, 0), min(size * risk + reach, size)
            counts = np.unique(np.linspace(*ends, 2_000).round())
            tables.append((counts, special.betainc(size - counts[:-1], counts[:-1] + 1, 1 - risk)))
        return tables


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
        points, weights = panel_rule(edges[:-1], edges[1:], 16)
        above = np.array([self.tail(point, 1) for point in points.ravel()]).reshape(points.shape)
        return float(edges[0] + (above * weights).sum())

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
