"""The likelihood of the variance components, and generalised least squares at given ones.

No matrix spans two clusters. Without `covariance=`, each cluster's covariance is a diagonal plus
terms of rank one, so fitting takes time and memory in proportion to the rows. `Robust`, and any fit
with `covariance=`, also factor one full matrix per cluster; `Robust` takes up to 2,500 effects in a
cluster. With fewer than 30 clusters the likelihood is searched from several starts, since it can
have more than one peak.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from metaframe._support.types import Flags, Floats, Ints
from metaframe.designs.clusters.data import ClusteredData

# Clusters of one size are handled together, up to this many matrix entries at a time.
_MOST_ENTRIES = 1_000_000
# Up to this many effects, one full matrix is quicker than sparse ones or one for each cluster.
_SMALL = 150


class Runs:
    """Groups of neighbouring effects. Arrays have the effects along their last axis."""

    def __init__(self, groups: Ints) -> None:
        self.groups = groups
        self.starts = np.flatnonzero(np.diff(groups, prepend=-1))
        self.sizes = np.diff(self.starts, append=len(groups))
        self.are_single = len(self.starts) == len(groups)

    def total(self, values: Floats) -> Floats:
        """The sum within each group."""
        return values if self.are_single else np.add.reduceat(values, self.starts, axis=-1)

    def spread(self, values: Floats) -> Floats:
        """Each group's value, for every effect in it."""
        return values if self.are_single else np.repeat(values, self.sizes, axis=-1)


class Stack(NamedTuple):
    """Clusters of one size: which they are, and the positions of their effects in the layout."""

    clusters: Ints
    positions: Ints


