"""Find the columns that a formula names, and read them as numbers."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe._support.wording import listing, name_studies, suggestion
from metaframe.data.frame import index_labels, missing_values
from metaframe.errors import DataError, FormulaError

_FEW_ROWS = 1_000


def folded(text: str) -> str:
    """Text without what a reader would not count as a difference: case and surrounding spaces."""
    # Python itself reads the names in a formula in this normal form.
    return unicodedata.normalize("NFKC", text).strip().casefold()


def matching_headers(name: str, headers: Sequence[str]) -> list[str]:
    """Headers equal to `name`, or else equal but for letter case and surrounding spaces."""
    if name in headers:
        return [header for header in headers if header == name]
    wanted = folded(name)
    trimmed = [header for header in headers if header.strip() == name.strip()]
    return trimmed or [header for header in headers if folded(header) == wanted]


def matching_columns(name: str, frame: pd.DataFrame) -> list[str]:
    """The headers of `frame` that `name` could mean."""
    return matching_headers(name, frame.columns.tolist())


def find_column(name: str, frame: pd.DataFrame) -> str:
    """The one header that `name` means."""
    matches = matching_columns(str(name), frame)
    if len(matches) > 1:
        raise FormulaError(
            f"'{name}' could mean the columns {listing(map(repr, matches))}. "
            "Rename one, or write the name exactly."
        )
    if not matches:
        raise FormulaError(
            f"There is no column '{name}'.{suggestion(str(name), frame.columns)} "
            f"The columns are {listing(map(repr, frame.columns), most=20)}."
        )
    return matches[0]


def study_labels(frame: pd.DataFrame, study: str | None) -> list[str]:
    """Each row's label: from `study`, else a column called study, else the index."""
    if study is None:
        matches = matching_columns("study", frame)
        # An index level is also offered as a column, but the whole index is the better label.
        if not matches or matches[0] in frame.index.names:
            return index_labels(frame)
    column = frame[find_column("study" if study is None else study, frame)]
    if len(column) < _FEW_ROWS or column.dtype == object:
        labels = list(map(_label, column.tolist()))
    else:
        # Participants share a few labels, so each is put into words once.
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        labels = np.array(list(map(_label, distinct.tolist())), dtype=object)[codes].tolist()
    for row in np.flatnonzero(missing_values(column)).tolist():
        labels[row] = f"row {row + 1}"
    return labels


def _label(value: Any) -> str:
    # One missing label turns a column of whole numbers into floats.
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def as_numbers(values: Any, column: str, labels: Sequence[str]) -> Floats:
    """Values as floats, with NaN where they are missing. Text that is no number is refused."""
    values = np.asarray(values)
    if values.dtype.kind in "biuf":
        return values.astype(np.float64)
    if values.dtype.kind not in "OUS":
        raise DataError(f"Column '{column}' holds {values.dtype} values. It must hold numbers.")
    numbers = np.full(len(values), np.nan)
    unreadable = []
    for row in np.flatnonzero(~pd.isna(values)).tolist():
        value = values[row]
        try:
            # Python would read 1_0 as 10.
            numbers[row] = float(value.replace("_", "?") if isinstance(value, str) else value)
        except (TypeError, ValueError):
            unreadable.append(row)
    if unreadable:
        raise DataError(
            f"Column '{column}' must hold numbers, but has "
            f"{listing(dict.fromkeys(repr(str(values[row])) for row in unreadable), most=5)} for "
            f"{name_studies(labels[row] for row in unreadable)}. "
            "Type a number, or leave the cell empty if the value is missing."
        )
    return numbers
