"""One sample of residuals that gives an interval's error rate at every τ² at once.

The draws come from a mixture over a grid of τ², and are reweighted for each true value. Draws made
at a small τ² are the rare, close agreements that make an interval miss at a large one, so small
error rates are found as precisely as large ones.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from metaframe._support.types import Floats, Ints
from metaframe.inference.few.layout import Layout
from metaframe.kernels.few.draws import compare_nodes, draw_residuals, fit_at_nodes, weigh
from metaframe.kernels.few.misses import add_misses, likelihood_limits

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

    def __init__(self, layout: Layout, bound: float, draws: int, seed: int) -> None:
        grid, true = _grid(layout, bound)
        self.tau2 = grid[:true]
        weights = 1 / (layout.v[:, None] + grid)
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
        logs = -np.log(weights).sum(axis=0), 2 * np.log(diagonal).sum(axis=1)
        compare_nodes(self._excess, self._first, *logs, self._importance)
        np.exp(self._importance, out=self._importance)
        self._totals, counts = np.zeros(len(grid)), np.bincount(nodes, minlength=len(grid))
        weigh(self._importance, self._first, counts.astype(float), self._totals)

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


def _grid(layout: Layout, bound: float) -> tuple[Floats, int]:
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


def _allot(layout: Layout, tau2: Floats, draws: int) -> Ints:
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
