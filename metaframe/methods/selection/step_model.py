"""The likelihood of Vevea and Hedges' step-function selection model."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.data.studies import StudyData
from metaframe.numerics.newton import climb, inverse

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_NUDGE = 1e-5
# The search over τ: the ratio of neighbouring values, and how far below the best a peak may start.
_TAU_RATIO = 1.7
_RIVAL = 2.0
_ROUGH_STEPS = 30
_ROUGH_GAIN = 1e-2
_LONGEST_STEP = 4.0
_NUMBERS_AT_ONCE = 500_000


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
        """The unweighted fit, with these weights. `highest` supplies τ."""
        return np.r_[self._y @ self._x / len(self._y), 0.0, np.log(weights[1:])]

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

    def highest(self, start: Floats, free: Floats) -> Peak:
        """The highest peak, over τ and along the rows of `free`, which leave τ alone.

        At any one τ the model is an exponential family, with a single peak. So rival peaks differ
        in τ, and a search along τ finds them.
        """
        left = self._y - self._x @ start[: self.p]
        spread = float(max(np.ptp(self._y), np.abs(left).max()))
        least = math.sqrt(self._v.min()) / 3
        most = max(spread, 3 * least)
        taus = np.geomspace(least, most, math.ceil(math.log(most / least, _TAU_RATIO)) + 1)
        points = np.tile(start, (len(taus), 1))
        points[:, self.p] = taus
        n_parts = 1 + len(taus) * (len(free) + 1) * len(self._y) // _NUMBERS_AT_ONCE
        parts = np.array_split(points, min(n_parts, len(taus)))
        values = np.concatenate([self._climb_roughly(part, free) for part in parts])
        padded = np.r_[-math.inf, values, -math.inf]
        is_peak = (values >= padded[:-2]) & (values >= padded[2:])
        rivals = points[is_peak & (values >= values.max() - _RIVAL)]
        with_tau = np.vstack([free, np.eye(len(start))[self.p]])
        return max((self._maximum(each, with_tau) for each in rivals), key=lambda peak: peak.value)

    def _climb_roughly(self, points: Floats, free: Floats) -> Floats:
        """Move each row near to its maximum along `free`, and return the values there."""
        values, steps, gains = self._newton_steps(points, free)
        for _ in range(_ROUGH_STEPS):
            moving = np.flatnonzero(gains > _ROUGH_GAIN)
            if not len(moving):
                break
            tried = points[moving] + steps[moving]
            new_values, new_steps, new_gains = self._newton_steps(tried, free)
            better = new_values > values[moving]
            steps[moving] /= 4
            moved = moving[better]
            points[moved] = tried[better]
            values[moved] = new_values[better]
            steps[moved] = new_steps[better]
            gains[moved] = new_gains[better]
        return values

    def _newton_steps(self, points: Floats, free: Floats) -> tuple[Floats, Floats, Floats]:
        """For each row: the value, Newton's step along `free`, and the gain that it promises."""
        nudges = _NUDGE * np.vstack([np.zeros(points.shape[1]), free])
        with np.errstate(all="ignore"):
            values, slopes = self.at((points + nudges[:, None]).reshape(-1, points.shape[1]))
        slopes = slopes.reshape(len(nudges), *points.shape)
        usable = np.asarray(np.isfinite(slopes).all(axis=(0, 2)))
        slopes = np.where(usable[:, None], slopes, 0) @ free.T
        information = (slopes[0] - slopes[1:]).transpose(1, 0, 2) / _NUDGE
        sizes, directions = np.linalg.eigh(information)
        along = np.einsum("gij,gi->gj", directions, slopes[0])
        lengths = along / np.maximum(abs(sizes), 1e-9)
        steps = np.einsum("gij,gj->gi", directions, lengths) @ free
        steps /= np.maximum(abs(steps).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        return np.where(usable, values[: len(points)], -math.inf), steps, (along * lengths).sum(1)

    def _maximum(self, start: Floats, free: Floats) -> Peak:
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
