"""Encode a formula's right side as a checked model matrix."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Floats, Ints
from metaframe._support.wording import listing, name_studies
from metaframe.data.columns import as_numbers, find_column, matching_columns, row_labels
from metaframe.data.design import Design, intercept_design
from metaframe.data.frame import plain_column
from metaframe.errors import DataError, FormulaError
from metaframe.formula import engine
from metaframe.formula.design_columns import is_numeric, read_column
from metaframe.formula.expressions import named_column


def design_variables(right: str, frame: pd.DataFrame) -> dict[str, str]:
    """The header behind each name that the right side reads."""
    if right == "1":
        return {}
    terms = engine.term_variables(right, lambda name: bool(matching_columns(name, frame)))
    return {name: named_column(name, frame) for term in terms for used, _ in term for name in used}


def build_design(right: str, frame: pd.DataFrame, labels: Sequence[str]) -> Design:
    """Encode complete rows. `labels` names each row's study in messages."""
    if right == "1":
        return intercept_design(len(frame))
    variables = design_variables(right, frame)
    columns, warnings = read_columns(right, variables, frame, labels)
    matrix, names, terms, spec = engine.encode(right, columns, len(frame))
    for term, positions in terms.items():
        if not positions:
            raise DataError(
                f"'{term}' has nothing to compare: all {len(frame):,} rows in use are in one "
                "group. Remove the term."
            )
    if not names:
        raise FormulaError(
            f"The right side {right!r} has no terms. For one overall effect write 1."
        )
    _check_finite(matrix, names, lambda rows: name_studies(labels[row] for row in rows))
    numeric = frozenset(name for name, values in columns.items() if is_numeric(values))
    warnings += tuple(
        f"Between terms, {a} / {b} does not divide: it gives {a} and {a}:{b}. For the quotient, "
        f"write I({a} / {b})."
        for a, b in engine.quotients(right)
        if {a, b} <= numeric and columns[a].dtype != bool
    )
    predicts = not spec.whole_column
    return Design(right, matrix, names, terms, variables, spec, warnings, numeric, predicts)


def read_columns(
    right: str, variables: dict[str, str], frame: pd.DataFrame, labels: Sequence[str]
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The values behind each name in the right side, and the warnings that they deserve."""
    terms = engine.term_variables(right, variables.__contains__)
    factors = [factor for term in terms for factor in term]
    bare = {name for names, wrapped in factors if not wrapped for name in names}
    columns, warnings = {}, []
    for name, header in variables.items():
        columns[name], found = read_column(frame, header, labels, as_groups=name not in bare)
        warnings += found
    return columns, tuple(dict.fromkeys(warnings))


def encode_new_rows(design: Design, frame: pd.DataFrame) -> Floats:
    """The model matrix of other rows, with the groups, knots and centring of `design`."""
    if design.spec is None:
        return np.ones((len(frame), 1))
    labels, columns = row_labels(frame), {}

    def name_rows(rows: Ints) -> str:
        numbers = listing(labels[row].removeprefix("row ") for row in rows)
        return f"{'row' if len(rows) == 1 else 'rows'} {numbers}"

    for name in design.variables:
        header = find_column(name, frame)
        values = plain_column(frame[header])
        absent = np.flatnonzero(pd.isna(values))
        if len(absent):
            raise DataError(
                f"Column '{header}' has no value in {name_rows(absent)} of the new data. "
                "Give every moderator a value."
            )
        if name not in design.numeric:
            values = np.asarray(values, dtype=object)
        elif pd.api.types.infer_dtype(values) == "boolean":
            values = np.asarray(values, dtype=bool)
        else:
            values = as_numbers(values, header, labels)
        columns[name] = values
    matrix = engine.encode_again(design.spec, columns, len(frame))
    _check_finite(matrix, design.columns, name_rows)
    return matrix


def _check_finite(matrix: Floats, names: Sequence[str], name_rows: Callable[[Ints], str]) -> None:
    # Squares of these must stay inside the range of a float.
    rows, positions = np.nonzero(~((matrix < 1e60) & (matrix > -1e60)))
    if len(rows):
        raise DataError(
            f"'{names[positions[0]]}' is not a finite number of usable size for "
            f"{name_rows(rows[positions == positions[0]])}. "
            "Correct the values, or change the transform."
        )
