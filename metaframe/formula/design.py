"""Encode a formula's right side as a checked model matrix."""

from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.options import check_choice
from metaframe._support.types import Flags, Floats, Ints
from metaframe._support.wording import listing, name_studies
from metaframe.data.columns import as_numbers, find_column, matching_columns, row_labels
from metaframe.data.dates import looks_like_dates
from metaframe.data.design import Design, intercept_design
from metaframe.data.frame import missing_values, plain_column
from metaframe.data.groups import group_keys, one_spelling, spelt_like
from metaframe.data.spreadsheet_errors import refuse_spreadsheet_errors
from metaframe.errors import DataError, FormulaError, coded
from metaframe.formula import engine
from metaframe.formula.expressions import named_column
from metaframe.formula.misspelt import refuse_slips


def is_numeric(values: Any) -> bool:
    """Whether a column from `read_column` holds numbers or booleans."""
    return isinstance(values, np.ndarray) and values.dtype.kind in "biuf"


def read_column(
    frame: pd.DataFrame, header: str, labels: Sequence[str], as_groups: bool
) -> tuple[Any, list[str]]:
    """A complete column as formulaic should see it, and the warnings that it deserves.

    `as_groups` says that the formula uses the column only inside ``C()``.
    """
    values = plain_column(frame[header])
    refuse_spreadsheet_errors(values, header, labels)
    if isinstance(values, pd.Categorical):
        return values, similar_groups(header, values.categories)
    if values.dtype.kind == "O" and (gaps := pd.isna(values)).any():
        # The formula fills these gaps itself.
        known, warnings = read_column(
            frame[~gaps], header, list(compress(labels, ~gaps)), as_groups
        )
        values = np.full(len(gaps), np.nan, dtype=float if is_numeric(known) else object)
        values[~gaps] = known
        return values, warnings
    if values.dtype.kind == "O":
        kinds = set(map(type, values))
        if kinds <= {bool, np.bool_}:
            values = values.astype(bool)
        elif all(issubclass(kind, Real | Decimal) for kind in kinds):
            values = values.astype(np.float64)
        elif as_groups or any(issubclass(kind, str) for kind in kinds):
            text = values if kinds == {str} else np.array([str(x) for x in values], dtype=object)
            return _read_text(text, header, labels, as_groups)
    if not is_numeric(values) and not as_groups:
        raise DataError(
            f"Column '{header}' holds values such as {values[0]}, which are neither numbers nor "
            "text. Turn them into numbers, such as the year, or wrap the column in C()."
        )
    if not as_groups:
        # Powers and products of integers would overflow without a sign.
        return values if values.dtype == bool else values.astype(np.float64), []
    # One missing value turns whole numbers into floats, and would rename every coefficient.
    whole = values.dtype.kind == "f" and ((values == values.round()) & (abs(values) < 2**53)).all()
    return values.astype(np.int64) if whole else values, []


@coded("similar-groups")
def similar_groups(header: str, groups: Iterable[Any]) -> list[str]:
    """The warning for declared categories that `one_spelling` would have made one group."""
    spellings: dict[str, list[str]] = {}
    for group, key in group_keys(groups).items():
        spellings.setdefault(key, []).append(repr(str(group)))
    alike = [listing(names) for names in spellings.values() if len(names) > 1]
    if not alike:
        return []
    return [
        f"Column '{header}' has groups that differ only in letter case or spaces: "
        f"{'; '.join(alike[:10])}{'; and more' if len(alike) > 10 else ''}. They are kept apart. "
        "If they are one group, spell them alike."
    ]


def _read_text(
    values: Any, header: str, labels: Sequence[str], as_groups: bool
) -> tuple[Any, list[str]]:
    values = one_spelling(values)
    codes, distinct = pd.factorize(values)
    if as_groups or np.array([_reads_as_number(text) for text in distinct])[codes].mean() <= 0.5:
        warnings = []
        if not as_groups and looks_like_dates(t for t in distinct if not t.isalpha()):
            warnings.append(
                f"Column '{header}' holds dates as text, such as '{distinct[0]}', so each is a "
                "group and they have no order. For a trend, make a column of years."
            )
        return values, warnings
    way_out = (
        f"If the values name groups, write C({header if header.isidentifier() else f'`{header}`'})."
    )
    try:
        numbers = as_numbers(values, header, labels)
    except DataError as error:
        raise DataError(f"{error} {way_out}") from None
    return numbers, [
        f"Column '{header}' holds numbers as text; they were read as numbers. {way_out}"
    ]


def _reads_as_number(text: str) -> bool:
    try:
        # A decimal comma is a number gone wrong, not a group.
        float(text.replace(",", ".").replace("_", "?"))
    except ValueError:
        return False
    return True


def design_variables(right: str, frame: pd.DataFrame) -> dict[str, str]:
    """The header behind each name that the right side reads."""
    if right == "1":
        return {}
    terms = engine.term_variables(right, lambda name: bool(matching_columns(name, frame)))
    return {name: named_column(name, frame) for term in terms for used, _ in term for name in used}


def design_gaps(right: str, frame: pd.DataFrame) -> dict[str, Flags]:
    """By header, the rows in which a missing value leaves a term without one."""
    variables = design_variables(right, frame)
    for call in engine.calls_of(right) if variables else ():
        refuse_slips(call, frame)
    absent = {header: missing_values(frame[header]) for header in variables.values()}
    if not any(rows.any() for rows in absent.values()):
        return absent
    columns = {name: pd.Series(plain_column(frame[header])) for name, header in variables.items()}
    found = {header: np.zeros(len(frame), dtype=bool) for header in absent}
    for names, unfilled in engine.unfilled_rows(right, columns):
        for name in names:
            found[variables[name]] |= absent[variables[name]] & unfilled
    return found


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
    for a, b in engine.quotients(right):
        if {a, b} <= numeric and columns[a].dtype != bool:
            raise FormulaError(
                f"Between terms, {a} / {b} does not divide. For the quotient, write I({a} / {b}); "
                f"for a term and its interaction, {a} + {a}:{b}."
            )
    predicts = not spec.whole_column
    groups = {name: tuple(pd.unique(columns[name])) for name in columns if name not in numeric}
    return Design(right, matrix, names, terms, variables, spec, warnings, numeric, predicts, groups)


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
            values = spelt_like(np.asarray(values, dtype=object), design.groups.get(name, ()))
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


def moderator_named(design: Design, column: object, option: str) -> str:
    """A moderator's name in the formula, from that name or from its header."""
    names = {header: name for name, header in design.variables.items()}
    name = names.get(str(column), column)
    check_choice(option, name, design.variables)
    return str(name)


def has_groups(design: Design, columns: dict[str, Any], name: str) -> bool:
    """Whether a moderator enters the model as groups, and not as a number."""
    if name not in design.numeric or columns[name].dtype == bool:
        return True
    return name in engine.grouped_names(design.spec)
