"""The effects in an order that makes every group a run of neighbours."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from metaframe._support.types import Floats, Ints
from metaframe.data.clusters import ClusteredData

# Clusters of one size are handled together, up to this many matrix entries at a time.
_MOST_ENTRIES = 1_000_000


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


class Layout:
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
