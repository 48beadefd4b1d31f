"""One sample of residuals that gives an interval's error rate at every τ² at once.

The draws come from a mixture over a grid of τ², whose values are called nodes, and are reweighted
for each true value. Draws made at a small τ² are the rare, close agreements that make an interval
miss at a large one, so small error rates are found as precisely as large ones.

A draw is judged only at a band of nodes round its own. The tables have a row for each node and a
column for each draw, in single precision. So numpy is as quick as compiled loops would be, and the
first fit of a few studies waits for no compiler.
"""

import copy
import math
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Floats, Ints
from metaframe.kernels.few_studies import fill_normals
from metaframe.methods.few_studies.weighted_fits import StudyPrecisions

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
_NUMBERS_AT_ONCE = 60_000
_FEWEST_AT_ONCE = 64
# A deviance above the first is out of every interval, and a weight below the second's exp is none.
_GREATEST_DEVIANCE = 1e30
_LEAST_LOG_WEIGHT = -50.0
# The table of normal tails reaches this many SDs each way, with this many entries to an SD.
_FARTHEST = 8
_ENTRIES = 2_048


class _Batch(NamedTuple):
    """Some draws that share a band of nodes, and what each node makes of them."""

    nodes: slice
    residuals: Floats
    # The deviance less its least, the weighted estimate, and the importance weight.
    excess: Floats
    centres: Floats
    importance: Floats


class ResidualSample:
    """Simulated residuals of a layout, whose τ² is at most `bound`.

    Attributes
    ----------
    tau2 : numpy.ndarray
        The values that may be true.
    """

    def __init__(self, layout: StudyPrecisions, bound: float, draws: int, seed: int) -> None:
        grid, true = _grid(layout, bound)
        self.tau2 = grid[:true]
        self._weights = weights = 1 / (layout.v[:, None] + grid)
        loadings, diagonal = orthonormal_loadings(layout.matrix, weights)
        self._errors = _relative_errors(diagonal)
        # The damping enters the statistic, and cancels from the true likelihood of the draws.
        damping = layout.damping(grid)
        log_variance = (damping - np.log(weights).sum(axis=0))[:, None]
        log_information = (2 * np.log(diagonal).sum(axis=1) - damping)[:, None]

        nodes = _allot(layout, self.tau2, draws)
        counts = np.bincount(nodes, minlength=len(grid)).astype(np.float32)
        normals, squares = _even_draws(layout.k, layout.df, draws, seed)
        self._batches: list[_Batch] = []
        self._totals = np.zeros(len(grid))
        for some, band in _batches(nodes, len(grid), layout.k):
            errors = _with_later_studies(normals[some], layout.k, seed, some.start)
            residuals = _residuals(errors, squares[some], nodes[some], weights, loadings)
            deviance = weights[:, band].T @ residuals**2
            deviance += log_variance[band]
            for loading in loadings:
                scores = loading[:, band].T @ residuals
                deviance -= scores**2
            importance = _relative_likelihoods(deviance + log_information[band])
            importance /= counts[band] @ importance
            self._totals[band] += importance.sum(axis=1)
            deviance -= deviance.min(axis=0)
            excess = deviance.clip(0, _GREATEST_DEVIANCE, out=deviance).astype(np.float32)
            centres = scores.astype(np.float32) * self._errors[band]
            self._batches.append(_Batch(band, residuals, excess, centres, importance))

    def of_contrast(self, layout: StudyPrecisions) -> "ResidualSample":
        """The sample for another contrast of the same model, whose residuals are the same."""
        loadings, diagonal = orthonormal_loadings(layout.matrix, self._weights)
        other = copy.copy(self)
        other._errors = _relative_errors(diagonal)
        other._batches = []
        for batch in self._batches:
            scores = loadings[-1, :, batch.nodes].T @ batch.residuals
            centres = scores.astype(np.float32) * other._errors[batch.nodes]
            other._batches.append(batch._replace(centres=centres))
        return other

    def likelihood_limits(self, critical: float) -> list[Floats]:
        """Each draw's likelihood-ratio interval: for each batch, a row of each limit."""
        found = []
        for batch in self._batches:
            margins = np.float32(min(critical, _GREATEST_DEVIANCE)) - batch.excess
            # A node with no room has a margin of NaN, which fmin and fmax pass over.
            with np.errstate(invalid="ignore"):
                np.sqrt(margins, out=margins)
            margins *= self._errors[batch.nodes]
            lows = np.fmin.reduce(batch.centres - margins)
            found.append(np.array([lows, np.fmax.reduce(batch.centres + margins)]))
        return found

    def worst_nodes(self, limits: list[Floats]) -> Ints:
        """The two positions in `tau2` at which these intervals miss most, by tabulated tails."""
        misses = np.zeros(len(self._totals))
        for batch, (lows, highs) in zip(self._batches, limits, strict=True):
            per_entry = _ENTRIES / self._errors[batch.nodes]
            chances = _tabulated_tails(batch.centres - lows, per_entry)
            chances += _tabulated_tails(highs - batch.centres, per_entry)
            misses[batch.nodes] += np.einsum("ij,ij->i", chances, batch.importance)
        true = len(self.tau2)
        return np.argsort(misses[:true] / self._totals[:true])[-2:]

    def miss_rate(self, limits: list[Floats], node: int) -> float:
        """How often these intervals miss at one of `tau2`.

        Given the residuals, the weighted estimate at the true τ² is normal, and it carries the
        interval with it. So each draw's chance of a miss is two normal tails.
        """
        misses = 0.0
        for batch, own in zip(self._batches, limits, strict=True):
            if batch.nodes.start <= node < batch.nodes.stop:
                row = node - batch.nodes.start
                low, high = (own - batch.centres[row].astype(float)) / self._errors[node]
                misses += (special.ndtr(low) + special.ndtr(-high)) @ batch.importance[row]
        return float(misses / self._totals[node])


