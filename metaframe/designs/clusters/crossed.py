"""The covariance of effects with crossed or correlated levels, in memory that follows the levels.

One chain of nested levels is removed by rank-one updates. The others' random effects enter by
Woodbury's identity, through matrices with a row for each of their groups.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from metaframe._support.types import Floats, Ints
from metaframe.designs.clusters.data import CrossedData
from metaframe.designs.clusters.levels import Level
from metaframe.designs.clusters.likelihood import SortedEffects, Whitening


def _membership(groups: Ints) -> Any:
    """The sparse matrix with a row for each effect, and a 1 in its group's column."""
    rows = np.arange(len(groups) + 1)
    return sparse.csr_array((np.ones(len(groups)), groups, rows), (len(groups), groups.max() + 1))


class _Block:
    """Groups whose random effects are handled in full, along their correlations' eigenvectors."""

    def __init__(self, level: Level, order: Ints, start: int) -> None:
        self.level, self.at = level, slice(start, start + level.n_groups)
        self.members, self.axes = _membership(level.groups[order]), None
        self.by_group = self.members.T.tocsr()
        self.sizes = np.ones(level.n_groups)
        if level.correlation is not None:
            sizes, self.axes = np.linalg.eigh(level.correlation)
            self.sizes = np.maximum(sizes, 0)


class _Groups:
    """One level of a block, with what the search asks of `Runs`."""

    def __init__(self, block: _Block, level: Level) -> None:
        self.block, self.starts = block, np.arange(level.n_groups)
        self.groups = block.members.indices
        self.sizes = np.ones(level.n_groups) if level.correlation is None else block.sizes

    def total(self, values: Floats) -> Floats:
        """The loading of each independent random effect on the values."""
        sums = (self.block.by_group @ values.T).T
        axes = self.block.axes
        return (sums if axes is None else sums @ axes) * np.sqrt(self.sizes)


class CrossedEffects(SortedEffects):
    """Crossed data, sorted by their chain of nested levels."""

    def __init__(self, data: CrossedData) -> None:
        chain = data.nested_chain
        self.nested = SortedEffects(data.with_levels(chain))
        self.data, self.order = data, self.nested.order
        self.y, self.v, self.design = self.nested.y, self.nested.v, self.nested.design
        self.blocks: list[_Block] = []
        runs: dict[Level, Any] = dict(zip(chain, self.nested.runs, strict=True))
        # A plain level shares the block of a correlated one with its groups, whose axes suit both.
        for level in sorted(set(data.components) - set(chain), key=data.correlated_first):
            alike = (b for b in self.blocks if np.array_equal(b.level.groups, level.groups))
            if level.correlation is not None or (block := next(alike, None)) is None:
                block = _Block(level, self.order, self.blocks[-1].at.stop if self.blocks else 0)
                self.blocks.append(block)
            runs[level] = _Groups(block, level)
        self.runs = [runs[level] for level in data.components]
        self.indicators = [np.ones((1, len(self.y)))] * len(self.runs)
        self.clusters = min(self.runs, key=lambda each: len(each.starts))
        self.chained = [data.components.index(level) for level in chain]
        empty = sparse.csr_array((len(self.y), 0))
        self.members = sparse.hstack(
            [empty, *(block.members for block in self.blocks)], format="csr"
        )

    def turned(self, rows: Floats, back: bool = False) -> Floats:
        """Rows with a column for each group, along the blocks' axes; or back again."""
        rows = rows.copy()
        for block in self.blocks:
            if block.axes is not None:
                rows[:, block.at] = rows[:, block.at] @ (block.axes.T if back else block.axes)
        return rows

    def whitening(self, factors: Sequence[Floats]) -> Whitening:
        if not self.blocks:
            # Leaving a cluster out can undo the crossing.
            return self.nested.whitening([factors[i] for i in self.chained])
        if self.suits_full_matrices:
            return _InFull(self, factors)
        return _ByWoodbury(self, factors)

    @cached_property
    def full_matrices(self) -> Floats:
        """The sampling errors' covariance matrix, and then each component's correlations."""
        errors = self.data.sampling_times(np.eye(len(self.y)))
        matrices = np.array([errors, *(level.among_effects() for level in self.data.components)])
        return np.ascontiguousarray(matrices[:, self.order[:, None], self.order])


