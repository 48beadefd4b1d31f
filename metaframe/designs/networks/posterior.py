"""A network's posterior: on a grid of τ, with the coefficients normal at each."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from metaframe._support.types import Floats
from metaframe.data.studies import StudyData
from metaframe.methods.priors import Prior
from metaframe.numerics.joint_tests import ModeratorTest, mixture_test
from metaframe.numerics.mixture_rows import MixtureRows
from metaframe.numerics.mixtures import covariance_root
from metaframe.numerics.scale_grid import ScaleGrid, scale_grid

NODES = 48
# With one degree of freedom, the chance that τ is this many times the data's spread is 1e-5.
_FARTHEST = 1e5


class Regressions(NamedTuple):
    """Weighted least squares at each of several τ, with the restricted log-likelihood."""

    means: Floats
    covariances: Floats
    squares: Floats
    log_likelihood: Floats


def regressions(y: Floats, v: Floats, matrix: Floats, taus: Floats) -> Regressions:
    """The fits of rows whose variances are v + τ²."""
    # An orthonormal basis keeps the digits, whatever the moderators' units.
    roots = np.sqrt(v + np.median(v))[:, None]
    basis, triangle = np.linalg.qr(matrix / roots)
    basis *= roots
    weights = 1 / (v + taus[:, None] ** 2)
    information = np.array([basis.T * each @ basis for each in weights])
    covariances = np.linalg.inv(information)
    means = (covariances @ (weights * y @ basis)[:, :, None])[:, :, 0]
    squares = (weights * (y - means @ basis.T) ** 2).sum(axis=1)
    deviance = squares + np.linalg.slogdet(information)[1] - np.log(weights).sum(axis=1)
    back = np.linalg.inv(triangle)
    return Regressions(means @ back.T, back @ covariances @ back.T, squares, -deviance / 2)


def tau_range(rows: StudyData, prior: Prior) -> tuple[float, tuple[float, float]]:
    """The τ below which it hardly matters, and the ends between which its posterior lies."""
    unit = math.sqrt(np.quantile(rows.v, 0.1)) / 2
    top = _FARTHEST * (np.ptp(rows.y) + math.sqrt(rows.v.max()))
    if prior.below(np.array([top]))[0] > 0.5:
        unit = min(unit, prior.quantile(0.1))
    return unit, (prior.support[0], min(prior.support[1], top))


class GridPosterior:
    """The coefficients' means and covariances at each node of a grid of τ."""

    def __init__(self, grid: ScaleGrid, means: Floats, covariances: Floats) -> None:
        self.grid = grid
        self.means = means
        self.covariances = covariances

    def mixtures(self, contrasts: Floats) -> MixtureRows:
        """The posterior of each of these combinations of the coefficients."""
        variances = contrast_variances(contrasts, self.covariances)
        return MixtureRows(self.grid.masses, contrasts @ self.means.T, variances)

    def joint_test(self, contrasts: Floats) -> ModeratorTest:
        """Wald's test that these combinations are all 0, averaged over the posterior of τ."""
        estimates = (self.means @ contrasts.T)[:, :, None]
        scores = np.linalg.solve(contrasts @ self.covariances @ contrasts.T, estimates)
        return mixture_test(self.grid.masses, (estimates * scores).sum(axis=(1, 2)), len(contrasts))

    def joint_draws(self, rows: Floats, normals: Floats) -> Floats:
        """Some combinations' values for each row of standard normal numbers, evenly over τ."""
        shares = (np.arange(len(normals)) + 0.5) / len(normals)
        nodes = np.searchsorted(np.cumsum(self.grid.masses), shares)
        draws = self.means[nodes]
        for node in np.unique(nodes):
            here = nodes == node
            draws[here] += normals[here] @ covariance_root(self.covariances[node])
        return draws @ rows.T

    def tau_quantile(self, probability: float) -> float:
        """The value of τ with this posterior probability below it."""
        return self.grid.quantile(probability)


def at_known_tau(tau2: float, coefficients: Floats, covariance: Floats) -> GridPosterior:
    """The estimates' normal distribution, as a grid of one node."""
    return GridPosterior(known_tau(tau2), coefficients[None], covariance[None])


def known_tau(tau2: float) -> ScaleGrid:
    """The grid of a τ that is taken as known."""
    return ScaleGrid(np.sqrt([tau2]), np.ones(1))


def contrast_variances(contrasts: Floats, covariances: Floats) -> Floats:
    """A row for each contrast, and a column for each covariance matrix."""
    # A comparison has two coefficients, so only those are looked up.
    width = max(int((contrasts != 0).sum(axis=1).max()), 1)
    used = np.argsort(contrasts == 0, axis=1, kind="stable")[:, :width]
    weights = np.take_along_axis(contrasts, used, axis=1)
    blocks = covariances[:, used[:, :, None], used[:, None, :]]
    return np.einsum("ci,ncij,cj->cn", weights, blocks, weights)


def posterior_of_estimates(rows: StudyData, prior: Prior) -> GridPosterior:
    """The posterior from normal estimates, with a flat prior on the coefficients."""
    latest: list[Regressions] = []

    def log_likelihood(taus: Floats) -> Floats:
        latest[:] = [regressions(rows.y, rows.v, rows.design.matrix, taus)]
        return latest[0].log_likelihood

    grid = tau_posterior(log_likelihood, rows, prior)
    return GridPosterior(grid, latest[0].means, latest[0].covariances)


def tau_posterior(
    log_likelihood: Callable[[Floats], Floats], rows: StudyData, prior: Prior
) -> ScaleGrid:
    """The posterior of τ from a restricted likelihood of these rows, or from each of several."""

    def log_density(taus: Floats) -> Floats:
        return log_likelihood(taus) + prior.log_density(taus)

    return scale_grid(log_density, *tau_range(rows, prior), NODES)