class SortedEffects:
    """Clustered data, sorted by every level from the outermost in.

    Attributes
    ----------
    order : numpy.ndarray
        The effect at each position.
    y, v, design : numpy.ndarray
        The design has one row per coefficient.
    clusters : Runs
    runs, indicators : list
        The groups of each variance component, and which effects have each of its random effects.
    """

    def __init__(self, data: ClusteredData) -> None:
        inner = [level.groups for level in data.components[:0:-1]]
        self.data, self.order = data, np.lexsort([*inner, data.study_index])
        self.y, self.v = data.effects.y[self.order], data.effects.v[self.order]
        self.design = np.ascontiguousarray(data.design.matrix[self.order].T)
        self.runs = [Runs(level.groups[self.order]) for level in data.components]
        self.indicators = [level.indicators()[:, self.order] for level in data.components]
        self.clusters = self.runs[0]

    def whitening(self, factors: Sequence[Floats]) -> "Whitening":
        """The whitening for random effects with the covariances ``factor @ factor.T``."""
        if self.data.blocks is None:
            return ByUpdates(*covariance_terms(self, factors))
        return ByCholesky(self, factors)

    @cached_property
    def suits_full_matrices(self) -> bool:
        """Whether the effects are few, and their scatter does not drown the least variance."""
        return len(self.y) <= _SMALL and bool(np.ptp(self.y) ** 2 < 1e6 * self.v.min())

    @cached_property
    def stacks(self) -> list[Stack]:
        """Every cluster once. Within a cluster the effects are in the order of the table."""
        return list(self._stacks())

    def _stacks(self) -> Iterator[Stack]:
        sizes = self.data.sizes
        by_cluster = np.argsort(self.order)[np.argsort(self.data.study_index, kind="stable")]
        for size in np.unique(sizes).tolist():
            alike, step = np.flatnonzero(sizes == size), max(1, _MOST_ENTRIES // size**2)
            for first in range(0, len(alike), step):
                clusters = alike[first : first + step]
                starts = self.clusters.starts[clusters]
                yield Stack(clusters, by_cluster[starts[:, None] + np.arange(size)])

    @cached_property
    def _given(self) -> dict[int, Floats]:
        blocks = self.data.blocks or ()
        return {s.clusters[0]: np.array([blocks[c] for c in s.clusters]) for s in self.stacks}

    def matrices(self, stack: Stack, factors: Sequence[Floats]) -> Floats:
        """The covariance matrices of some clusters' estimates.

        A component's random effects have the covariance ``factor @ factor.T``.
        """
        at = stack.positions
        if self.data.blocks is None:
            errors, rho = np.sqrt(self.v[at]), self.data.rho or 0.0
            correlations = rho + (1 - rho) * np.eye(at.shape[1])
            total = correlations * errors[:, :, None] * errors[:, None, :]
        else:
            total = self._given[stack.clusters[0]].copy()
        for runs, indicators, factor in zip(self.runs, self.indicators, factors, strict=True):
            groups, loadings = runs.groups[at], indicators.T[at] @ factor
            shared = groups[:, :, None] == groups[:, None, :]
            total += shared * (loadings @ loadings.swapaxes(1, 2))
        return total


# A matrix T with T′T the inverse covariance Σ⁻¹ of the estimates, never formed in full.
#
# Arrays have the effects along their last axis, in the order of the `Layout`.


class Whitening(ABC):
    """What the likelihood needs of Σ. `log_determinant` is that of Σ."""

    log_determinant: float

    @abstractmethod
    def apply(self, rows: Floats) -> Floats:
        """T times each row."""

    @abstractmethod
    def apply_transpose(self, rows: Floats) -> Floats:
        """T′ times each row."""

    @abstractmethod
    def information(self, runs: Runs, indicators: Floats) -> Floats:
        """The sum over groups of Z′Σ⁻¹Z, where Z has the group's part of `indicators`."""

    def precision_times(self, columns: Any) -> Any:
        """Σ⁻¹ times a sparse matrix, which stays sparse since Σ is block-diagonal."""
        raise NotImplementedError

    def precisions(self, n: int) -> Floats:
        """The diagonal of Σ⁻¹, which has `n` entries."""
        step = max(1, _MOST_ENTRIES // n)
        units = (np.eye(min(step, n - start), n, start) for start in range(0, n, step))
        return np.concatenate([np.sum(self.apply(rows) ** 2, axis=1) for rows in units])


# Within each of its groups, a term adds its weight times the outer product of its loadings.
Term = tuple[Runs, Floats, float]


def covariance_terms(
    layout: SortedEffects, factors: Sequence[Floats], part: slice | None = None
) -> tuple[Floats, list[Term]]:
    """Σ's diagonal part and its terms, for all the effects or for a run of whole clusters."""
    rho = layout.data.rho or 0.0
    diagonal = (1 - rho) * layout.v
    terms = [(layout.clusters, np.sqrt(layout.v), rho)] if rho else []
    for runs, indicators, factor in zip(layout.runs, layout.indicators, factors, strict=True):
        if runs.are_single:
            diagonal = diagonal + (factor**2).sum(axis=1) @ indicators
        else:
            terms += [(runs, loadings, 1.0) for loadings in factor.T @ indicators]
    # From the inside out, so that no step mixes two groups of a later one.
    terms.reverse()
    if part is None:
        return diagonal, terms
    return diagonal[part], [(Runs(r.groups[part]), u[part], w) for r, u, w in terms]


class _Update(NamedTuple):
    """The step that removes one shared term, given its loadings after the steps before."""

    runs: Runs
    loadings: Floats
    shrinkage: Floats
    precision_lost: Floats

    def apply(self, rows: Floats) -> None:
        shared = self.runs.total(rows * self.loadings) * self.shrinkage
        rows -= self.runs.spread(shared) * self.loadings


class ByUpdates(Whitening):
    """Σ as a diagonal plus, in nested groups, terms of rank one. The cost is linear in the rows."""

    def __init__(self, diagonal: Floats, terms: list[Term]) -> None:
        self._diagonal = diagonal
        self._scale = self._diagonal**-0.5
        self.log_determinant = float(np.log(self._diagonal).sum())
        self._updates: list[_Update] = []
        pending = np.array([term[1] for term in terms]).reshape(-1, len(diagonal)) * self._scale
        for i, (runs, _, weight) in enumerate(terms):
            growth = 1 + weight * runs.total(pending[i] ** 2)
            update = _Update(runs, pending[i], weight / (growth + growth**0.5), weight / growth)
            if i + 1 < len(terms):
                update.apply(pending[i + 1 :])
            self._updates.append(update)
            self.log_determinant += float(np.log(growth).sum())

    def apply(self, rows: Floats) -> Floats:
        rows = rows * self._scale
        for update in self._updates:
            update.apply(rows)
        return rows

    def apply_transpose(self, rows: Floats) -> Floats:
        rows = rows.copy()
        for update in reversed(self._updates):
            update.apply(rows)
        return rows * self._scale

    def information(self, runs: Runs, indicators: Floats) -> Floats:
        total = np.diag(indicators @ (1 / self._diagonal))
        for update, direction in zip(self._updates, self._directions, strict=True):
            cells, lost = update.runs, update.precision_lost
            if len(runs.starts) > len(cells.starts):
                cells, lost = runs, cells.spread(lost)[runs.starts]
            sums = cells.total(indicators * direction)
            total -= (sums * lost) @ sums.T
        return total

    def precision_times(self, columns: Any) -> Any:
        from scipy import sparse

        n = len(self._diagonal)
        result = columns.multiply(1 / self._diagonal[:, None]).tocsr()
        for update, direction in zip(self._updates, self._directions, strict=True):
            runs = update.runs
            loadings = sparse.csr_array((direction, np.arange(n), np.r_[runs.starts, n]))
            result -= loadings.T @ (loadings @ columns).multiply(update.precision_lost[:, None])
        return result

    def precisions(self, n: int) -> Floats:
        pairs = zip(self._updates, self._directions, strict=True)
        lost = sum(each.runs.spread(each.precision_lost) * vector**2 for each, vector in pairs)
        return 1 / self._diagonal - lost

    @cached_property
    def _directions(self) -> Floats:
        """The vectors u for which each update takes a multiple of uu′ from Σ⁻¹."""
        rows = np.array([u.loadings for u in self._updates]).reshape(-1, len(self._scale))
        for i in reversed(range(len(rows) - 1)):
            self._updates[i].apply(rows[i + 1 :])
        return rows * self._scale


class ByCholesky(Whitening):
    """Σ as one full matrix for each cluster, which given covariances need."""

    def __init__(self, layout: SortedEffects, factors: Sequence[Floats]) -> None:
        self._parts, self.log_determinant = [], 0.0
        for stack in layout.stacks:
            roots = np.linalg.cholesky(layout.matrices(stack, factors))
            self._parts.append((stack.positions, np.linalg.inv(roots)))
            self.log_determinant += 2 * float(np.log(np.diagonal(roots, 0, 1, 2)).sum())

    def apply(self, rows: Floats) -> Floats:
        result = np.empty_like(rows)
        for at, inverse in self._parts:
            result.T[at] = inverse @ rows.T[at]
        return result

    def apply_transpose(self, rows: Floats) -> Floats:
        result = np.empty_like(rows)
        for at, inverse in self._parts:
            result.T[at] = inverse.swapaxes(1, 2) @ rows.T[at]
        return result

    def information(self, runs: Runs, indicators: Floats) -> Floats:
        total = np.zeros((len(indicators),) * 2)
        for (at, _), precision in zip(self._parts, self._precisions, strict=True):
            groups, loadings = runs.groups[at], indicators.T[at]
            within = precision * (groups[:, :, None] == groups[:, None, :])
            total += (loadings.swapaxes(1, 2) @ within @ loadings).sum(axis=0)
        return total

    def precision_times(self, columns: Any) -> Any:
        from scipy import sparse

        cells = [np.broadcast_arrays(at[:, :, None], at[:, None]) for at, _ in self._parts]
        rows, others = (np.concatenate([each[i].ravel() for each in cells]) for i in (0, 1))
        values = np.concatenate([each.ravel() for each in self._precisions])
        return sparse.csr_array((values, (rows, others))) @ columns

    @cached_property
    def _precisions(self) -> list[Floats]:
        return [inverse.swapaxes(1, 2) @ inverse for _, inverse in self._parts]


@dataclass(frozen=True, eq=False)
class Regression:
    """A generalised least-squares fit.

    Attributes
    ----------
    root : numpy.ndarray
        The coefficients' covariance under the model is ``root @ root.T``.
    rotated : numpy.ndarray
        The coefficients are ``root @ rotated``, and under the model these have unit covariance.
    residuals : numpy.ndarray
        In the order of the layout.
    squares : float
        Their weighted sum of squares.
    """

    whitening: Whitening
    coefficients: Floats
    root: Floats
    rotated: Floats
    residuals: Floats
    squares: float


def regress(layout: SortedEffects, factors: Sequence[Floats]) -> Regression:
    """Fit the coefficients, for random effects with the covariances ``factor @ factor.T``."""
    white = layout.whitening(factors)
    # Centring on one effect keeps identical effects exactly identical.
    shift = 0.0 if layout.data.has_moderators else layout.y[0]
    rows = white.apply(np.vstack([layout.design, layout.y - shift]))
    basis, triangle = np.linalg.qr(rows[:-1].T)
    root, rotated = np.linalg.inv(triangle), rows[-1] @ basis
    centred = root @ rotated
    squares = float(np.sum((rows[-1] - basis @ rotated) ** 2))
    residuals = layout.y - shift - centred @ layout.design
    rotated = rotated + shift * triangle[:, 0]
    return Regression(white, centred + shift, root, rotated, residuals, squares)


class Deviance:
    """Minus twice the log-likelihood, restricted or not, without its multiple of log 2π.

    `rows` has an orthonormal basis of the design, and then the residuals from it.
    """

    def __init__(self, layout: SortedEffects, restricted: bool) -> None:
        self.layout, self.restricted = layout, restricted
        # The likelihood depends only on the design's span, and on the residuals from it.
        basis = np.linalg.qr(layout.design.T)[0]
        self.residuals = layout.y - basis @ (layout.y @ basis)
        self.rows = np.vstack([basis.T, self.residuals])

    def value(self, factors: Sequence[Floats]) -> float:
        """The deviance alone."""
        return self._evaluate(self.layout.whitening(factors))[0]

    def with_slopes(self, factors: Sequence[Floats]) -> tuple[float, list[Floats]]:
        """The deviance, and its derivative by each component's covariance matrix."""
        white = self.layout.whitening(factors)
        value, explained = self._evaluate(white)
        explained, slopes = white.apply_transpose(explained), []
        for runs, indicators in zip(self.layout.runs, self.layout.indicators, strict=True):
            sums = np.array([runs.total(explained * row).ravel() for row in indicators])
            slopes.append(white.information(runs, indicators) - sums @ sums.T)
        return value, slopes

    def confounded(self) -> list[Flags]:
        """For each random effect, whether the moderators already give every group its own mean."""
        found = []
        for runs, indicators in zip(self.layout.runs, self.layout.indicators, strict=True):
            explained = [np.sum(runs.total(self.rows[:-1] * row) ** 2) for row in indicators]
            found.append(explained > np.sum(indicators**2, axis=1) - 1e-6)
        return found

    def _evaluate(self, white: Whitening) -> tuple[float, Floats]:
        rows = white.apply(self.rows)
        basis, triangle = np.linalg.qr(rows[:-1].T)
        residuals = rows[-1] - basis @ (rows[-1] @ basis)
        value = white.log_determinant + float(residuals @ residuals)
        if not self.restricted:
            return value, residuals[None]
        value += 2 * float(np.log(np.abs(np.diagonal(triangle))).sum())
        return value, np.vstack([basis.T, residuals])
