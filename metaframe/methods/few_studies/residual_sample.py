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
# A deficit above the first is out of every interval, and a weight below the second's exp is none.
_GREATEST_DEFICIT = 1e30
_LEAST_LOG_WEIGHT = -50.0
# Single precision serves one coefficient, while the sums are short and τ² is within its range.
_MOST_STUDIES_IN_SINGLE = 40
_GREATEST_IN_SINGLE = 1e24
# The error rate is smooth in τ², so it is first found at every third node.
_STRIDE = 3
# A peak with this share of the highest rate among those nodes may be higher between them.
_RIVAL = 0.97
_SIDES = np.array([1, -1], dtype=np.float32)[:, None, None]
# The table of normal tails reaches this many SDs each way, with this many entries to an SD.
_FARTHEST = 8
_ENTRIES = 2_048


class _Batch(NamedTuple):
    """Some draws that share a band of nodes, and what each node makes of them."""

    first: int
    residuals: Floats
    # The log-likelihood's distance below its greatest, and each node's least such distance.
    deficits: Floats
    least_deficits: Floats
    centres: Floats
    # A draw's importance at a node is its likelihood there, times its share.
    likelihoods: Floats
    shares: Floats

    @property
    def band(self) -> slice:
        return slice(self.first, self.first + len(self.deficits))

    def overlap(self, nodes: range) -> tuple[slice, slice]:
        """Those of `nodes` that lie in the band: as rows of the tables, and as nodes."""
        start = nodes.start - self.first
        if start < 0:
            start %= nodes.step
        stop = max(min(nodes.stop - self.first, len(self.deficits)), start)
        step = nodes.step
        return slice(start, stop, step), slice(start + self.first, stop + self.first, step)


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
        self._errors, to_centres = _relative_errors(diagonal, loadings[-1])
        # The damping enters the statistic, and cancels from the true likelihood of the draws.
        damping = layout.damping(grid)
        log_variance = damping - np.log(weights).sum(axis=0)
        log_information = 2 * np.log(diagonal).sum(axis=1) - damping
        is_small = layout.k <= _MOST_STUDIES_IN_SINGLE and len(loadings) == 1
        in_range = grid[-1] + layout.v[-1] < _GREATEST_IN_SINGLE
        precision = np.float32 if is_small and in_range else np.float64
        # These take a draw's squared residuals, a 1 and its own constant to its log-likelihoods.
        by_squares = np.vstack([weights, log_variance, np.ones(len(grid))]).T / -2
        by_squares = np.ascontiguousarray(by_squares, dtype=precision)
        by_residuals = np.ascontiguousarray(loadings.transpose(0, 2, 1) / 2**0.5, dtype=precision)
        restriction = (log_information[:, None] / -2).astype(precision)

        nodes = _allot(layout, self.tau2, draws)
        counts = np.bincount(nodes, minlength=len(grid)).astype(np.float32)
        normals, squares = _even_draws(layout.k, layout.df, draws, seed)
        # Measured from its own node's, a draw's restricted likelihood stays in range.
        constants = -(squares + (log_variance + log_information)[nodes])
        self._batches: list[_Batch] = []
        self._totals = np.zeros(len(grid))
        for some, band in _batches(nodes, len(grid), layout.k):
            errors = _with_later_studies(normals[:, some], layout.k, seed, some.start)
            residuals = _residuals(errors, squares[some], nodes[some], weights, loadings)
            residuals = residuals.astype(precision, copy=False)
            terms = np.ones((layout.k + 2, residuals.shape[1]), dtype=precision)
            np.square(residuals, out=terms[:-2])
            terms[-1] = constants[some]
            logs = by_squares[band] @ terms
            for loading in by_residuals:
                scores = loading[band] @ residuals
                logs += np.square(scores, out=scores)
            likelihoods = _exponentials(np.add(logs, restriction[band], out=scores))
            shares = 1 / (counts[band] @ likelihoods)
            self._totals[band] += likelihoods @ shares
            deficits = _in_single(np.subtract(logs.max(axis=0), logs, out=logs))
            centres = _in_single(np.matmul(to_centres[band].astype(precision), residuals))
            least = deficits.min(axis=1)
            batch = _Batch(band.start, residuals, deficits, least, centres, likelihoods, shares)
            self._batches.append(batch)

    def of_contrast(self, layout: StudyPrecisions) -> "ResidualSample":
        """The sample for another contrast of the same model, whose residuals are the same."""
        loadings, diagonal = orthonormal_loadings(layout.matrix, self._weights)
        other = copy.copy(self)
        other._errors, to_centres = _relative_errors(diagonal, loadings[-1])
        other._batches = [
            batch._replace(centres=_in_single(to_centres[batch.band] @ batch.residuals))
            for batch in self._batches
        ]
        return other

    def likelihood_limits(self, critical: float) -> list[Floats]:
        """Each draw's likelihood-ratio interval: for each batch, a row of each limit."""
        room = np.float32(min(critical / 2, _GREATEST_DEFICIT / 2))
        errors = self._errors * np.float32(math.sqrt(2))
        found = []
        for batch in self._batches:
            within = np.flatnonzero(batch.least_deficits <= room)
            rows = slice(within[0], within[-1] + 1)
            margins = room - batch.deficits[rows]
            # A node with no room has a margin of NaN, which fmin and fmax pass over.
            with np.errstate(invalid="ignore"):
                np.sqrt(margins, out=margins)
            margins *= errors[batch.band][rows]
            lows = np.fmin.reduce(batch.centres[rows] - margins)
            margins += batch.centres[rows]
            found.append(np.array([lows, np.fmax.reduce(margins)]))
        return found

    def peaks(self, limits: list[Floats]) -> tuple[float, list[int]]:
        """Roughly how often these intervals miss at worst, and where in `tau2` that may be."""
        true = len(self.tau2)
        coarse = range((true - 1) % _STRIDE, true, _STRIDE)
        rates = self._rough_rates(limits, coarse)
        padded = np.concatenate([[0], rates, [0]])
        is_peak = (rates >= padded[:-2]) & (rates >= padded[2:])
        rivals = np.flatnonzero(is_peak & (rates >= _RIVAL * rates.max()))
        return float(rates.max()), [coarse[i] for i in rivals[np.argsort(rates[rivals])[-2:]]]

    def worst_node(self, limits: list[Floats], starts: list[int]) -> int:
        """The position in `tau2` of the highest error rate that lies uphill of some `starts`."""
        return max(self._climb(limits, start) for start in starts)[1]

    def _climb(self, limits: list[Floats], node: int) -> tuple[float, int]:
        true = len(self.tau2)
        for _ in range(true):
            window = range(max(node - _STRIDE + 1, 0), min(node + _STRIDE, true))
            rates = self._rough_rates(limits, window)
            node = window[int(np.argmax(rates))]
            if node in (0, true - 1) or window[0] < node < window[-1]:
                break
        return float(rates.max()), node

    def _rough_rates(self, limits: list[Floats], nodes: range) -> Floats:
        """`miss_rate` at several nodes, by tabulated tails."""
        misses = np.zeros(len(self._totals))
        per_entry = _SIDES * _ENTRIES / self._errors
        for batch, own in zip(self._batches, limits, strict=True):
            rows, shared = batch.overlap(nodes)
            chances = _tabulated_tails(batch.centres[rows] - own[:, None], per_entry[:, shared])
            chances *= batch.likelihoods[rows]
            below, above = chances @ batch.shares
            misses[shared] += below + above
        wanted = slice(nodes.start, nodes.stop, nodes.step)
        return misses[wanted] / self._totals[wanted]

    def miss_rate(self, limits: list[Floats], node: int) -> float:
        """How often these intervals miss at one of `tau2`.

        Given the residuals, the weighted estimate at the true τ² is normal, and it carries the
        interval with it. So each draw's chance of a miss is two normal tails.
        """
        misses = 0.0
        for batch, own in zip(self._batches, limits, strict=True):
            row = node - batch.first
            if 0 <= row < len(batch.centres):
                importance = batch.likelihoods[row] * batch.shares
                low, high = (own - batch.centres[row].astype(float)) / self._errors[node]
                misses += (special.ndtr(low) + special.ndtr(-high)) @ importance
        return float(misses / self._totals[node])


