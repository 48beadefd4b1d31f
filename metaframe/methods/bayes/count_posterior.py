"""The posterior of the coefficients and of τ from raw counts, by nested quadrature.

The rule over log τ is the trapezoid's. At each τ the log posterior is concave, so Newton's method
finds its peak, and one combination of the coefficients is tabulated around it. The other
coefficients are integrated out by adaptive Gauss–Hermite quadrature.
"""

import math

import numpy as np

from metaframe._support.types import Floats
from metaframe.data.studies import StudyData
from metaframe.methods.bayes.count_tables import mean_prior, rough_estimates, study_tables
from metaframe.methods.bayes.normal_posterior import Marginals
from metaframe.methods.priors import Prior
from metaframe.numerics.mixtures import NormalMixture
from metaframe.numerics.quadrature import SCORES, STEEP, TabulatedMixture, normal_rule

# A fall in the log density beyond which nothing counts.
_NEGLIGIBLE = 16.0
# Gauss–Hermite nodes for each of so many other coefficients. Beyond, it is Laplace's rule.
_NODES = {1: 11, 2: 5, 3: 3, 4: 3}
_NUMBERS_AT_ONCE = 1_000_000


class CountPosterior:
    """A normal random effect behind each study's counts.

    The prior of the mean effect is shared out evenly among the studies' fitted values, so that it
    does not depend on how the moderators are coded.
    """

    def __init__(self, data: StudyData, prior: Prior) -> None:
        centres, errors = rough_estimates(data)
        self._measure, self._prior = data.measure, prior
        self._tables = study_tables(data, centres, errors)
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
        self._taus, self._weights = np.exp(logs), self._prior_masses(logs)
        self._peaks, _, self._information = self._peak(peaks, self._taus, np.eye(len(start)))
        self._known: dict[bytes, Marginals] = {}
        self._masses = self._tabulate(np.eye(len(start))[0]).masses.sum(axis=1)

    def marginals(self, contrast: Floats) -> Marginals:
        """The posterior of one combination of the coefficients."""
        self._tabulate(contrast)
        return self._known[contrast.tobytes()]

    def tau_density(self, tau: Floats) -> Floats:
        """The posterior density of τ."""
        ratios = np.log(np.maximum(self._masses / self._weights, 1e-300))
        logs = np.interp(np.log(np.maximum(tau, 1e-300)), np.log(self._taus), ratios, right=-700)
        return np.exp(logs + self._prior.log_density(tau))

    def tau_quantile(self, probability: float) -> float:
        """The value of τ with this posterior probability below it."""
        from scipy.interpolate import CubicSpline

        logs, ratios = np.log(self._taus), self._masses / self._weights
        edges = np.append(logs[0] - np.linspace(12, 0.03, 200), np.linspace(logs[0], logs[-1], 600))
        middles = np.maximum((edges[1:] + edges[:-1]) / 2, logs[0])
        heights = np.exp(CubicSpline(logs, np.log(np.maximum(ratios, 1e-300)))(middles))
        prior = self._prior.below(np.exp(edges))
        below = np.cumsum(np.append(prior[0] * ratios[0], np.diff(prior) * heights))
        return math.exp(np.interp(probability, below / below[-1], edges))

    def study_weights(self) -> Floats:
        """Each study's mean share of the information about its mean effect."""
        rows, weights = self._tables.rows, np.zeros(len(self._basis))
        curvature = (
            1e-12 - self._tables.integrated(self._peaks @ self._basis[rows].T, self._taus)[2]
        )
        weights[rows] = self._masses @ (curvature / curvature.sum(axis=1, keepdims=True))
        return weights

    def _prior_masses(self, logs: Floats) -> Floats:
        """The trapezoid's weights. The first node stands for every smaller τ too."""
        step, (low, high) = logs[1] - logs[0], self._prior.support
        if low > 0 or math.isfinite(high):
            # At the edge of a bounded prior the density jumps, so each node takes its own cell.
            edges = np.exp(np.append(logs[:-1] + step / 2, logs[-1]))
            return np.maximum(np.diff(self._prior.below(edges), prepend=0), 1e-300)
        every = np.append(logs[0] - step * np.arange(60, 0, -1), logs)
        with np.errstate(over="ignore", divide="ignore"):
            masses = step * np.exp(self._prior.log_density(np.exp(every)) + every)
        masses[60] += masses[:60].sum() + self._prior.below(np.exp(every[:1] - step / 2))[0]
        return np.maximum(masses[60:], 1e-300)

    def _evidence(self, logs: Floats, start: Floats) -> tuple[Floats, Floats]:
        peaks, values, information = self._peak(start, np.exp(logs), np.eye(start.shape[1]))
        heights = values - np.linalg.slogdet(information)[1] / 2
        return peaks, heights + np.log(self._prior_masses(logs))

    def _terms(self, points: Floats, taus: Floats) -> Floats:
        """Each study's part of the log posterior and two derivatives, for rows of coefficients."""
        means, rows = points @ self._basis.T, self._tables.rows
        terms = mean_prior(self._measure, means) / means.shape[1]
        terms[:, :, rows] += self._tables.integrated(means[:, rows], taus)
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

    def _tabulate(self, contrast: Floats) -> TabulatedMixture:
        if (known := self._known.get(contrast.tobytes())) is not None:
            return known.mean  # type: ignore[return-value]
        row = np.linalg.solve(self._triangle.T, contrast)
        along = np.linalg.solve(self._information, row[:, None])[:, :, 0]
        # At a corner of the likelihood, the curvature understates the width.
        widths = np.sqrt(along @ row) * (2 if self._measure == "risk_difference" else 1)
        moves = (along * (widths / (along @ row))[:, None])[:, None, :] * SCORES[:, None]
        points = (self._peaks[:, None, :] + moves).reshape(-1, len(row))
        taus = np.repeat(self._taus, len(SCORES))
        logs = self._values(points, taus) if len(row) == 1 else self._over_others(points, taus, row)
        logs = logs.reshape(len(self._taus), -1)
        mean = TabulatedMixture(self._peaks @ row, widths, logs, self._weights)
        masses, at = mean.masses[:, ::2], mean.points[:, ::2]
        variances = np.maximum(self._taus[:, None], np.gradient(at, axis=1) / 2) ** 2
        used = masses > 1e-12
        new = NormalMixture(masses[used] / masses[used].sum(), at[used], variances[used])
        self._known[contrast.tobytes()] = Marginals(mean, new)
        return mean

    def _over_others(self, points: Floats, taus: Floats, row: Floats) -> Floats:
        """The log posterior, integrated over the directions that leave `row`'s value as it is."""
        free = np.linalg.qr(row[:, None], mode="complete")[0][:, 1:]
        points, values, information = self._peak(points, taus, free)
        sizes, directions = np.linalg.eigh(information)
        logs = values - np.log(sizes).sum(axis=1) / 2
        if free.shape[1] not in _NODES:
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
