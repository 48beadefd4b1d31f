"""The checked model matrix of a formula's right side."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from metaframe import limits
from metaframe._typing import Floats, Ints
from metaframe.errors import DataError, FormulaError
from metaframe.formula import engine
from metaframe.formula.columns import find_column
from metaframe.formula.frame import plain_column
from metaframe.wording import listing, name_studies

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
    """

    right: str
    matrix: Floats
    columns: tuple[str, ...]
    terms: dict[str, tuple[int, ...]]
    variables: dict[str, str]
    spec: Any = None

    @property
    def is_intercept_only(self) -> bool:
        """Whether the model has one overall effect and nothing else."""
        return self.columns == (INTERCEPT,)

    def take(self, rows: Ints) -> "Design":
        """Some rows, in the same encoding. Columns may then be collinear."""
        return replace(self, matrix=self.matrix[rows])


def design_variables(right: str, frame: pd.DataFrame) -> dict[str, str]:
    """The header behind each name that the right side reads."""
    if right == "1":
        return {}
    names = (name for term in engine.term_variables(right) for used, _ in term for name in used)
    return {name: find_column(name, frame) for name in names}


def build_design(right: str, frame: pd.DataFrame, labels: Sequence[str]) -> Design:
    """Encode complete rows. `labels` names each row's study in messages."""
    if right == "1":
        return Design(right, np.ones((len(frame), 1)), (INTERCEPT,), {"1": (0,)}, {})
    variables = design_variables(right, frame)
    columns = {name: plain_column(frame[header]) for name, header in variables.items()}
    _check_size(right, columns, len(frame))
    matrix, names, terms, spec = engine.encode(right, columns, len(frame))
    if not names:
        raise FormulaError(
            f"The right side {right!r} has no terms. For one overall effect write 1."
        )
    rows, positions = np.nonzero(~np.isfinite(matrix))
    if len(rows):
        raise DataError(
            f"'{names[positions[0]]}' is not a finite number for "
            f"{name_studies(labels[row] for row in rows[positions == positions[0]])}. "
            "Correct the values, or change the transform."
        )
    return Design(right, matrix, names, terms, variables, spec)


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


def _check_size(right: str, columns: dict[str, Any], n_rows: int) -> None:
    """Count the dummy columns before they are built: C(patient_id) would fill the memory."""

    def width(names: list[str], wrapped: bool) -> int:
        factors = [name for name in names if wrapped or columns[name].dtype.kind not in "biuf"]
        return max((len(pd.unique(columns[name])) for name in factors), default=1)

    total = sum(
        math.prod(width(*factor) for factor in term) for term in engine.term_variables(right)
    )
    if total > limits.MAX_MODEL_COLUMNS or total * n_rows > limits.MAX_MODEL_CELLS:
        raise FormulaError(
            f"'{right}' would make about {total:,} columns of {n_rows:,} rows; the limits are "
            f"{limits.MAX_MODEL_COLUMNS:,} columns and {limits.MAX_MODEL_CELLS:,} cells. "
            "Check for an identifier, or a number read as text, that is used as a factor."
        )
