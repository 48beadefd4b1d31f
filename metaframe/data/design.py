"""The checked model matrix of a formula's right side."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from metaframe._support.types import Floats, Ints
from metaframe._support.wording import listing
from metaframe.errors import DataError

INTERCEPT = "Intercept"


@dataclass(frozen=True, eq=False)
class Design:
    """A model matrix with one row per observation.

    Attributes
    ----------
    right : str
        The right side that it encodes.
    matrix : numpy.ndarray
    columns : tuple of str
        The coefficients' names.
    terms : dict
        The positions of each term's columns.
    variables : dict
        The header behind each name in the right side.
    spec : object
        The fitted encodings, for `engine.encode_again`; None for a plain intercept.
    warnings : tuple of str
        What looks like a slip in the columns, such as dates that were taken for groups.
    numeric : frozenset of str
        The names in `variables` whose columns hold numbers.
    predicts : bool
        Whether other rows can be encoded. They cannot if a term is a rank or the like.
    groups : dict
        The values of each name in `variables` that holds groups, as the fit spells them.
    """

    right: str
    matrix: Floats
    columns: tuple[str, ...]
    terms: dict[str, tuple[int, ...]]
    variables: dict[str, str]
    spec: Any = None
    warnings: tuple[str, ...] = ()
    numeric: frozenset[str] = frozenset()
    predicts: bool = True
    groups: dict[str, tuple[Any, ...]] = field(default_factory=dict)

    @property
    def is_intercept_only(self) -> bool:
        """Whether the model has one overall effect and nothing else."""
        return self.columns == (INTERCEPT,)

    @property
    def terms_in_words(self) -> str:
        """The terms but the intercept, as a list in a sentence."""
        return listing((term for term in self.terms if term != "1"), most=None)

    def take(self, rows: Ints) -> "Design":
        """Some rows, in the same encoding. Columns may then be collinear."""
        return replace(self, matrix=self.matrix[rows])


def intercept_design(n_rows: int) -> Design:
    """The design of one overall effect."""
    return Design("1", np.ones((n_rows, 1)), (INTERCEPT,), {"1": (0,)}, {})


def check_full_rank(design: Design) -> None:
    """Refuse a design whose coefficients cannot all be estimated, naming those at fault."""
    if design.is_intercept_only:
        return
    n_rows, n_columns = design.matrix.shape
    if n_columns > n_rows:
        raise DataError(
            f"'{design.right}' has {n_columns} coefficients, but there are only {n_rows} rows. "
            "Use fewer terms, or merge levels."
        )
    unexplained = np.abs(np.diag(np.linalg.qr(design.matrix, mode="r")))
    redundant = np.flatnonzero(unexplained <= 1e-10 * np.linalg.norm(design.matrix, axis=0))
    if len(redundant):
        raise DataError(
            f"The right side is collinear: {listing(repr(design.columns[j]) for j in redundant)} "
            "can be worked out from the terms before. Remove a term, or merge levels."
        )
