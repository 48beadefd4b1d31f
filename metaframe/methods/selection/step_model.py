"""The likelihood of Vevea and Hedges' step-function selection model."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.data.studies import StudyData
from metaframe.numerics.newton import climb, inverse

_ROOT_TWO_PI, _NUDGE = math.sqrt(2 * math.pi), 1e-5


class Peak(NamedTuple):
    """A maximum: the parameters in the model's own units, the value, and their covariance."""

    point: Floats
    value: float
    covariance: Floats


class StepModel:
    """A study is published with a weight that depends on the step in which its p-value falls.

    The parameters are the coefficients, τ and the logs of the weights but the first. The estimates
    are in units of their spread, and the design is orthonormal.

    Attributes
    ----------
    counts : numpy.ndarray
        The studies in each step.
    back : numpy.ndarray
        From the model's coefficients to the formula's.
    unit : float
    """

    def __init__(self, data: StudyData, steps: tuple[float, ...], alternative: str) -> None:
        self.unit = math.sqrt(np.median(data.v) + np.var(data.y) / 2)
        basis, triangle = np.linalg.qr(data.design.matrix)
        self._sign, self.p = -1 if alternative == "less" else 1, len(triangle)
        self._x, self._y = basis * math.sqrt(data.k), self._sign * data.y / self.unit
        self._v = data.v / self.unit**2
        self.back = np.linalg.inv(triangle) * (self._sign * self.unit * math.sqrt(data.k))
        self._sides = (1, -1) if alternative == "two-sided" else (1,)
        cuts = -special.ndtri(np.array(steps) / len(self._sides))
        self._cuts = np.outer(cuts, np.sqrt(self._v))
        seen = abs(self._y) if alternative == "two-sided" else self._y
        self.counts = np.bincount((seen < self._cuts).sum(axis=0), minlength=len(steps) + 1)

    def start(self, weights: Floats) -> Floats:
        """A point near the unadjusted fit."""
        means = self._y @ self._x / len(self._y)
        return np.r_[
            means, max(float(np.std(self._y - self._x @ means)) / 2, 0.1), np.log(weights[1:])
        ]

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """The log-likelihood and its gradient, for each row of parameters."""
        p, x = self.p, self._x
        means, tau = points[:, :p] @ x.T, points[:, p, None]
        weights = np.exp(np.c_[np.zeros(len(points)), points[:, p + 1 :]])
        variances = self._v + tau**2
        spreads, left = np.sqrt(variances), self._y - means
        # The chance of each step or a more significant one, and its slopes.
        z = (np.multiply.outer(self._sides, means[:, None]) - self._cuts) / spreads[:, None]
        densities = np.exp(-z * z / 2) / _ROOT_TWO_PI
        beyond = special.ndtr(z).sum(axis=0)
        drops = (weights[:, :-1] - weights[:, 1:])[:, :, None]
        chances = np.maximum(np.diff(beyond, axis=1, prepend=0, append=1), 0)
        totals = (weights[:, :, None] * chances).sum(axis=1)
        by_mean = (drops * np.tensordot(self._sides, densities, 1)).sum(axis=1)
        by_spread = (drops * densities * z).sum(axis=(0, 2))
        values = np.log(weights) @ self.counts
        values -= (np.log(totals * spreads) + left**2 / (2 * variances)).sum(axis=1)
        slopes = np.empty(points.shape)
        slopes[:, :p] = (left / variances - by_mean / (spreads * totals)) @ x
        slopes[:, p] = (tau / variances * (left**2 / variances - 1 + by_spread / totals)).sum(
            axis=1
        )
        slopes[:, p + 1 :] = (self.counts - weights * (chances / totals[:, None]).sum(axis=2))[
            :, 1:
        ]
        return values, slopes

    def maximum(self, start: Floats, free: Floats) -> Peak:
        """Climb along the rows of `free`, by Newton's method with a differenced gradient."""
        nudges, n = _NUDGE * np.r_[free, -free, 0 * free[:1]], len(free)
        last: list[Floats] = []

        def propose(point: Floats) -> tuple[float, Floats, float]:
            with np.errstate(all="ignore"):
                values, slopes = self.at(point + nudges)
            if not np.isfinite(slopes).all():
                return -math.inf, point, 0.0
            slopes = slopes @ free.T
            information = (slopes[n:-1] - slopes[:n]) / (2 * _NUDGE)
            last[:] = [inverse((information + information.T) / 2)]
            step = last[0] @ slopes[-1]
            return values[-1], step @ free, float(slopes[-1] @ step)

        point, value = climb(propose, start)
        return Peak(
            point, value, free.T @ last[0] @ free if last else np.diag(np.full(len(start), 1e13))
        )
