"""The posterior of the coefficients and of τ from normal estimates, by quadrature over τ."""

import math
from typing import NamedTuple

import numpy as np

from metaframe._support.types import Floats
from metaframe.methods.priors import Prior
from metaframe.numerics.joint_tests import ModeratorTest, mixture_test
from metaframe.numerics.mixtures import (
    Distribution,
    NormalMixture,
    NormalMixtures,
    covariance_root,
)
from metaframe.numerics.quadrature import panel_rule, refine_panels
from metaframe.numerics.roots import root_between

_NEGLIGIBLE = 1e-18
_NUMBERS_AT_ONCE = 2_000_000
# Under the reference prior the chance of a τ above t falls as t to the power of −df.
_TAIL_LEFT_OUT = 1e-12


class Marginals(NamedTuple):
    """The distributions of a combination of the coefficients, and of a new study's effect there."""

    mean: Distribution
    new_effect: Distribution


class NormalPosterior:
    """The normal–normal model, with a flat prior on the coefficients."""

    def __init__(self, y: Floats, v: Floats, matrix: Floats, prior: Prior) -> None:
        # Residuals on a weighted orthonormal basis keep their digits, whatever the units.
        roots = np.sqrt(v + np.median(v))[:, None]
        basis, self._triangle = np.linalg.qr(matrix / roots)
        self._origin = basis.T @ (y / roots[:, 0])
        self._basis = basis * roots
        self._y = y - self._basis @ self._origin
        self._v = v
        self._prior = prior
        edges = _first_edges(self._y, v, prior, len(y) - matrix.shape[1])
        self._edges = refine_panels(self._log_kernel, edges)
        tau, weights = panel_rule(self._edges[:-1], self._edges[1:])
        n_panels = len(tau)
        if prior.at_bound:
            # The mass at the bound is one more panel, whose nodes all lie there.
            bound = prior.support[1]
            tau = np.vstack([tau, np.full(tau.shape[1], bound)])
            weights = np.vstack([weights, panel_rule(np.zeros(1), np.full(1, bound))[1]])
            weights[-1] *= prior.at_bound
        log_density = self._log_kernel(tau)
        masses = weights * np.exp(log_density - log_density.max())
        # The mass at a bound guards the level. What is said of τ itself leaves it out.
        panels = masses[:n_panels].sum(axis=1)
        self._log_total = log_density.max() + math.log(panels.sum())
        self._below = np.concatenate([[0], np.cumsum(panels / panels.sum())])
        masses /= masses.sum()
        self._tau, self._masses = tau[masses > _NEGLIGIBLE], masses[masses > _NEGLIGIBLE]
        _, self._means, self._covariances = self._fits(self._tau)

    def marginals(self, contrast: Floats) -> Marginals:
        """The posterior of one combination of the coefficients."""
        row = np.linalg.solve(self._triangle.T, contrast)
        means, variances = (self._means + self._origin) @ row, self._covariances @ row @ row
        return Marginals(
            NormalMixture(self._masses, means, variances),
            NormalMixture(self._masses, means, variances + self._tau**2),
        )

    def many_marginals(self, contrasts: Floats) -> tuple[NormalMixtures, NormalMixtures]:
        """`marginals` for each row of `contrasts`, at once."""
        rows = np.linalg.solve(self._triangle.T, contrasts.T).T
        means = rows @ (self._means + self._origin).T
        variances = ((rows @ self._covariances) * rows).sum(axis=2).T
        return (
            NormalMixtures(self._masses, means, np.sqrt(variances)),
            NormalMixtures(self._masses, means, np.sqrt(variances + self._tau**2)),
        )

    def true_effects(self, level: float) -> Floats:
        """Four rows: each study's posterior median, SD, and lower and upper limit."""
        tail = (1 - level) / 2
        parts = []
        n_parts = 1 + self._basis.size * len(self._tau) // _NUMBERS_AT_ONCE
        for studies in np.array_split(np.arange(len(self._v)), n_parts):
            basis = self._basis[studies]
            v = self._v[studies, None]
            borrowed = v / (v + self._tau**2)
            own = self._tau**2 / (v + self._tau**2)
            means = own * self._y[studies, None] + borrowed * (basis @ self._means.T)
            of_fitted = ((basis @ self._covariances) * basis).sum(axis=2).T
            found = NormalMixtures(self._masses, means, np.sqrt(own * v + borrowed**2 * of_fitted))
            origins = basis @ self._origin
            median = origins + found.limits(0.5, -1)
            limits = [origins + found.limits(tail, side) for side in (-1, 1)]
            parts.append(np.array([median, found.sds(), *limits]))
        return np.hstack(parts)

    def joint_test(self, contrasts: Floats) -> ModeratorTest:
        """Wald's test that these combinations are all 0, averaged over the posterior of τ."""
        rows = np.linalg.qr(np.linalg.solve(self._triangle.T, contrasts.T))[0]
        estimates = ((self._means + self._origin) @ rows)[:, :, None]
        scores = np.linalg.solve(rows.T @ self._covariances @ rows, estimates)
        return mixture_test(self._masses, (estimates * scores).sum(axis=(1, 2)), len(contrasts))

    def joint_draws(self, rows: Floats, normals: Floats) -> Floats:
        """Some combinations' values for each row of standard normal numbers, evenly over τ."""
        shares = (np.arange(len(normals)) + 0.5) / len(normals)
        nodes = np.searchsorted(np.cumsum(self._masses), shares * self._masses.sum())
        draws = self._means[nodes] + self._origin
        for node in np.unique(nodes):
            draws[nodes == node] += (
                normals[nodes == node] @ covariance_root(self._covariances[node]).T
            )
        return draws @ np.linalg.solve(self._triangle.T, rows.T)

    def tau_density(self, tau: Floats) -> Floats:
        """The posterior density of τ."""
        inside = tau <= self._prior.support[1]
        return np.exp(np.where(inside, self._log_kernel(tau) - self._log_total, -math.inf))

    def tau_quantile(self, probability: float) -> float:
        """The value of τ with this posterior probability below it."""
        panel = min(int(np.searchsorted(self._below, probability)), len(self._edges) - 1) - 1
        start, stop = self._edges[panel : panel + 2]

        def excess(share: float) -> float:
            tau, weights = panel_rule(np.array([start]), np.array([start + share * (stop - start)]))
            inside = (weights * self.tau_density(tau)).sum() if share else 0.0
            return float(self._below[panel] + inside - probability)

        share = root_between(excess, 0, 1, 1e-10) if excess(1) > 0 else 1.0
        return float(start + share * (stop - start))

    def study_weights(self) -> Floats:
        """Each study's mean share of the weights 1 / (v + τ²)."""
        total = np.zeros(len(self._v))
        for mass, tau in zip(self._masses, self._tau, strict=True):
            weights = 1 / (self._v + tau**2)
            total += mass * weights / weights.sum()
        return total

    def _fits(self, tau: Floats) -> tuple[Floats, Floats, Floats]:
        """At each τ: the restricted deviance, the coefficients and their covariance."""
        size = max(_NUMBERS_AT_ONCE // self._basis.size, 1)
        if len(tau) > size:
            parts = [self._fits(tau[i : i + size]) for i in range(0, len(tau), size)]
            deviances, means, covariances = map(np.concatenate, zip(*parts, strict=True))
            return deviances, means, covariances
        weights, basis = 1 / (self._v + tau[:, None] ** 2), self._basis
        if basis.shape[1] == 1:
            covariances = (1 / (weights @ basis**2))[:, :, None]
            log_sizes = -np.log(covariances[:, 0, 0])
        else:
            information = (basis.T * weights[:, None, :]) @ basis
            covariances, log_sizes = np.linalg.inv(information), np.linalg.slogdet(information)[1]
        means = (covariances @ ((weights * self._y) @ basis)[:, :, None])[:, :, 0]
        squares = (weights * (self._y - means @ basis.T) ** 2).sum(axis=1)
        return squares + log_sizes - np.log(weights).sum(axis=1), means, covariances

    def _log_kernel(self, tau: Floats) -> Floats:
        with np.errstate(over="ignore", divide="ignore"):
            prior = self._prior.log_density(tau)
        return prior - self._fits(tau.ravel())[0].reshape(tau.shape) / 2


def _first_edges(y: Floats, v: Floats, prior: Prior, df: int) -> Floats:
    """Panels that double in width over every scale that the prior or the data suggest."""
    low, high = prior.support
    marks = prior.landmarks[(prior.landmarks > 0) & np.isfinite(prior.landmarks)]
    spread = np.ptp(y) + math.sqrt(v.max())
    if not prior.proper:
        reach = 4 * spread * math.sqrt(len(y) / max(df, 1)) * _TAIL_LEFT_OUT ** (-1 / max(df, 1))
        marks = np.array([min(reach, 1e100)])
    least = min(marks.min(), math.sqrt(v.min()) / 8)
    most = min(max(marks.max(), 64 * spread), 1e100)
    doubling = least * 2.0 ** np.arange(math.ceil(math.log2(most) - math.log2(least)) + 1)
    return np.unique(np.clip(np.concatenate([[low], marks, doubling]), low, high))
