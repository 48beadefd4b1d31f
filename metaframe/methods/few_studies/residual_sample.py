"""An interval's error rate at every τ², from one sample of residuals; and the worst."""

import copy
import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Floats, Ints
from metaframe.core.heterogeneity import estimator_code
from metaframe.data.studies import StudyData
from metaframe.errors import NotApplicableError
from metaframe.kernels.few_studies import (
    add_misses,
    compare_nodes,
    draw_residuals,
    estimate_each,
    fit_at_nodes,
    likelihood_limits,
    weigh,
)
from metaframe.kernels.weighted import workspace
from metaframe.methods.few_studies.weighted_fits import StudyPrecisions, weighted_fits

# One sample of residuals that gives an interval's error rate at every τ² at once.
#
# The draws come from a mixture over a grid of τ², and are reweighted for each true value. Draws
# made at a small τ² are the rare, close agreements that make an interval miss at a large one, so
# small error rates are found as precisely as large ones.

# The grid reaches the τ² that is worst for error rates down to this.
_SMALLEST_RATE = 1e-6
# Studies times coefficients; this keeps the tables within a few hundred megabytes.
MOST_CELLS = 10_000
# Nodes lie about half a standard error of the estimate of τ² apart.
_STEP = 0.7
_BAND = 96
_QUANTILES = 8_192
# The golden ratio, then an even number of steps for studies, since the rest are drawn in pairs.
_IRRATIONALS = np.append((math.sqrt(5) - 1) / 2, np.sqrt([2, 3, 7, 11, 13, 17, 19, 23, 29, 31]))