class _InFull(Whitening):
    """T is the inverse of the whole matrix's Cholesky factor."""

    def __init__(self, layout: CrossedEffects, factors: Sequence[Floats]) -> None:
        self._layout = layout
        variances = [1.0, *(factor[0, 0] ** 2 for factor in factors)]
        root = np.linalg.cholesky(np.tensordot(variances, layout.full_matrices, 1))
        self._inverse = linalg.lapack.dtrtri(root, lower=True)[0]
        self.log_determinant = 2 * float(np.log(np.diag(root)).sum())

    def apply(self, rows: Floats) -> Floats:
        return rows @ self._inverse.T

    def apply_transpose(self, rows: Floats) -> Floats:
        return rows @ self._inverse

    def information(self, runs: Any, indicators: Floats) -> Floats:
        among = self._layout.full_matrices[1 + self._layout.runs.index(runs)]
        return np.array([[np.vdot(self._precision, among)]])

    @cached_property
    def _precision(self) -> Floats:
        return self._inverse.T @ self._inverse


class _ByWoodbury(Whitening):
    """T = (I − U(R + I)⁻ᵀR⁻¹U′)T₀, where T₀ whitens the chain, U = T₀ZL and RR′ = I + U′U."""

    def __init__(self, layout: CrossedEffects, factors: Sequence[Floats]) -> None:
        self._layout = layout
        self._base = layout.nested.whitening([factors[i] for i in layout.chained])
        variances = np.zeros(layout.members.shape[1])
        for runs, factor in zip(layout.runs, factors, strict=True):
            if isinstance(runs, _Groups):
                variances[runs.block.at] += factor[0, 0] ** 2 * runs.sizes
        self._spreads = spreads = np.sqrt(variances)
        self._weighted = self._base.precision_times(layout.members)
        self._gram = layout.turned(layout.turned((layout.members.T @ self._weighted).toarray()).T)
        inner = np.eye(len(spreads)) + self._gram * np.outer(spreads, spreads)
        self._root = linalg.cholesky(inner, lower=True, check_finite=False)
        self._shifted = self._root + np.eye(len(spreads))
        self.log_determinant = self._base.log_determinant + 2 * np.log(np.diag(self._root)).sum()

    def _reduce(self, white: Floats, first: Floats, second: Floats) -> Floats:
        layout = self._layout
        loads = layout.turned(self._base.apply_transpose(white) @ layout.members) * self._spreads
        loads = linalg.solve_triangular(first, loads.T, lower=True, check_finite=False)
        loads = linalg.solve_triangular(second, loads, lower=True, trans="T", check_finite=False)
        effects = layout.turned(loads.T * self._spreads, back=True) @ layout.members.T
        return white - self._base.apply(effects)

    def apply(self, rows: Floats) -> Floats:
        return self._reduce(self._base.apply(rows), self._root, self._shifted)

    def apply_transpose(self, rows: Floats) -> Floats:
        return self._base.apply_transpose(self._reduce(rows, self._shifted, self._root))

    def information(self, runs: Any, indicators: Floats) -> Floats:
        if isinstance(runs, _Groups):
            return np.array([[self._own_information[runs.block.at] @ runs.sizes]])
        sums = _membership(np.repeat(np.arange(len(runs.sizes)), runs.sizes)).T @ self._weighted
        return self._base.information(runs, indicators) - ((sums.T @ sums) * self._posterior).sum()

    @cached_property
    def _half(self) -> Floats:
        return linalg.lapack.dtrtri(self._root, lower=True)[0] * self._spreads

    @cached_property
    def _own_information(self) -> Floats:
        return np.diag(self._gram) - ((self._half @ self._gram) ** 2).sum(axis=0)

    @cached_property
    def _posterior(self) -> Floats:
        """The covariance of the blocks' random effects, given the data."""
        half = self._layout.turned(self._half, back=True)
        return half.T @ half
