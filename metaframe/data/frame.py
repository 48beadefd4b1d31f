"""A private, plainly typed copy of the user's table, and what is known of its file."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support import limits
from metaframe._support.types import Flags
from metaframe._support.wording import listing
from metaframe.errors import ArgumentTypeError, DataError


def as_frame(data: Any) -> pd.DataFrame:
    """A copy of `data` as a pandas frame whose column names are text.

    Named index levels are added as columns, so that a formula can use them.
    """
    if not isinstance(data, pd.DataFrame):
        data = _converted(data)
    if len(data) == 0:
        raise DataError("The data have no rows. Give at least one study.")
    if len(data) > limits.MAX_ROWS:
        raise DataError(
            f"The data have {len(data):,} rows, and the limit is {limits.MAX_ROWS:,}. "
            "Keep only the rows that the analysis needs."
        )
    frame = data.copy()
    if not all(isinstance(name, str) for name in frame.columns.tolist()):
        frame.columns = [str(name) for name in frame.columns]
    for level, name in enumerate(frame.index.names):
        if isinstance(name, str) and name.strip().casefold() not in _folded_names(frame):
            frame[name] = frame.index.get_level_values(level).array
    return frame


def _folded_names(frame: pd.DataFrame) -> set[str]:
    return {name.strip().casefold() for name in frame.columns}


def _converted(data: Any) -> pd.DataFrame:
    library, kind = type(data).__module__.partition(".")[0], type(data).__name__
    if library == "polars" and kind in ("DataFrame", "LazyFrame"):
        columns = data.lazy().collect().get_columns()
        return pd.DataFrame({column.name: _from_polars(column) for column in columns})
    if library == "pyarrow" and kind in ("Table", "RecordBatch"):
        return data.to_pandas()
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data))
        except (TypeError, ValueError) as error:
            raise DataError(f"The columns do not make a table: {error}.") from error
    hint = " To read a file, use read_table(path)." if isinstance(data, str | PathLike) else ""
    raise ArgumentTypeError(
        f"The data must be a data frame with one row per study; got {kind}.{hint}"
    )


def _from_polars(column: Any) -> Any:
    """A column's values. polars' own to_pandas needs pyarrow, which may not be installed."""
    if type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list())
    if column.dtype.is_decimal() or (str(column.dtype) == "Boolean" and column.null_count()):
        return column.cast(float).to_numpy()
    return column.to_list() if column.dtype.is_nested() else column.to_numpy()


def plain_column(column: pd.Series) -> Any:
    """A column as a numpy array or a categorical, since formulaic misreads nullable dtypes."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return column.array.remove_unused_categories()
    if isinstance(dtype, np.dtype):
        return column.to_numpy()
    if pd.api.types.is_numeric_dtype(dtype):
        if column.hasnans or dtype.kind not in "biu":
            return column.to_numpy(dtype=float, na_value=np.nan)
        return column.to_numpy(dtype=bool if dtype.kind == "b" else np.int64)
    return column.to_numpy(dtype=object, na_value=None)


def missing_values(column: pd.Series) -> Flags:
    """Which rows have no value. An Arrow or nullable column of floats can hold NaN beside null."""
    if column.dtype.kind == "f" and not isinstance(column.dtype, np.dtype):
        return np.isnan(plain_column(column))
    return np.asarray(pd.isna(column.array))


def index_labels(frame: pd.DataFrame) -> list[str]:
    """The index as text, with the levels of a multi-level index joined."""
    return [
        " / ".join(map(str, entry)) if isinstance(entry, tuple) else str(entry)
        for entry in frame.index
    ]


WARNINGS_KEY = "metaframe_warnings"
_ROWS_KEY = "metaframe_rows"
_WORDS_KEY = "metaframe_missing_words"
_DECIMAL_KEY = "metaframe_decimal"
_ENCODING_KEY = "metaframe_encoding"
# Longer tables hold participants, who have a study to be named by.
MOST_ROWS_RECORDED = 20_000


