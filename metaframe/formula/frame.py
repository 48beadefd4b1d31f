"""Take a private, plainly typed copy of the user's table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from metaframe.errors import ArgumentTypeError, DataError


def as_frame(data: Any) -> pd.DataFrame:
    """A copy of `data` as a pandas frame whose column names are text."""
    if isinstance(data, Mapping):
        try:
            data = pd.DataFrame(data)
        except ValueError as error:
            raise DataError(f"The columns do not make a table: {error}.") from error
    if not isinstance(data, pd.DataFrame):
        raise ArgumentTypeError(
            f"The data must be a data frame with one row per study; got {type(data).__name__}."
        )
    if len(data) == 0:
        raise DataError("The data have no rows. Give at least one study.")
    frame = data.copy()
    if not all(isinstance(name, str) for name in frame.columns):
        frame.columns = [str(name) for name in frame.columns]
    return frame


def plain_column(column: pd.Series) -> Any:
    """A column as a numpy array or a categorical, since formulaic misreads nullable dtypes."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return column.array.remove_unused_categories()
    if isinstance(dtype, np.dtype):
        return column.to_numpy()
    if pd.api.types.is_numeric_dtype(dtype):
        if column.hasnans:
            return column.to_numpy(dtype=float, na_value=np.nan)
        return column.to_numpy(
            dtype={"b": bool, "i": np.int64, "u": np.int64}.get(dtype.kind, float)
        )
    return column.to_numpy(dtype=object, na_value=None)


def index_labels(frame: pd.DataFrame) -> list[str]:
    """The index as text, with the levels of a multi-level index joined."""
    return [
        " / ".join(map(str, entry)) if isinstance(entry, tuple) else str(entry)
        for entry in frame.index
    ]
