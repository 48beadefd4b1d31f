"""Intervals, joint tests and predictions that allow for how little few studies say of variances."""

import math
from functools import cache

import numpy as np

from metaframe._support.types import Floats
from metaframe.core.hooks import Limits
from metaframe.designs.random_coefficients.likelihood import Solution
from metaframe.numerics.joint_tests import ModeratorTest, squares_test
from metaframe.numerics.mixtures import NormalMixture

_GRID = 48
# Parts of a posterior that are this far below its peak, in logs, are left out.
_NEGLIGIBLE = 12.0


class Uncertainty:
    """The larger of the model's covariance and the studies' own scatter, with degrees of freedom.

    The scatter is the sandwich of Bell and McCaffrey (2002), and the degrees of freedom are theirs.
    To that is added the error that the estimated variances pass on to the coefficients, by the
    delta method. `changes` are those of `Search`, and `skew_slopes` what counts add to the slopes.
    A variance's own standard error is held below `reach`, beyond which no straight line holds.
    """

    def __init__(
        self,
        solution: Solution,
        changes: Floats,
        skew_slopes: Floats | float = 0.0,
        reach: float = math.inf,
    ) -> None:
        self.solution = solution
        slopes = (skew_slopes - solution.shifts(changes)) @ solution.covariance
        information = solution.derivatives(changes, restricted=False)[1]
        information += np.einsum("iab,jab->ij", changes, changes) / reach**2
        self._added = slopes.T @ np.linalg.pinv(information, 1e-8, hermitian=True) @ slopes
        self._root = np.linalg.cholesky(solution.covariance)
        self._leverages = self._root.T @ solution.fixed_information @ self._root
        sizes, axes = np.linalg.eigh(self._leverages)
        # A study that alone gives some coefficient leaves no residual there.
        factors = np.where(sizes < 1 - 1e-7, np.maximum(1 - sizes, 1e-7) ** -0.5, 0.0)
        self._inflations = axes * factors[:, None] @ axes.transpose(0, 2, 1)
        scores = (self._inflations @ (solution.fixed_scores @ self._root)[:, :, None])[:, :, 0]
        self._scatter = scores.T @ scores

    def of(self, contrasts: Floats) -> tuple[Floats, float]:
        """The covariance of some independent contrasts, and its least degrees of freedom."""
        basis, triangle = np.linalg.qr((contrasts @ self._root).T)
        sizes, axes = np.linalg.eigh(basis.T @ self._scatter @ basis)
        loadings = triangle.T @ axes
        covariance = loadings * np.maximum(sizes, 1) @ loadings.T
        df = min(self._df(direction) for direction in (basis @ axes).T)
        return covariance + contrasts @ self._added @ contrasts.T, df

    def error(self, contrast: Floats) -> tuple[float, float]:
        """One contrast's standard error and degrees of freedom."""
        covariance, df = self.of(contrast[None])
        return math.sqrt(covariance[0, 0]), df

    def _df(self, direction: Floats) -> float:
        inflated = self._inflations @ direction
        pulled = (self._leverages @ inflated[:, :, None])[:, :, 0]
        own = (inflated * pulled).sum(axis=1)
        shared = (pulled**2).sum(axis=1)
        mean = np.sum(own - shared)
        if mean < 1e-6:
            return 1.0
        squares = np.sum(own**2 - 2 * own * shared) + np.sum((pulled.T @ pulled) ** 2)
        return float(np.clip(mean**2 / squares, 1, max(len(own) - 1, 1)))

    def joint_test(self, contrasts: Floats) -> ModeratorTest:
        """The F test that some contrasts are all 0."""
        contrasts = independent(contrasts)
        covariance, df = self.of(contrasts)
        values = contrasts @ self.solution.coefficients
        return squares_test(float(values @ np.linalg.solve(covariance, values)), len(values), df)

    def prediction(self, estimate: float, contrast: Floats, direction: Floats) -> Limits:
        """The limits of a new study's value, which is `estimate` in the typical one.

        It changes by `contrast` with the mean coefficients and by `direction` with the random ones.
        """

        @cache
        def mixture() -> NormalMixture:
            weights, means, variances = _Spread(self.solution, direction).new_study(contrast)
            means += estimate - contrast @ self.solution.coefficients
            return NormalMixture(weights, means, variances + contrast @ self._added @ contrast)

        def limits(level: float) -> tuple[float, float]:
            tail = (1 - level) / 2
            return mixture().limit(tail, -1), mixture().limit(tail, 1)

        return limits


def independent(contrasts: Floats) -> Floats:
    """Contrasts that say the same as these, with none to spare."""
    _, sizes, axes = np.linalg.svd(contrasts, full_matrices=False)
    rank = int((sizes > 1e-10 * sizes[0]).sum())
    return contrasts if rank == len(contrasts) else axes[:rank]


class _Spread:
    """The reference posterior (Berger and Deely 1988) of τ, the SD of one random combination.

    Whatever else varies between studies keeps its estimated covariance.
    """

    def __init__(self, solution: Solution, direction: Floats) -> None:
        q = len(direction)
        along = solution.rows.typical_covariance @ direction
        along /= direction @ along
        others = solution.root - np.outer(along, direction @ solution.root)
        reduced = Solution(solution.rows, others).reduced
        self._estimate = float(np.linalg.norm(direction @ solution.root))
        self._totals = reduced[:, q:, q:].sum(axis=0)
        precisions = reduced[:, :q, :q] @ along @ along
        bearing = precisions > 1e-9 * precisions.max()
        self._precisions = precisions[bearing]
        self._loadings = (along @ reduced[:, :q, q:])[bearing]

    def new_study(self, contrast: Floats) -> tuple[Floats, Floats, Floats]:
        """The weights, means and variances of a mixture of normal distributions."""
        least = 0.01 / math.sqrt(self._precisions.sum())
        most = 1000 * max(self._estimate, np.median(self._precisions) ** -0.5)
        taus = np.geomspace(least, most, _GRID)
        logs = self._at(taus)[0]
        kept = np.flatnonzero(logs > logs.max() - _NEGLIGIBLE)
        taus = np.geomspace(taus[max(kept[0] - 1, 0)], taus[min(kept[-1] + 1, _GRID - 1)], _GRID)
        logs, coefficients, covariances = self._at(taus)
        weights = np.exp(logs - logs.max())
        variances = abs(covariances @ contrast @ contrast) + taus**2
        return weights / weights.sum(), coefficients @ contrast, variances

    def _at(self, taus: Floats) -> tuple[Floats, Floats, Floats]:
        """The log posterior of log τ, and the coefficients with their covariance."""
        growth = 1 + np.outer(taus**2, self._precisions)
        shrunk = (taus[:, None] ** 2 / growth)[:, :, None] * self._loadings
        totals = self._totals - self._loadings.T @ shrunk
        covariances = np.linalg.inv(totals[:, :-1, :-1])
        coefficients = (covariances @ totals[:, :-1, -1:])[:, :, 0]
        squares = totals[:, -1, -1] - (totals[:, -1, :-1] * coefficients).sum(axis=1)
        logs = np.log(growth)
        likelihood = (np.linalg.slogdet(covariances)[1] - squares - logs.sum(axis=1)) / 2
        return likelihood + 2 * np.log(taus) - logs.mean(axis=1), coefficients, covariances
