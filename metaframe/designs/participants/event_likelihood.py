"""One-stage likelihoods of participants' events: the logistic mixed model, and stratified Cox.

Each trial has coefficients of its own, which Newton's method eliminates trial by trial. So the
time is linear in the participants and in the trials.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Flags, Floats
from metaframe.designs.participants.event_regression import Likelihood, Local, logistic
from metaframe.designs.participants.study_design import orthonormal_basis
from metaframe.errors import DataError
from metaframe.numerics.newton import RUNAWAY_ERROR, climb, inverse
from metaframe.numerics.profiles import profile_limit

_NODES, _WEIGHTS = special.roots_hermitenorm(21)
_LOG_WEIGHTS = np.log(_WEIGHTS / math.sqrt(2 * math.pi)) + _NODES**2 / 2
# At τ = 0 the slope in τ is 0 by symmetry, so a search must start away from it.
_FIRST_TAU = 0.3
# In SDs of the tested column. No finite limit lies further from 0.
_FARTHEST = 40.0


def mixed_logistic(y: Floats, x: Floats, z: Floats) -> Likelihood:
    """A trial's likelihood with a normal coefficient on `z`, whose SD is the last parameter.

    The derivatives are means over the nodes of adaptive Gauss–Hermite quadrature.
    """
    return partial(_mixed_logistic_at, y, x, z)


def _mixed_logistic_at(y: Floats, x: Floats, z: Floats, parameters: Floats) -> Local:
    eta, loading, mode = x @ parameters[:-1], parameters[-1] * z, 0.0
    for _ in range(60):
        risk = special.expit(eta + loading * mode)
        curvature = 1 + loading**2 @ (risk * (1 - risk))
        step = (loading @ (y - risk) - mode) / curvature
        mode += step / max(1.0, abs(step * loading).max() / 2)
        if step**2 * curvature < 1e-10:
            break
    nodes = mode + _NODES / math.sqrt(curvature)
    sign = 2 * y - 1
    logs = special.log_expit((sign * eta) + np.outer(nodes, sign * loading))
    totals = logs.sum(axis=1) - nodes**2 / 2 + _LOG_WEIGHTS
    shares = np.exp(totals - totals.max())
    value = totals.max() + math.log(shares.sum() / math.sqrt(curvature))
    shares /= shares.sum()
    missed = -np.expm1(logs)
    residuals, variances = sign * missed, missed * (1 - missed)
    scores = np.c_[residuals @ x, nodes * (residuals @ z)]
    plain, once, twice = (shares * nodes ** np.arange(3)[:, None]) @ variances
    cross = (once * z) @ x
    information = np.block([[(x.T * plain) @ x, cross[:, None]], [cross, twice @ z**2]])
    centred = scores - shares @ scores
    return Local(value, shares @ scores, information - (centred.T * shares) @ centred)


class _Pooled(NamedTuple):
    """The likelihood at a point, with the trials' own coefficients eliminated."""

    value: float
    step: Floats
    gain: float
    informations: Floats