class ResidualSample:
    """Simulated residuals of a layout, whose τ² is at most `bound`.

    Attributes
    ----------
    tau2 : numpy.ndarray
        The true values at which `miss_rates` are given.
    residuals : numpy.ndarray
        A row per draw.
    """

    def __init__(self, layout: StudyPrecisions, bound: float, draws: int, seed: int) -> None:
        grid, true = _grid(layout, bound)
        self.tau2 = grid[:true]
        self._weights = weights = 1 / (layout.v[:, None] + grid)
        loadings, diagonal = orthonormal_loadings(layout.matrix, weights)
        self._errors = 1 / diagonal[:, -1]

        nodes = _allot(layout, self.tau2, draws)
        self.residuals = np.empty((draws, layout.k))
        normals, squares = _even_draws(layout.k, layout.df, draws, seed)
        by_node = weights.T.copy(), loadings.transpose(2, 0, 1).copy()
        draw_residuals(seed, *by_node, nodes, normals, squares, self.residuals)

        band = min(_BAND, len(grid))
        self._first = np.clip(nodes - band // 2, 0, len(grid) - band)
        self._excess, self._scores, self._importance = np.empty((3, draws, band))
        fit_at_nodes(self.residuals, weights, loadings, self._first, self._excess, self._scores)
        # The damping enters the statistic, and cancels from the true likelihood of the draws.
        damping = layout.damping(grid)
        logs = damping - np.log(weights).sum(axis=0), 2 * np.log(diagonal).sum(axis=1) - damping
        compare_nodes(self._excess, self._first, *logs, self._importance)
        np.exp(self._importance, out=self._importance)
        self._totals, counts = np.zeros(len(grid)), np.bincount(nodes, minlength=len(grid))
        weigh(self._importance, self._first, counts.astype(float), self._totals)

    def of_contrast(self, layout: StudyPrecisions) -> "ResidualSample":
        """The sample for another contrast of the same model, whose residuals are the same."""
        loadings, diagonal = orthonormal_loadings(layout.matrix, self._weights)
        other, band = copy.copy(self), self._scores.shape[1]
        other._errors, other._scores = 1 / diagonal[:, -1], np.empty_like(self._scores)
        # The draws are in the order of their nodes, so those of one band lie together.
        firsts, starts = np.unique(self._first, return_index=True)
        for first, rows in zip(firsts, map(slice, starts, [*starts[1:], None]), strict=True):
            columns = loadings[-1, :, first : first + band]
            np.matmul(self.residuals[rows], columns, out=other._scores[rows])
        return other

    def likelihood_limits(self, critical: float) -> Floats:
        """Each draw's likelihood-ratio interval, as a row of two limits."""
        limits = np.empty((len(self._first), 2))
        likelihood_limits(self._excess, self._scores, self._first, self._errors, critical, limits)
        return limits

    def miss_rates(self, limits: Floats) -> Floats:
        """How often intervals with these limits miss, at each of `tau2`."""
        misses, precisions = np.zeros(len(self._errors)), 1 / self._errors
        add_misses(limits, self._scores, self._importance, self._first, precisions, misses)
        return misses[: len(self.tau2)] / self._totals[: len(self.tau2)]


def _grid(layout: StudyPrecisions, bound: float) -> tuple[Floats, int]:
    """Values of τ² from 0, and how many may be true; estimates can fall on the rest too."""
    # Beyond this the variances no longer matter, so a higher bound acts as this one does.
    reach = 30 * layout.v[-1] * _SMALLEST_RATE ** (-2 / layout.df)
    top = min(bound, reach) if math.isfinite(bound) else reach * math.exp(7 / math.sqrt(layout.k))
    grid = [0.0]
    while grid[-1] < top:
        shares = (1 + grid[-1]) / (layout.v + grid[-1])
        step = (1 + grid[-1]) * math.expm1(min(_STEP / math.sqrt(shares @ shares), 0.5))
        grid.append(min(grid[-1] + step, top))
    return np.array(grid), int(np.searchsorted(grid, reach, side="right"))


def orthonormal_loadings(matrix: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The loadings that the kernels take, and the diagonal of each node's triangular factor."""
    roots = np.sqrt(weights.T)[:, :, None]
    basis, triangle = np.linalg.qr(matrix * roots)
    diagonal = np.diagonal(triangle, axis1=1, axis2=2)
    loadings = basis * roots * np.sign(diagonal)[:, None, :]
    return np.ascontiguousarray(loadings.T), np.abs(diagonal)


def _allot(layout: StudyPrecisions, tau2: Floats, draws: int) -> Ints:
    """The node of each draw. Fewer go far above the variances, where little changes."""
    shares = np.cumsum(np.where(tau2 < 30 * layout.v[-1], 1.0, 0.25))
    return np.searchsorted(shares / shares[-1], (np.arange(draws) + 0.5) / draws).astype(np.int64)


@lru_cache(maxsize=16)
def _even_draws(k: int, df: int, draws: int, seed: int) -> tuple[Floats, Floats]:
    """Normal errors of the most precise studies, and χ² values for the residuals' lengths.

    They come from a randomly shifted Kronecker sequence, so that every run of neighbouring draws is
    spread evenly. That more than halves the Monte Carlo error.
    """
    steps = _IRRATIONALS[: k + 1]
    shifts = np.random.default_rng(seed).random(len(steps))
    uniforms = np.maximum((shifts + np.arange(draws)[:, None] * steps) % 1, 1e-16)
    squares = _chi_squares(df)[(uniforms[:, 0] * _QUANTILES).astype(np.int64)]
    return special.ndtri(uniforms[:, 1:]), squares


@lru_cache(maxsize=64)
def _chi_squares(df: int) -> Floats:
    """Evenly spaced quantiles, which take as long as a whole calibration and serve every seed."""
    return special.chdtri(df, (np.arange(_QUANTILES) + 0.5) / _QUANTILES)


_DRAWS, _FEWEST_DRAWS = 4_096, 1_024
# The nodes' spacing in the log of 1 + τ², with τ² in units of the least variance.
_TAU2_STEP = 0.4
_SEED = 0


class Recipe(NamedTuple):
    """How an interval is made. `least_factor` bounds the variance's rescaling; None is none."""

    tau2: str | float
    least_factor: float | None
    critical: float


def worst_coverage(data: StudyData, recipe: Recipe) -> float:
    """The least over τ² and the coefficients, for normal effects and these variances."""
    if data.design.matrix.size > MOST_CELLS:
        raise NotApplicableError(
            f"worst_coverage() takes at most {MOST_CELLS:,} studies times coefficients. "
            "Use simulate() with scenarios.Like(model)."
        )
    if data.residual_df == 0 or (recipe.least_factor is None and not isinstance(recipe.tau2, str)):
        # The width is fixed, and the estimate's spread grows with τ².
        return 0.0
    if not isinstance(recipe.tau2, str):
        recipe = recipe._replace(tau2=recipe.tau2 / data.v.min())
    return min(
        _least(StudyPrecisions(data, row), recipe) for row in np.eye(len(data.design.columns))
    )


@lru_cache(maxsize=256)
def _least(layout: StudyPrecisions, recipe: Recipe) -> float:
    """By plain simulation in numpy, so that the summary of a small fit waits for no compiler."""
    draws, v = _DRAWS if layout.k < 50 else _FEWEST_DRAWS, layout.v
    errors = np.random.default_rng(_SEED).standard_normal((draws, layout.k))
    # Sums of squares that are spread evenly over their distribution leave little to chance.
    squares = special.chdtri(layout.df, (np.arange(draws) + 0.5) / draws)
    truths = [0.0, *_doubling(0.25, 16 * v[-1]), 300 * v[-1], 1e5 * v[-1]]
    estimate, worst = _estimator(layout, recipe.tau2, 100 * truths[-1]), 0.0
    for truth in truths:
        spread = np.sqrt(v + truth)
        basis, triangle = np.linalg.qr(layout.matrix / spread[:, None])
        residuals = errors - errors @ basis @ basis.T
        residuals *= np.sqrt(squares / (residuals**2).sum(axis=1))[:, None] * spread
        tau2 = estimate(residuals)
        deviance, centre, variance = weighted_fits(residuals, v, layout.matrix, tau2)
        if recipe.least_factor is not None:
            q = deviance - np.log(v + tau2[:, None]).sum(axis=1)
            variance *= np.maximum(q / layout.df, recipe.least_factor)
        # Given the residuals, the estimate at the true τ² is normal and carries the interval along.
        margin, precision = recipe.critical * np.sqrt(variance), abs(triangle[-1, -1])
        misses = special.ndtr(np.array([centre - margin, -centre - margin]) * precision)
        worst = max(worst, float(misses.sum()) / draws)
    return 1 - worst


def _doubling(start: float, stop: float) -> Floats:
    return np.geomspace(start, stop, math.ceil(math.log2(stop / start)) + 1)


def _estimator(
    layout: StudyPrecisions, tau2: str | float, most: float
) -> Callable[[Floats], Floats]:
    """From rows of residuals to each row's τ²."""
    if not isinstance(tau2, str):
        return lambda residuals: np.full(len(residuals), tau2)
    if tau2 in ("REML", "ML"):
        return _likelihood_peaks(layout, tau2 == "REML", most)
    design, code = layout.matrix.T.copy(), estimator_code(tau2)

    def estimates(residuals: Floats) -> Floats:
        found = np.empty(len(residuals))
        estimate_each(residuals, layout.v, design, code, workspace(design), found)
        return found

    return estimates


def _likelihood_peaks(
    layout: StudyPrecisions, restricted: bool, most: float
) -> Callable[[Floats], Floats]:
    """Read each peak off a table of the likelihood, by a parabola through its best three nodes."""
    logs = np.arange(0, math.log1p(most), _TAU2_STEP)
    weights = 1 / (layout.v[:, None] + np.expm1(logs))
    loadings, diagonal = orthonormal_loadings(layout.matrix, weights)
    penalty = -np.log(weights).sum(axis=0) + 2 * restricted * np.log(diagonal).sum(axis=1)

    def peaks(residuals: Floats) -> Floats:
        deviance = residuals**2 @ weights + penalty
        for loading in loadings:
            deviance -= np.square(residuals @ loading)
        best = deviance.argmin(axis=1)
        middle, rows = best.clip(1, len(logs) - 2), np.arange(len(best))
        before, at, after = (deviance[rows, middle + step] for step in (-1, 0, 1))
        bend = before - 2 * at + after
        vertex = middle + (before - after) / (2 * np.maximum(bend, 1e-12))
        place = np.where(bend > 0, vertex.clip(best - 1, best + 1), best)
        return np.expm1(_TAU2_STEP * place.clip(0))

    return peaks
