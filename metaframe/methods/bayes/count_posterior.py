"""The posterior of the coefficients and of τ from raw counts, by nested quadrature.

The rule over log τ is the trapezoid's. At each τ the log posterior is concave, so Newton's method
finds its peak, and one combination of the coefficients is tabulated around it. The other
coefficients are integrated out by adaptive Gauss–Hermite quadrature. That takes many points, so
each study's part of the log posterior is first tabulated at each τ, and then read off.
"""

import math
from typing import NamedTuple

import numpy as np

from metaframe._support.types import Floats, Ints
from metaframe.data.studies import StudyData
from metaframe.kernels.concave import read_curves
from metaframe.methods.bayes.count_tables import (
    mean_prior,
    rough_estimates,
    study_tables,
    telling_rows,
)
from metaframe.methods.bayes.normal_posterior import Marginals
from metaframe.methods.priors import Prior
from metaframe.numerics.joint_tests import ModeratorTest, mixture_test
from metaframe.numerics.mixtures import NormalMixture
from metaframe.numerics.quadrature import SCORES, STEEP, TabulatedMixture, normal_rule

# A fall in the log density beyond which nothing counts.
_NEGLIGIBLE = 16.0
# Gauss–Hermite nodes for each of so many other coefficients. Beyond, it is Laplace's rule.
_NODES = {1: 11, 2: 5, 3: 3, 4: 3}
# With this many studies, and no fitted value less sure than this, Laplace's rule is as good.
_MANY_STUDIES, _SURE = 100, 0.2
_NUMBERS_AT_ONCE = 1_000_000
_MOST_REMEMBERED = 50
_MOST_TABULATED = 10_000_000


class _Curves(NamedTuple):
    """Each study's part of the log posterior at each τ, as `kernels.concave` takes it."""

    centres: Floats
    widths: Floats
    table: Floats

    def at(self, sheets: Ints, means: Floats) -> Floats:
        out = np.empty((3, *means.shape))
        read_curves(SCORES, *self, sheets, means, out)
        return out


