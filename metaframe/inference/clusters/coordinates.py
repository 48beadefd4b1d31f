"""Well-scaled coordinates for one component's covariance matrix, in which a search can move."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from metaframe._support.types import Floats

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