def _relative_errors(diagonal: Floats) -> Floats:
    """A column of each node's standard error, in a unit that suits single precision."""
    precisions = diagonal[:, -1:]
    return (np.sqrt(precisions[0]) * np.sqrt(precisions[-1]) / precisions).astype(np.float32)


def _relative_likelihoods(deviance: Floats) -> Floats:
    """Each node's likelihood against the draw's greatest. `deviance` is overwritten."""
    deviance -= deviance.min(axis=0)
    logs = deviance.clip(0, -2 * _LEAST_LOG_WEIGHT, out=deviance).astype(np.float32)
    logs *= -0.5
    return np.exp(logs, out=logs)


def _tabulated_tails(distances: Floats, per_entry: Floats) -> Floats:
    """The normal tail beyond each distance, which is overwritten."""
    with np.errstate(over="ignore"):
        distances *= per_entry
    distances += _FARTHEST * _ENTRIES
    distances.clip(0, 2 * _FARTHEST * _ENTRIES, out=distances)
    return _normal_tails().take(distances.astype(np.intp), mode="clip", out=distances)


@cache
def _normal_tails() -> Floats:
    middles = (np.arange(2 * _FARTHEST * _ENTRIES) + 0.5) / _ENTRIES - _FARTHEST
    return special.ndtr(-middles).astype(np.float32)


def _batches(nodes: Ints, n_nodes: int, k: int) -> Iterator[tuple[slice, slice]]:
    """Runs of draws that share a band and fit the processor's cache, each with that band."""
    width = min(_BAND, n_nodes)
    firsts = np.clip(nodes - width // 2, 0, n_nodes - width)
    size = max(_NUMBERS_AT_ONCE // max(width, k), _FEWEST_AT_ONCE)
    starts = np.union1d(np.flatnonzero(np.diff(firsts)) + 1, np.arange(0, len(nodes), size))
    for start, stop in pairwise([*starts.tolist(), len(nodes)]):
        yield slice(start, stop), slice(firsts[start], firsts[start] + width)


def _with_later_studies(normals: Floats, k: int, seed: int, first_draw: int) -> Floats:
    """A row of errors for each study: these for the most precise, and random ones for the rest."""
    if k == normals.shape[1]:
        return normals.T.copy()
    errors = np.empty((k, len(normals)))
    errors[: normals.shape[1]] = normals.T
    fill_normals(seed, first_draw, errors[normals.shape[1] :])
    return errors


def _residuals(
    errors: Floats, squares: Floats, nodes: Ints, weights: Floats, loadings: Floats
) -> Floats:
    """Residuals as each draw's node gives them, with the weighted sum of squares asked for."""
    if nodes[0] == nodes[-1]:
        nodes = nodes[:1]
    roots = np.sqrt(weights.take(nodes, axis=1))
    for loading in loadings:
        direction = loading.take(nodes, axis=1) / roots
        errors -= direction * np.einsum("ij,ij->j", direction, errors)
    errors *= np.sqrt(squares / np.einsum("ij,ij->j", errors, errors))
    errors /= roots
    # A second fit, with no heterogeneity, spares later sums from cancelling.
    common = np.ascontiguousarray(loadings[:, :, 0])
    errors -= np.dot((common / weights[:, 0]).T, common @ errors)
    return errors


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
    """Loadings by coefficient, study and node; and the diagonal of each node's triangular factor.

    ``loadings[j]`` takes estimates to coordinate j in an orthonormal basis of the weighted design.
    """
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