class CountPosterior:
    """A normal random effect behind each study's counts.

    The prior of the mean effect is shared out evenly among the studies' fitted values, so that it
    does not depend on how the moderators are coded. Tables that say nothing of a ratio take no
    part, unless some coefficient has no others.

    Attributes
    ----------
    rows : numpy.ndarray
        The positions of the studies that take part.
    tables : StudyTables
        The likelihoods of those studies.
    taus, masses : numpy.ndarray
        The nodes of τ, and their posterior probabilities.
    """

    def __init__(self, data: StudyData, prior: Prior, rate_ceiling: float = math.inf) -> None:
        self._k = data.k
        self.rows = telling_rows(data)
        if len(self.rows) < data.k:
            data = data.take(self.rows)
        self._data = data
        self._rate_ceiling = rate_ceiling
        self._curves: _Curves | None = None
        centres, errors = rough_estimates(data)
        self._measure, self._prior = data.measure, prior
        self.tables = study_tables(data, centres, errors)
        self._basis, self._triangle = np.linalg.qr(data.design.matrix)
        self._unit = 0.1 if data.measure == "risk_difference" else 1.0
        weights = 1 / (errors + self._unit / 4)
        start = np.linalg.lstsq(self._basis * weights[:, None], centres * weights, rcond=None)[0]

        # Below the floor the likelihood no longer changes with τ.
        floor = 0.02 * min(float((errors**-2).sum() ** -0.25 * errors.min() ** 0.5), self._unit)
        ceiling = min(60 * self._unit, prior.support[1], float(prior.landmarks.max()))
        floor = max(min(floor, ceiling / 50), prior.support[0])
        ceiling = max(ceiling, min(2 * floor, prior.support[1]))
        logs = np.linspace(math.log(floor), math.log(ceiling), 14)
        peaks = np.tile(start, (len(logs), 1))
        for _ in range(3):
            peaks, heights = self._evidence(logs, peaks)
            kept = np.flatnonzero(heights > heights.max() - _NEGLIGIBLE)
            low, high = logs[max(kept[0] - 1, 0)], logs[min(kept[-1] + 1, len(logs) - 1)]
            settled = len(kept) > 6
            n = max(math.ceil((high - low) / 0.3), 24) if settled else 14
            logs, before = np.linspace(low, high, n), logs
            peaks = np.column_stack([np.interp(logs, before, column) for column in peaks.T])
            if settled:
                break
        self.taus, self._weights = np.exp(logs), self._prior_masses(logs)
        self._peaks, _, self._information = self._peak(peaks, self.taus, np.eye(len(start)))
        self._nearly_normal = False
        if len(start) > 1:
            self._prepare_for_moderators()
        self._known: dict[bytes, TabulatedMixture] = {}
        self.masses = self.tabulated(np.eye(len(start))[0]).masses.sum(axis=1)

    @property
    def peak_means(self) -> Floats:
        """At each τ, the likeliest mean effect of each study that takes part."""
        return self._peaks @ self._basis.T

    def marginals(self, contrast: Floats) -> Marginals:
        """The posterior of one combination of the coefficients."""
        mean = self.tabulated(contrast)
        return Marginals(mean, self._new_effect(mean))

    def tabulated(self, contrast: Floats) -> TabulatedMixture:
        """The posterior of one combination of the coefficients, with a row for each τ."""
        if (known := self._known.get(contrast.tobytes())) is not None:
            return known
        row = np.linalg.solve(self._triangle.T, contrast)
        along = np.linalg.solve(self._information, row[None, :, None])[:, :, 0]
        # At a corner of the likelihood, the curvature understates the width.
        widths = np.sqrt(along @ row) * (2 if self._measure == "risk_difference" else 1)
        moves = (along * (widths / (along @ row))[:, None])[:, None, :] * SCORES[:, None]
        points = (self._peaks[:, None, :] + moves).reshape(-1, len(row))
        taus = np.repeat(self.taus, len(SCORES))
        logs = self._values(points, taus) if len(row) == 1 else self._over_others(points, taus, row)
        logs = logs.reshape(len(self.taus), -1)
        mean = TabulatedMixture(self._peaks @ row, widths, logs, self._weights)
        if len(self._known) < _MOST_REMEMBERED:
            self._known[contrast.tobytes()] = mean
        return mean

    def joint_test(self, contrasts: Floats) -> ModeratorTest:
        """The likelihood-ratio test that these combinations are all 0, averaged over τ."""
        return self._joint_test(contrasts, np.zeros_like(self._peaks))

    def tau_density(self, tau: Floats) -> Floats:
        """The posterior density of τ."""
        logs = np.log(np.maximum(tau, 1e-300))
        heights = self._tau_likelihood(logs) * (logs <= math.log(self.taus[-1]))
        return heights * np.exp(self._prior.log_density(tau))

    def tau_quantile(self, probability: float) -> float:
        """The value of τ with this posterior probability below it."""
        logs = np.log(self.taus)
        ratios = self.masses / self._weights
        edges = np.append(logs[0] - np.linspace(12, 0.03, 200), np.linspace(logs[0], logs[-1], 600))
        heights = self._tau_likelihood((edges[1:] + edges[:-1]) / 2)
        prior = self._prior.below(np.exp(edges))
        below = np.cumsum(np.append(prior[0] * ratios[0], np.diff(prior) * heights))
        total = below[-1] + self._mass_at_bound(logs[-1]) * ratios[-1]
        return math.exp(np.interp(probability, below / total, edges))

    def study_weights(self) -> Floats:
        """Each study's mean share of the information about its mean effect."""
        weights = np.zeros(self._k)
        curvature = self._curvatures()
        shares = self.masses @ (curvature / curvature.sum(axis=1, keepdims=True))
        weights[self.rows[self.tables.rows]] = shares
        return weights

    def _tau_likelihood(self, at: Floats) -> Floats:
        """The posterior over the prior, at these logs of τ. It is level beyond the nodes."""
        from scipy.interpolate import CubicSpline

        logs = np.log(self.taus)
        spline = CubicSpline(logs, np.log(np.maximum(self.masses / self._weights, 1e-300)))
        return np.exp(spline(np.clip(at, logs[0], logs[-1])))

    def _curvatures(self) -> Floats:
        """At each τ, the information in each table about its study's mean effect."""
        means = self._peaks @ self._basis[self.tables.rows].T
        return 1e-12 - self.tables.integrated(means, self.taus)[2]

    def _joint_test(self, contrasts: Floats, shifts: Floats) -> ModeratorTest:
        """The test with the posterior moved back by `shifts`, which has a row for each τ."""
        rows = np.linalg.solve(self._triangle.T, contrasts.T)
        axes = np.linalg.qr(rows, mode="complete")[0]
        fixed, free = np.hsplit(axes, [len(contrasts)])
        along = np.linalg.solve(self._information, fixed[None])
        gaps = ((self._peaks - shifts) @ fixed)[:, :, None]
        starts = self._peaks - (along @ np.linalg.solve(fixed.T @ along, gaps))[:, :, 0]
        if free.size:
            heights = self._peak(starts, self.taus, free)[1]
        else:
            heights = self._values(starts, self.taus)
        squares = np.maximum(2 * (self._values(self._peaks, self.taus) - heights), 0)
        return mixture_test(self.masses, squares, len(contrasts))

    def _new_effect(self, mean: TabulatedMixture) -> NormalMixture:
        masses = mean.masses[:, ::2]
        at = mean.points[:, ::2]
        variances = np.maximum(self.taus[:, None], np.gradient(at, axis=1) / 2) ** 2
        used = masses > 1e-12
        return NormalMixture(masses[used] / masses[used].sum(), at[used], variances[used])

    def _prepare_for_moderators(self) -> None:
        centres = self.peak_means
        variances = (self._basis @ np.linalg.inv(self._information) * self._basis).sum(axis=2)
        widths = np.sqrt(np.maximum(variances, 1e-18))
        self._nearly_normal = len(self._basis) >= _MANY_STUDIES and (
            widths.max() < _SURE * self._unit
        )
        if centres.size * len(SCORES) > _MOST_TABULATED:
            return
        table = np.empty((*centres.shape, len(SCORES), 3))
        for j, score in enumerate(SCORES):
            terms = self._terms_of_means(centres + score * widths, self.taus)
            table[:, :, j] = np.moveaxis(terms, 0, 2)
        self._curves = _Curves(centres, widths, table)

    def _prior_masses(self, logs: Floats) -> Floats:
        """The trapezoid's weights. The first node stands for every smaller τ too."""
        step, (low, high) = logs[1] - logs[0], self._prior.support
        if low > 0 or math.isfinite(high):
            # At the edge of a bounded prior the density jumps, so each node takes its own cell.
            edges = np.exp(np.append(logs[:-1] + step / 2, logs[-1]))
            masses = np.diff(self._prior.below(edges), prepend=0)
            masses[-1] += self._mass_at_bound(logs[-1])
            return np.maximum(masses, 1e-300)
        every = np.append(logs[0] - step * np.arange(60, 0, -1), logs)
        with np.errstate(over="ignore", divide="ignore"):
            masses = step * np.exp(self._prior.log_density(np.exp(every)) + every)
        masses[60] += masses[:60].sum() + self._prior.below(np.exp(every[:1] - step / 2))[0]
        return np.maximum(masses[60:], 1e-300)

    def _mass_at_bound(self, last_log: float) -> float:
        """The prior's further mass at its bound, if the last node lies there."""
        bound = self._prior.support[1]
        if not self._prior.at_bound or last_log < math.log(bound) - 1e-9:
            return 0.0
        return (
            self._prior.at_bound * bound * math.exp(self._prior.log_density(np.array([bound]))[0])
        )

    def _evidence(self, logs: Floats, start: Floats) -> tuple[Floats, Floats]:
        peaks, values, information = self._peak(start, np.exp(logs), np.eye(start.shape[1]))
        heights = values - np.linalg.slogdet(information)[1] / 2
        return peaks, heights + np.log(self._prior_masses(logs))

    def _terms(self, points: Floats, taus: Floats) -> Floats:
        """Each study's part of the log posterior and two derivatives, for rows of coefficients."""
        means = points @ self._basis.T
        if self._curves is None:
            return self._terms_of_means(means, taus)
        return self._curves.at(np.searchsorted(self.taus, taus), means)

    def _terms_of_means(self, means: Floats, taus: Floats) -> Floats:
        rows = self.tables.rows
        terms = mean_prior(self._measure, means, self._rate_ceiling) / means.shape[1]
        terms[:, :, rows] += self.tables.integrated(means[:, rows], taus)
        return terms

    def _values(self, points: Floats, taus: Floats) -> Floats:
        size = max(_NUMBERS_AT_ONCE // len(self._basis), 1)
        parts = (slice(i, i + size) for i in range(0, len(taus), size))
        return np.concatenate([self._terms(points[p], taus[p])[0].sum(axis=1) for p in parts])

    def _peak(self, points: Floats, taus: Floats, free: Floats) -> tuple[Floats, Floats, Floats]:
        """From each start, the best point along the columns of `free`, its height and curvature."""
        points, columns, n = points.copy(), self._basis @ free, len(taus)
        values, information = np.full(n, -math.inf), np.empty((n, free.shape[1], free.shape[1]))
        steps, active = np.zeros_like(points), np.arange(n)
        for _ in range(60):
            terms = self._terms(points[active] + steps[active], taus[active])
            found = terms[0].sum(axis=1)
            better = found >= values[active] - 1e-6
            moved, terms, retried = active[better], terms[:, better], active[~better]
            points[moved] += steps[moved]
            values[moved] = found[better]
            steps[retried] /= 3
            information[moved] = (columns.T * (1e-9 - terms[2])[:, None, :]) @ columns
            slopes = terms[1] @ columns
            newton = np.linalg.solve(information[moved], slopes[:, :, None])[:, :, 0]
            # Far from the peak the log posterior is nearly straight, and Newton's step is too long.
            length = np.abs(newton @ columns.T).max(axis=1, initial=1e-300)
            share = np.minimum(1, 3 * (self._unit + taus[moved]) / length)
            steps[moved] = share[:, None] * newton @ free.T
            rising = (slopes * newton).sum(axis=1) > 1e-4
            moving = np.abs(steps[retried]).max(axis=1, initial=0) > 1e-7 * self._unit
            if not len(active := np.append(moved[rising], retried[moving])):
                break
        return points, values, information

    def _over_others(self, points: Floats, taus: Floats, row: Floats) -> Floats:
        """The log posterior, integrated over the directions that leave `row`'s value as it is."""
        free = np.linalg.qr(row[:, None], mode="complete")[0][:, 1:]
        points, values, information = self._peak(points, taus, free)
        sizes, directions = np.linalg.eigh(information)
        logs = values - np.log(sizes).sum(axis=1) / 2
        if free.shape[1] not in _NODES or self._nearly_normal:
            return logs
        curves = values.reshape(-1, len(SCORES))
        near = np.flatnonzero(curves > curves.max(axis=1, keepdims=True) - 2 * STEEP)
        nodes, weights = normal_rule(_NODES[free.shape[1]], free.shape[1])
        weights = weights * np.exp((nodes**2).sum(axis=1) / 2)
        spread = free @ (directions / np.sqrt(sizes)[:, None, :])[near]
        total = np.zeros(len(near))
        for node, weight in zip(nodes, weights, strict=True):
            found = self._values(points[near] + spread @ node, taus[near])
            total += weight * np.exp(np.minimum(found - values[near], 50))
        logs[near] += np.log(total)
        return logs
