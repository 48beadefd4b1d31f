"""The model matrix of participant data, without the zeros of each study's own columns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from metaframe._support import limits
from metaframe._support.types import Flags, Floats, Ints
from metaframe._support.wording import listing
from metaframe.data.design import Design, check_full_rank
from metaframe.errors import DataError

# A column with less than this share of its length left over adds nothing to the others.
RANK_TOLERANCE = 1e-10
# Residuals with less than this share of the outcome's length are rounding error.
ROUNDING = 1e-13


def orthonormal_basis(columns: Floats) -> Floats:
    """An orthonormal basis of the columns' span, whatever their units."""
    lengths = np.linalg.norm(columns, axis=0)
    used = lengths > 0
    vectors, sizes, _ = np.linalg.svd(columns[:, used] / lengths[used], full_matrices=False)
    return vectors[:, sizes > RANK_TOLERANCE]


class Block(NamedTuple):
    """One study's rows in the columns that reach it, their positions, and which are its alone."""

    values: Floats
    positions: Ints
    own: Flags


@dataclass(frozen=True, eq=False)
class StudyDesign:
    """A `Design` whose size grows with the participants, not with participants × studies.

    Attributes
    ----------
    columns, terms
        As in `Design`.
    packed : Design
        The design in which many studies' own columns share one.
    own : numpy.ndarray
        Which columns of `packed` hold coefficients of single studies.
    positions : numpy.ndarray
        For each group of rows and each column of `packed`, its place in `columns`, or -1.
    group : numpy.ndarray
        Each row's group, which is the same within a study.
    """

    columns: tuple[str, ...]
    terms: dict[str, tuple[int, ...]]
    packed: Design
    own: Flags
    positions: Ints
    group: Ints

    @classmethod
    def all_shared(cls, design: Design) -> "StudyDesign":
        """A design with no column that is known to belong to one study."""
        n, p = design.matrix.shape
        everywhere, group = np.arange(p)[None, :], np.zeros(n, dtype=np.int64)
        return cls(design.columns, design.terms, design, np.zeros(p, bool), everywhere, group)

    @property
    def right(self) -> str:
        """The right side that it encodes."""
        return self.packed.right

    @property
    def variables(self) -> dict[str, str]:
        """The header behind each name in the right side."""
        return self.packed.variables

    @cached_property
    def matrix(self) -> Floats:
        """The whole model matrix, which is large when each of many studies has its own columns."""
        if len(self.group) * len(self.columns) > limits.MAX_MODEL_CELLS:
            raise DataError(
                f"The whole model matrix would have {len(self.columns):,} columns of "
                f"{len(self.group):,} rows, and the limit is {limits.MAX_MODEL_CELLS:,} cells."
            )
        positions = self.positions[self.group]
        rows, packed = np.nonzero(positions >= 0)
        matrix = np.zeros((len(positions), len(self.columns)))
        matrix[rows, positions[rows, packed]] = self.packed.matrix[rows, packed]
        matrix.flags.writeable = False
        return matrix

    @property
    def shared(self) -> Ints:
        """The positions of the columns that are no one study's."""
        return self.positions[0, ~self.own]

    def column(self, position: int) -> Floats:
        """A read-only view of one of the `shared` columns."""
        values = self.packed.matrix[:, np.flatnonzero(self.positions[0] == position)[0]]
        values.flags.writeable = False
        return values

    def block(self, rows: Ints) -> Block:
        """The part of the matrix that the `rows` of one study use."""
        positions = self.positions[self.group[rows[0]]]
        used = positions >= 0
        return Block(self.packed.matrix[rows][:, used], positions[used], self.own[used])

    def unpacked(self, packed_columns: tuple[int, ...]) -> tuple[int, ...]:
        """The positions in `columns` of everything that these columns of `packed` hold."""
        found = np.unique(self.positions[:, list(packed_columns)])
        return tuple(found[found >= 0].tolist())

    def with_columns(self, added: dict[str, Floats]) -> "StudyDesign":
        """The design with further shared columns at its end, each a term of its own."""
        packed = self.packed
        places = len(self.columns) + np.arange(len(added))
        matrix = np.column_stack([packed.matrix, *added.values()])
        return StudyDesign(
            (*self.columns, *added),
            self.terms | {name: (j,) for name, j in zip(added, places.tolist(), strict=True)},
            replace(packed, matrix=matrix, columns=(*packed.columns, *added)),
            np.r_[self.own, np.zeros(len(added), dtype=bool)],
            np.c_[self.positions, np.tile(places, (len(self.positions), 1))],
            self.group,
        )

    def recoded(self, contrast: Floats, position: int) -> "StudyDesign":
        """The same model, in which the coefficient at `position` is a contrast of shared ones."""
        places = np.flatnonzero(~self.own)
        matrix = self.packed.matrix.copy()
        pivot = self.column(position) / contrast[position]
        matrix[:, places] -= np.outer(pivot, contrast[self.shared])
        matrix[:, places[self.shared == position][0]] = pivot
        return replace(self, packed=replace(self.packed, matrix=matrix))

    def without_redundant(self, chosen: Flags) -> "StudyDesign":
        """The design less those own columns of the `chosen` rows' studies that add nothing."""
        gone: list[int] = []
        for group in np.unique(self.group[chosen]):
            values, positions, own = self.block(np.flatnonzero(self.group == group))
            with_constant = np.c_[np.ones(len(values)), values[:, own]]
            repeats = _is_redundant(_triangle(with_constant), with_constant)[1:]
            gone += positions[own][repeats & (values[:, own] != 1).any(axis=0)].tolist()
        kept = np.delete(np.arange(len(self.columns)), gone)
        # The last entry serves the −1 that marks a column which a study does not have.
        places = np.full(len(self.columns) + 1, -1)
        places[kept] = np.arange(len(kept))
        terms = {
            term: tuple(int(places[j]) for j in at if places[j] >= 0)
            for term, at in self.terms.items()
        }
        columns = tuple(self.columns[j] for j in kept)
        return replace(self, columns=columns, terms=terms, positions=places[self.positions])

    def own_columns(
        self, rows: Ints, effect: int, interactions: tuple[int, ...]
    ) -> tuple[Floats, Floats]:
        """For one study's own regression: the column `effect`, and the others that it needs."""
        values, positions, _ = self.block(rows)
        treatment, is_product = (
            values[:, positions == effect][:, 0],
            np.isin(positions, interactions),
        )
        others, products = values[:, ~is_product & (positions != effect)], values[:, is_product]
        if not is_product.any():
            return treatment, others
        # An interaction with a study-level variable is part of this study's own effect.
        main = orthonormal_basis(np.c_[np.ones(len(rows)), others, treatment])
        left = np.linalg.norm(products - main @ (main.T @ products), axis=0)
        return treatment, np.c_[others, products[:, left > 1e-8 * np.linalg.norm(products, axis=0)]]

    def check_full_rank(self) -> None:
        """Refuse a design whose coefficients cannot all be estimated, naming those at fault."""
        if not self.own.any():
            return check_full_rank(self.packed)
        if len(self.columns) > len(self.group):
            raise DataError(
                f"'{self.right}' has {len(self.columns)} coefficients, but there are only "
                f"{len(self.group)} rows. Use fewer terms, or merge levels."
            )
        redundant, left_over = [], []
        by_group = np.argsort(self.group, kind="stable")
        for rows in np.split(by_group, np.cumsum(np.bincount(self.group))[:-1]):
            values, positions, own = self.block(rows)
            n_own, ordered = own.sum(), np.hstack([values[:, own], values[:, ~own]])
            triangle = _triangle(ordered)
            redundant += list(positions[own][_is_redundant(triangle, ordered)[:n_own]])
            left_over.append(triangle[n_own:, n_own:])
        if not redundant:
            triangle = _triangle(np.vstack(left_over))
            redundant = list(self.shared[_is_redundant(triangle, self.packed.matrix[:, ~self.own])])
        if redundant:
            names = listing(repr(self.columns[j]) for j in sorted(redundant))
            raise DataError(
                f"The right side is collinear: {names} can be worked out from the other terms. "
                "Remove a term, or merge levels."
            )


def _triangle(columns: Floats) -> Floats:
    """The square R of a QR decomposition, however few the rows."""
    n, p = columns.shape
    padded = columns if n >= p else np.vstack([columns, np.zeros((p - n, p))])
    return np.asarray(np.linalg.qr(padded, mode="r"))


def _is_redundant(triangle: Floats, columns: Floats) -> Flags:
    return np.abs(np.diag(triangle)) <= RANK_TOLERANCE * np.linalg.norm(columns, axis=0)