def _relative_errors(diagonal: Floats, loading: Floats) -> tuple[Floats, Floats]:
    """A column of standard errors, and rows that take residuals to estimates: one for each node.

    Their unit suits single precision.
    """
    precisions = diagonal[:, -1:]
    errors = np.sqrt(precisions[0]) * np.sqrt(precisions[-1]) / precisions
    return errors.astype(np.float32), loading.T * errors


def _in_single(values: Floats) -> Floats:
    if values.dtype == np.float32:
        return values
    return values.clip(-_GREATEST_DEFICIT, _GREATEST_DEFICIT, out=values).astype(np.float32)


def _exponentials(logs: Floats) -> Floats:
    """In single precision, and never so small as to be slow. `logs` is overwritten."""
    logs = np.maximum(logs, _LEAST_LOG_WEIGHT, out=logs).astype(np.float32, copy=False)
    return np.exp(logs, out=logs)


def _tabulated_tails(distances: Floats, per_entry: Floats) -> Floats:
    """The normal tail beyond each distance, which is overwritten."""
    with np.errstate(over="ignore"):
        distances *= per_entry
    distances += _FARTHEST * _ENTRIES
    np.clip(distances, np.float32(0), np.float32(2 * _FARTHEST * _ENTRIES), out=distances)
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
    errors = np.empty((k, normals.shape[1]))
    errors[: len(normals)] = normals
    if k > len(normals):
        fill_normals(seed, first_draw, errors[len(normals) :])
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
    return special.ndtri(uniforms[:, 1:]).T.copy(), squares


@lru_cache(maxsize=64)
def _chi_squares(df: int) -> Floats:
    """Evenly spaced quantiles, which take as long as a whole calibration and serve every seed."""
    return special.chdtri(df, (np.arange(_QUANTILES) + 0.5) / _QUANTILES)
