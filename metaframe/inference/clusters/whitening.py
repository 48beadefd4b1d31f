"""A matrix T with T′T the inverse covariance Σ⁻¹ of the estimates, never formed in full.

Arrays have the effects along their last axis, in the order of the `Layout`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from metaframe._support.types import Floats
from metaframe.inference.clusters.layout import Layout, Runs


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


def whitening(layout: Layout, factors: Sequence[Floats]) -> Whitening:
    """The whitening for random effects with the covariances ``factor @ factor.T``."""
    return (ByUpdates if layout.data.blocks is None else ByCholesky)(layout, factors)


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

    def __init__(self, layout: Layout, factors: Sequence[Floats]) -> None:
        rho = layout.data.rho or 0.0
        self._diagonal = (1 - rho) * layout.v
        terms = [(layout.clusters, np.sqrt(layout.v), rho)] if rho else []
        for runs, indicators, factor in zip(layout.runs, layout.indicators, factors, strict=True):
            if runs.are_single:
                self._diagonal = self._diagonal + (factor**2).sum(axis=1) @ indicators
            else:
                terms += [(runs, loadings, 1.0) for loadings in factor.T @ indicators]
        self._scale = self._diagonal**-0.5
        self.log_determinant = float(np.log(self._diagonal).sum())
        self._updates: list[_Update] = []
        # From the inside out, so that no step mixes two groups of a later one.
        terms.reverse()
        pending = np.array([term[1] for term in terms]).reshape(-1, len(layout.v)) * self._scale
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

    @cached_property
    def _directions(self) -> Floats:
        """The vectors u for which each update takes a multiple of uu′ from Σ⁻¹."""
        rows = np.array([u.loadings for u in self._updates]).reshape(-1, len(self._scale))
        for i in reversed(range(len(rows) - 1)):
            self._updates[i].apply(rows[i + 1 :])
        return rows * self._scale


class ByCholesky(Whitening):
    """Σ as one full matrix for each cluster, which given covariances need."""

    def __init__(self, layout: Layout, factors: Sequence[Floats]) -> None:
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

    @cached_property
    def _precisions(self) -> list[Floats]:
        return [inverse.swapaxes(1, 2) @ inverse for _, inverse in self._parts]