class EventModel:
    """The maximum-likelihood fit. `random` gives the random term's one effect a variance.

    Attributes
    ----------
    columns : list of int
        The design's columns that all trials share, and that their outcomes can inform.
    estimates, std_errors : numpy.ndarray
        For those columns. Both are infinite where the outcomes are separated.
    covariance : numpy.ndarray
    log_likelihood : float
    n_coefficients : int
        Those of single trials included.
    variance : float
        Of the random effect.
    used : numpy.ndarray of bool
        The trials whose outcomes say anything of a ratio.
    """

    def __init__(self, data: Any, random: bool) -> None:
        self._random, is_cox = random, data.regression == "Cox"
        stratified = is_cox or data.is_stratified
        self.used: Flags = np.array(
            [data.is_informative(r) or not stratified for r in data.members]
        )
        members = [rows for rows, used in zip(data.members, self.used, strict=True) if used]
        parts = [_split(data.design.block(rows), stratified) for rows in members]
        whole = data.design.packed.matrix[:, ~data.design.own]
        n = max(sum(map(len, members)), 1)
        units = np.sqrt(sum(((shared**2).sum(axis=0) for _, shared in parts), 0 * whole[0]) / n)
        kept = units > 1e-9 * abs(whole).max(axis=0)
        self.columns, self._units = data.design.shared[kept].tolist(), units[kept]
        if data.effect not in self.columns:
            raise DataError(
                f"No trial has both arms of '{data.treatment.header}' and enough events to compare "
                "them. Check the treatment and the outcome, or use fewer terms."
            )
        z = data.random_design[:, 0] if random else data.treated
        # Centring keeps τ from being biased downwards; an intercept has nothing to centre.
        centre = not data.random.intercept
        z_unit = float(np.ptp(z)) if centre else 1.0
        self._trials: list[Likelihood] = []
        sizes = []
        for rows, (own, shared) in zip(members, parts, strict=True):
            x, y = np.c_[own[:, is_cox:], shared[:, kept] / self._units], data.y[rows]
            sizes.append(own.shape[1] - is_cox)
            if is_cox:
                self._trials.append(data.likelihood(rows, x))
            elif random:
                loading = (z[rows] - centre * z[rows].mean()) / z_unit
                self._trials.append(mixed_logistic(y, x, loading))
            else:
                self._trials.append(logistic(y, x))
        self._edges = np.cumsum([0, *sizes])
        self._cold = np.r_[np.zeros(self._edges[-1] + kept.sum()), [_FIRST_TAU] * random]
        self._best, self.log_likelihood = self._maximum(self._cold)
        each = self._pooled(self._best).informations
        size = len(self.columns)
        covariance = inverse(each.sum(axis=0))[:size, :size]
        errors = np.sqrt(np.diag(covariance))
        self.covariance = covariance / np.outer(self._units, self._units)
        self.n_coefficients = int(self._edges[-1]) + size
        self._scaled = self._best[self._edges[-1] :][:size]
        self._runaway = errors > RUNAWAY_ERROR
        endless = np.copysign(math.inf, self._scaled)
        self.estimates = np.where(self._runaway, endless, self._scaled / self._units)
        self.std_errors = np.where(self._runaway, math.inf, errors / self._units)
        tau = abs(self._best[-1]) if random else 0.0
        self.variance = 0.0 if tau < 1e-4 else float(tau / z_unit) ** 2
        j = self.columns.index(data.effect)
        self.weights = np.zeros(data.k)
        self.weights[self.used] = np.maximum(each[:, j, j], 0)

    def signed_root(self, j: int, null: float) -> float:
        """The root of the likelihood ratio for a coefficient, positive if it is above `null`."""
        start = (self._cold if self._runaway.any() else self._best).copy()
        start[self._edges[-1] + j] = scaled = null * self._units[j]
        if self._random:
            start[-1] = max(abs(start[-1]), _FIRST_TAU)
        ratio = 2 * (self.log_likelihood - self._maximum(start, j)[1])
        return math.copysign(math.sqrt(max(ratio, 0)), self._scaled[j] - scaled)

    def profile_limit(self, j: int, critical: float, side: int) -> float:
        """The furthest value, below (−1) or above (1), whose signed root is within `critical`."""
        unit, inside = self._units[j], self._scaled[j] / self._units[j]
        if self._runaway[j] and side * inside > 0:
            return side * math.inf
        step = side * min(1.1 * critical * self.std_errors[j], 2 / unit)
        root = partial(self.signed_root, j)
        return profile_limit(root, critical, inside, step, side * _FARTHEST / unit)

    def _maximum(self, start: Floats, held: int | None = None) -> tuple[Floats, float]:
        return climb(lambda point: self._pooled(point, held)[:3], start)

    def _pooled(self, point: Floats, held: int | None = None) -> _Pooled:
        edges, shared = self._edges, point[self._edges[-1] :]
        value, gain, score, informations, own = 0.0, 0.0, np.zeros(len(shared)), [], []
        for trial, start, stop in zip(self._trials, edges, edges[1:], strict=False):
            found, m = trial(np.r_[point[start:stop], shared]), stop - start
            cross = found.information[:m, m:]
            solved = inverse(found.information[:m, :m]) @ np.c_[found.score[:m], cross]
            value, gain = value + found.value, gain + found.score[:m] @ solved[:, 0]
            score += found.score[m:] - solved[:, 0] @ cross
            informations.append(found.information[m:, m:] - cross.T @ solved[:, 1:])
            own.append(solved)
        free, step = np.arange(len(shared)) != held, np.zeros(len(shared))
        step[free] = inverse(np.sum(informations, axis=0)[np.ix_(free, free)]) @ score[free]
        whole = np.r_[np.vstack(own) @ np.r_[1, -step], step]
        return _Pooled(value, whole, float(gain + score @ step), np.array(informations))


def _split(block: Any, stratified: bool) -> tuple[Floats, Floats]:
    """A trial's own columns, orthogonal and any constant first; and the shared ones less those."""
    own, shared = block.values[:, block.own], block.values[:, ~block.own]
    n = len(shared)
    if stratified:
        own = own[:, np.ptp(own, axis=0) > 0]
        own = own - own.mean(axis=0)
    basis = np.c_[np.ones((n, int(stratified))), orthonormal_basis(own) * math.sqrt(n)]
    return basis, shared - basis @ (basis.T @ shared) / n
