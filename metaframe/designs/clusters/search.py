"""Estimate the variance components by REML or ML."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from metaframe._support.parallel import one_blas_thread
from metaframe._support.types import Floats
from metaframe.designs.clusters.likelihood import Deviance, SortedEffects

Bounds = list[tuple[float | None, float | None]]


class Coordinates(ABC):
    """A map from numbers within `bounds` to a factor L of a covariance matrix LL′."""

    bounds: Bounds

    @abstractmethod
    def factor(self, point: Floats) -> Floats:
        """L at a point."""

    @abstractmethod
    def gradient(self, point: Floats, slope: Floats) -> Floats:
        """The derivative by the coordinates, from `slope`, the derivative by LL′."""

    @abstractmethod
    def near(self, factor: Floats) -> Floats:
        """A point whose covariance matrix is close to that of `factor`."""


class Fixed(Coordinates):
    """A component that is held at one value."""

    def __init__(self, factor: Floats) -> None:
        self._factor, self.bounds = factor, []

    def factor(self, point: Floats) -> Floats:
        return self._factor

    def gradient(self, point: Floats, slope: Floats) -> Floats:
        return np.empty(0)

    def near(self, factor: Floats) -> Floats:
        return np.empty(0)


class Variance(Coordinates):
    """One variance, as log(1 + variance/unit): logarithmic when it is large, yet able to be 0."""

    def __init__(self, unit: float, most: float) -> None:
        self._unit, self.bounds = unit, [(0.0, math.log1p(most / unit))]

    def factor(self, point: Floats) -> Floats:
        return np.sqrt(self._unit * np.expm1(point))[None]

    def gradient(self, point: Floats, slope: Floats) -> Floats:
        return slope[0] * self._unit * np.exp(point)

    def near(self, factor: Floats) -> Floats:
        return np.log1p(factor[0] ** 2 / self._unit)


class Diagonal(Coordinates):
    """Independent random effects, each as in `Variance`. Those in `held` keep that variance."""

    def __init__(self, units: Floats, most: float, held: Mapping[int, float]) -> None:
        self._all_units, self._most, self._held = units, most, dict(held)
        self._free = [a for a in range(len(units)) if a not in held]
        self._units = units[self._free]
        self.bounds = [(0.0, math.log1p(most / unit)) for unit in self._units]

    def holding(self, outcome: int, variance: float) -> "Diagonal":
        """The same, with one more variance held."""
        return Diagonal(self._all_units, self._most, self._held | {outcome: variance})

    def factor(self, point: Floats) -> Floats:
        variances = np.empty(len(self._all_units))
        variances[list(self._held)] = list(self._held.values())
        variances[self._free] = self._units * np.expm1(point)
        return np.diag(np.sqrt(variances))

    def gradient(self, point: Floats, slope: Floats) -> Floats:
        return np.diag(slope)[self._free] * self._units * np.exp(point)

    def near(self, factor: Floats) -> Floats:
        return np.log1p(np.diag(factor)[self._free] ** 2 / self._units)


class Unstructured(Coordinates):
    """Any covariance matrix, by its Cholesky factor with each row in units of `spreads`.

    One variance, or one correlation, can be held at `value`; `held` has its outcomes.
    """

    def __init__(self, spreads: Floats, held: Sequence[int] = (), value: float = 0.0) -> None:
        size = len(spreads)
        self._order = [*held, *(a for a in range(size) if a not in held)]
        self._spreads, self._offset = spreads, np.zeros((size, size))
        cells = np.eye(size)
        free = [(i, cells[j]) for i in range(len(held), size) for j in range(i + 1)]
        if len(held) == 1:
            self._offset[held[0], 0] = math.sqrt(value)
        elif held:
            free += [(0, cells[0]), (1, value * cells[0] + math.sqrt(1 - value**2) * cells[1])]
        self._basis = np.zeros((len(free), size, size))
        for matrix, (i, row) in zip(self._basis, free, strict=True):
            matrix[self._order[i]] = spreads[self._order[i]] * row
        self._lengths = [i for i, (row, _) in enumerate(free) if row < len(held)]
        # A length of exactly 0 would be a stationary point, from which no search moves.
        self.bounds = [(1e-6 if i in self._lengths else None, None) for i in range(len(free))]

    def factor(self, point: Floats) -> Floats:
        return self._offset + np.tensordot(point, self._basis, 1)

    def gradient(self, point: Floats, slope: Floats) -> Floats:
        return np.tensordot(self._basis, 2 * slope @ self.factor(point))

    def near(self, factor: Floats) -> Floats:
        rows = (factor / self._spreads[:, None])[self._order]
        root = np.empty_like(factor)
        root[self._order] = np.linalg.cholesky(rows @ rows.T + 1e-3 * np.eye(len(rows)))
        units = self._basis / self._spreads[:, None]
        point = np.tensordot(units, root)
        for i, outcome in zip(self._lengths, self._order, strict=False):
            point[i] = np.linalg.norm(root[outcome])
        return point


# Below this many groups the likelihood is searched from every start, as it may have several peaks.
_FEW_GROUPS = 30


class _Settled(Exception):
    """The deviance now changes only by rounding, in which a line search would wander for long."""


class Minimum(NamedTuple):
    """Where a search ended. A component's covariance matrix is ``factor @ factor.T``."""

    deviance: float
    factors: list[Floats]
    converged: bool