def reading_warnings(frame: pd.DataFrame) -> tuple[str, ...]:
    """What `read_table` warned of when it read this table."""
    return tuple(frame.attrs.get(WARNINGS_KEY, ()))


def record_encoding(frame: pd.DataFrame, note: str) -> None:
    """Note how a file that is not Unicode was read."""
    if note:
        frame.attrs[_ENCODING_KEY] = note


def file_facts(frame: pd.DataFrame) -> list[tuple[str, str]]:
    """A summary's line on the table's file, if its encoding had to be assumed."""
    return [("File", frame.attrs[_ENCODING_KEY])] if _ENCODING_KEY in frame.attrs else []


def copy_notes(source: pd.DataFrame, table: pd.DataFrame) -> None:
    """Give a table that was made from another what is known of that one's file."""
    for key in (WARNINGS_KEY, _DECIMAL_KEY, _ENCODING_KEY):
        if key in source.attrs:
            table.attrs[key] = source.attrs[key]


def record_decimal_marks(frame: pd.DataFrame, marks: str) -> None:
    """Note the table's decimal mark for its cells of text; or both marks, if either is likely."""
    frame.attrs[_DECIMAL_KEY] = marks


def decimal_marks(table: pd.DataFrame | pd.Series) -> set[str]:
    """What `record_decimal_marks` noted of a table, or of the table that a column came from."""
    return set(table.attrs.get(_DECIMAL_KEY, ""))


def record_rows(frame: pd.DataFrame, numbers: Sequence[int]) -> None:
    """Note each row's number in the file, with a mark of its most telling cell to know it by."""
    if len(frame) > MOST_ROWS_RECORDED:
        return
    headers, best, most = frame.columns.tolist(), None, 0
    for header in (header for header in headers[:20] if headers.count(header) == 1):
        first = frame[header].array[:50]
        if (distinct := len(set(map(str, first)))) > most:
            best, most = header, distinct
        if most == len(first):
            break
    if best is not None:
        frame.attrs[_ROWS_KEY] = (best, _marks(frame[best]), " ".join(map(str, numbers)))


def file_rows(frame: pd.DataFrame) -> list[int] | None:
    """Each row's number in its file; None if it has none, or the index no longer says which."""
    if _ROWS_KEY not in frame.attrs or frame.index.dtype.kind != "i":
        return None
    header, marks, numbers = frame.attrs[_ROWS_KEY]
    positions = frame.index.tolist()
    if frame.columns.tolist().count(header) != 1 or not all(0 <= p < len(marks) for p in positions):
        return None
    if _marks(frame[header]) != "".join(marks[position] for position in positions):
        return None
    every = _split(numbers)
    return [int(every[position]) for position in positions]


# Each group of one table asks in turn.
_split = lru_cache(maxsize=1)(str.split)


def _marks(column: pd.Series) -> str:
    """One character for each cell."""
    return "".join(chr(35 + zlib.crc32(ascii(cell).encode()) % 90) for cell in column.tolist())


def record_missing_words(frame: pd.DataFrame, words: Mapping[str, Sequence[str]]) -> None:
    """Note the words that were read as gaps, in each column of text that had any."""
    if found := {header: tuple(used) for header, used in words.items() if used}:
        frame.attrs[_WORDS_KEY] = found


def missing_word_advice(frame: pd.DataFrame, headers: Iterable[str]) -> str:
    """Sentences, each after a space, that quote the cells of these columns read as gaps."""
    words = frame.attrs.get(_WORDS_KEY, {})
    found = [
        f"{listing(map(repr, words[header]))} in '{header}'"
        for header in dict.fromkeys(headers)
        if header in words
    ]
    if not found:
        return ""
    return (
        f" The file has {listing(found)}, which was read as missing. If it names a group, give "
        "read_table the words that do mean missing, as in missing_words=[] (--missing-words '')."
    )


def new_frame(newdata: Any) -> pd.DataFrame:
    """The rows to predict at. A dict of single values is one row."""
    if isinstance(newdata, dict) and all(map(np.isscalar, newdata.values())):
        newdata = {name: [value] for name, value in newdata.items()}
    return as_frame(newdata)
