"""The studies' precisions and design, and weighted least squares at many values of τ²."""

from __future__ import annotations

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from metaframe._support.types import Floats
from metaframe.data.studies import StudyData


class StudyPrecisions:
    """A design in standard form, so that neither row order nor units can change a simulation.

    Two with the same numbers are equal, so they can key a cache.

    Parameters
    ----------
    data : StudyData
    contrast : numpy.ndarray
        The combination of the coefficients that is asked about.

    Attributes
    ----------
    order : numpy.ndarray
        Each row's position in the data. The most precise study comes first.
    unit : float
        That study's standard error, in which everything is measured.
    v : numpy.ndarray
    damped : numpy.ndarray
        The variances whose logs enter the statistic: `v`, unless a few are far below the rest.
    matrix : numpy.ndarray
        The model matrix, rewritten so that the contrast is its last coefficient.
    """

    def __init__(self, data: StudyData, contrast: Floats) -> None:
        self.order = np.lexsort((*data.design.matrix.T, data.v))
        self.unit = math.sqrt(data.v[self.order[0]])
        self.v = data.v[self.order] / data.v[self.order[0]]
        matrix, pivot = data.design.matrix[self.order], int(np.argmax(np.abs(contrast)))
        tested = matrix[:, pivot] / contrast[pivot]
        others = np.delete(matrix - np.outer(tested, contrast), pivot, axis=1)
        self.matrix = np.column_stack([others, tested])
        self.damped = _damped(self.v, matrix.shape[1])
        self._as_given, self._key = matrix, (self.v.tobytes(), self.matrix.tobytes())

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StudyPrecisions) and self._key == other._key

    @property
    def k(self) -> int:
        """The number of studies."""
        return len(self.v)

    @property
    def df(self) -> int:
        """Studies less coefficients."""
        return self.k - self.matrix.shape[1]

    def as_given(self) -> StudyPrecisions:
        """The layout of the model's own last coefficient, which all its contrasts share."""
        plain = copy.copy(self)
        plain.matrix, plain._key = self._as_given, (self._key[0], self._as_given.tobytes())
        return plain

    def damping(self, tau2: Floats) -> Floats:
        """What the statistic adds to the deviance at each τ²."""
        few = self.damped > self.v
        return np.log1p((self.damped - self.v)[few] / (self.v[few] + tau2[:, None])).sum(axis=1)

    def variance_bound(self, max_tau: float | None) -> float:
        """A bound on τ as one on τ² in this layout's unit; infinite if there is none."""
        return math.inf if max_tau is None else min(max_tau / self.unit, 1e100) ** 2


# A variance below this share of the typical one is damped, fully so by a quarter of that share.
_PRECISE, _DAMPED = 1 / 25, 1 / 8


def _damped(v: Floats, n_coefficients: int) -> Floats:
    """A fit can pass through a very precise study, whose log variance then rewards τ = 0 unduly.

    Any statistic is exact once it is calibrated with the true variances. More than a few precise
    studies tell of τ by themselves, and are left as they are.
    """
    if len(v) == 2:
        # Two studies' interval does not widen as one grows precise.
        return v
    typical = v[min(len(v) // 2, n_coefficients + 2)]
    depth = np.clip(np.log(_PRECISE * typical / v) / math.log(4), 0, 1)
    raised = typical * _PRECISE * (_DAMPED / _PRECISE) ** depth
    return np.where(depth > 0, raised, v)


_NUMBERS_AT_ONCE = 500_000


class WeightedFits(NamedTuple):
    """For each τ²: the deviance, and the last coefficient with its variance."""

    deviance: Floats
    estimate: Floats
    variance: Floats


def weighted_fits(y: Floats, v: Floats, matrix: Floats, tau2: Floats) -> WeightedFits:
    """Fit with weights 1 / (v + τ²), to one `y` or to a row of it for each τ².

    The deviance is −2 log-likelihood, up to a constant.
    """
    size = max(_NUMBERS_AT_ONCE // matrix.size, 1)
    if len(tau2) > size:
        y = np.broadcast_to(y, (len(tau2), len(v)))
        parts = [
            weighted_fits(y[i : i + size], v, matrix, tau2[i : i + size])
            for i in range(0, len(tau2), size)
        ]
        return WeightedFits(*np.hstack(parts))
    total = v + tau2[:, None]
    log_variance = np.log(total).sum(axis=1)
    if matrix.shape[1] == 1:
        weights, x = 1 / total, matrix[:, 0]
        variance = 1 / (weights @ (x * x))
        estimate = variance * ((weights * y) @ x)
        squares = (weights * (y - estimate[:, None] * x) ** 2).sum(axis=1)
        return WeightedFits(log_variance + squares, estimate, variance)
    stacked = np.empty((*total.shape, matrix.shape[1] + 1))
    stacked[:, :, :-1], stacked[:, :, -1] = matrix, y
    triangle: Any = np.linalg.qr(stacked / np.sqrt(total)[:, :, None], mode="r")
    pivot, along, left = triangle[:, -2, -2], triangle[:, -2, -1], triangle[:, -1, -1]
    return WeightedFits(log_variance + left**2, along / pivot, 1 / pivot**2)