class Search:
    """The deviance of some data, with coordinates that suit their scale.

    Attributes
    ----------
    coordinates : list of Coordinates
    spreads : list of numpy.ndarray
        A generous standard deviation for each random effect of each component.
    confounded : list of numpy.ndarray
        For each component, the variances that the moderators leave nothing to estimate from. They
        are held at 0, but for some of a component whose random effects are correlated.
    most : float
        A variance far beyond any that the data support.
    """

    def __init__(self, layout: SortedEffects, restricted: bool) -> None:
        self.deviance = Deviance(layout, restricted)
        self.confounded = self.deviance.confounded()
        squares, weights = self.deviance.residuals**2, 1 / layout.v
        self.most = 1e6 * float(squares.max() + layout.v.min())
        self.coordinates: list[Coordinates] = []
        self.spreads: list[Floats] = []
        parts = layout.data.components, layout.runs, layout.indicators, self.confounded
        for level, runs, rows, lost in zip(*parts, strict=True):
            counts = rows.sum(axis=1)
            spreads = np.sqrt(rows @ squares / counts + counts / (rows @ weights))
            self.spreads.append(spreads)
            if lost.all():
                self.coordinates.append(Fixed(np.zeros((len(rows),) * 2)))
            elif len(rows) == 1:
                self.coordinates.append(Variance(len(runs.starts) / weights.sum(), self.most))
            elif level.uncorrelated:
                units = np.count_nonzero(runs.total(rows), axis=1) / (rows @ weights)
                held = dict.fromkeys(np.flatnonzero(lost).tolist(), 0.0)
                self.coordinates.append(Diagonal(units, self.most, held))
            else:
                self.coordinates.append(Unstructured(spreads))

    @one_blas_thread
    def best(self, near: list[Floats] | None = None) -> Minimum:
        """The least deviance. A variance that makes no difference to it is exactly 0."""
        first, *others = self._starts() if near is None else [near]
        best = self.descend(self.coordinates, first)
        thorough = len(self.deviance.layout.clusters.starts) < _FEW_GROUPS
        for start in others:
            if thorough or self.deviance.value(start) < best.deviance:
                found = self.descend(self.coordinates, start)
                best = found if found.deviance < best.deviance - 1e-9 else best
        for factor, spreads in zip(best.factors, self.spreads, strict=True):
            if len(factor) > 1:
                factor[np.linalg.norm(factor, axis=1) < 1e-6 * spreads] = 0.0
        return best

    @one_blas_thread
    def descend(self, coordinates: Sequence[Coordinates], start: Sequence[Floats]) -> Minimum:
        """The local minimum below `start`."""
        from scipy.optimize import minimize

        ends = np.cumsum([len(each.bounds) for each in coordinates]).tolist()
        parts = list(zip(coordinates, map(slice, [0, *ends], ends), strict=False))

        def factors(point: Floats) -> list[Floats]:
            return [each.factor(point[at]) for each, at in parts]

        def objective(point: Floats) -> tuple[float, Floats]:
            value, slopes = self.deviance.with_slopes(factors(point))
            pairs = zip(parts, slopes, strict=True)
            gradient = np.concatenate([each.gradient(point[at], s) for (each, at), s in pairs])
            tried.append((value, point.copy(), gradient))
            if len(tried) > 1 and abs(value - tried[-2][0]) < 2e-15 * (size + abs(value)):
                raise _Settled
            return value - tried[0][0], gradient

        point = np.concatenate([c.near(f) for c, f in zip(coordinates, start, strict=True)])
        if not len(point):
            return Minimum(self.deviance.value(factors(point)), factors(point), True)
        bounds = [pair for each in coordinates for pair in each.bounds]
        size = len(self.deviance.residuals)
        tried: list[tuple[float, Floats, Floats]] = []
        options = {"gtol": 2e-7 * size**0.5, "ftol": 1e-15, "maxcor": 30, "maxiter": 2_000}
        with suppress(_Settled):
            minimize(objective, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        least = min(entry[0] for entry in tried)
        value, point, gradient = next(e for e in reversed(tried) if e[0] <= least + 1e-9)
        free = [low is None or x > low for x, (low, _) in zip(point, bounds, strict=True)]
        left = np.where(free, abs(gradient), -gradient).max()
        return Minimum(value, factors(point), bool(left < 1e-3 * size**0.5))

    def _starts(self) -> Iterator[list[Floats]]:
        """The scatter shared among the components, given to each alone, and given to none."""
        n = len(self.spreads)
        for shares in (np.full(n, 0.5 / n), *(np.eye(n) if n > 1 else ()), np.zeros(n)):
            yield [np.diag(s * share**0.5) for s, share in zip(self.spreads, shares, strict=True)]
