"""Take a private, plainly typed copy of the user's table."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support import limits
from metaframe._support.types import Flags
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
