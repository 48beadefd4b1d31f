"""Find the columns that a formula names, and read them as labels or numbers."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe._support.wording import listing, name_studies, suggestion
from metaframe.data.frame import file_rows, index_labels, missing_values
from metaframe.data.spreadsheet_errors import debris_advice, without_escapes
from metaframe.errors import DataError, FormulaError, OptionError

# Each is best first, in lower case and without spaces or punctuation.
STUDY = (
    *("study", "studylabel", "studlab", "studyname", "studyid", "idstudy", "studyidentifier"),
    *("studyno", "studynumber", "studyorsubgroup"),
)
LABEL = (*STUDY, "trialname", "trialid", "trial", "authoryear", "slab")


def spelt_as(headers: Sequence[str], spellings: tuple[str, ...]) -> list[str]:
    """The headers that are among `spellings`, in the order of those."""
    squeezed = [(header, _squeezed(header)) for header in headers]
    found = [(spellings.index(key), header) for header, key in squeezed if key in spellings]
    return [header for _, header in sorted(found)]


@lru_cache(maxsize=1024)
def _squeezed(header: str) -> str:
    return re.sub(r"[\W_]", "", header.casefold())


Study = str | Sequence[str] | None
_FEW_ROWS = 1_000


def folded(text: str) -> str:
    """Text without what a reader would not count as a difference: case and spacing."""
    # Python itself reads the names in a formula in this normal form.
    return " ".join(unicodedata.normalize("NFKC", without_escapes(text)).split()).casefold()


def matching_headers(name: str, headers: Sequence[str]) -> list[str]:
    """Headers equal to `name`, or else equal but for letter case and spacing."""
    if name in headers:
        return [header for header in headers if header == name]
    wanted = folded(name)
    trimmed = [header for header in headers if header.strip() == name.strip()]
    return trimmed or [header for header in headers if folded(header) == wanted]


def matching_columns(name: str, frame: pd.DataFrame) -> list[str]:
    """The headers of `frame` that `name` could mean."""
    return matching_headers(name, frame.columns.tolist())


def find_column(name: str, frame: pd.DataFrame, advice: str = "") -> str:
    """The one header that `name` means. `advice` ends the error if there is none."""
    matches = matching_columns(str(name), frame)
    if len(matches) > 1:
        raise FormulaError(
            f"'{name}' could mean the columns {listing(map(repr, matches))}. "
            "Rename one, or write the name exactly."
        )
    if not matches:
        raise FormulaError(
            f"There is no column '{name}'.{suggestion(str(name), frame.columns)} "
            f"The columns are {listing(map(repr, frame.columns), most=20)}.{advice}"
        )
    return matches[0]


def label_headers(headers: Sequence[str], study: Study) -> list[str]:
    """The headers that `study` could mean; by default, the best of the usual ones."""
    if study is None:
        return matching_headers("study", headers) or spelt_as(headers, LABEL)[:1]
    return [header for name in _names(study) for header in matching_headers(name, headers)]


def study_labels(frame: pd.DataFrame, study: Study) -> list[str]:
    """Each row's label: from `study`, else from a column such as study, else from the index."""
    if study is None:
        found = label_headers(frame.columns.tolist(), None)
        is_study = bool(matching_headers("study", found))
        # An index that the user has set is the better label, even if a level is also a column.
        own_index = frame.index.dtype.kind != "i" or frame.index.name is not None
        if not found or found[0] in frame.index.names or (own_index and not is_study):
            return row_labels(frame)
        study = "study" if is_study else found[0]
    columns = [frame[find_column(name, frame)] for name in _names(study)]
    if len(columns) == 1:
        labels, absent = _in_words(columns[0]), missing_values(columns[0])
    else:
        parts = [np.where(missing_values(c), "", np.array(_in_words(c), object)) for c in columns]
        labels = [" ".join(filter(None, words)) for words in zip(*parts, strict=True)]
        absent = np.array([not label for label in labels])
    if absent.any():
        numbers = file_rows(frame) or range(1, len(frame) + 1)
        for row in np.flatnonzero(absent).tolist():
            labels[row] = f"row {numbers[row]}"
    return labels


def row_labels(frame: pd.DataFrame) -> list[str]:
    """The rows as their owner counts them: by their numbers in the file, or else by the index."""
    numbers = file_rows(frame)
    return index_labels(frame) if numbers is None else [f"row {number}" for number in numbers]


def _names(study: Any) -> list[str]:
    names = list(map(str, study)) if isinstance(study, list | tuple) else [str(study)]
    if not names:
        raise OptionError("study= is empty. Name a column, or several, as in ['author', 'year'].")
    return names


def _in_words(column: pd.Series) -> list[str]:
    if len(column) < _FEW_ROWS or column.dtype == object:
        return list(map(_label, column.tolist()))
    # Participants share a few labels, so each is put into words once.
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    return np.array(list(map(_label, distinct.tolist())), dtype=object)[codes].tolist()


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
        advice = debris_advice(values[unreadable[0]])
        raise DataError(
            f"Column '{column}' must hold numbers, but has "
            f"{listing(dict.fromkeys(repr(str(values[row])) for row in unreadable), most=5)} for "
            f"{name_studies(labels[row] for row in unreadable)}. "
            + (advice or "Type a number, or leave the cell empty if the value is missing.")
        )
    return numbers
