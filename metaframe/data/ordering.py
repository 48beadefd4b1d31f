"""Line a user's values up with the studies, and sort the studies by them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Ints
from metaframe._support.wording import count, name_studies
from metaframe.data.base import ModelData
from metaframe.data.columns import as_numbers
from metaframe.data.dates import looks_like_dates, read_dates
from metaframe.data.spreadsheet_errors import refuse_spreadsheet_errors
from metaframe.errors import DataError, OptionError


def one_for_each_study(values: Any, data: ModelData, name: str) -> pd.Series:
    """`values` in the order of the studies in use. `name` is the option that gave them.

    A series is aligned by its index, which is the table's or holds the studies' labels. Anything
    else goes by position, among the studies in use or among the table's rows.
    """
    by_row = len(data.rows) == data.k
    if isinstance(values, pd.Series):
        index, table = values.index, data.source.index
        if by_row and index.equals(table):
            return values.iloc[data.rows].reset_index(drop=True)
        lookups = [(index, table[data.rows])] if by_row and table.is_unique else []
        if not index.equals(table):
            lookups.append((index.map(str), pd.Index(data.labels)))
        for have, wanted in lookups:
            if have.is_unique and (found := have.get_indexer(wanted)).min() >= 0:
                return values.iloc[found].reset_index(drop=True)
        if not index.equals(pd.RangeIndex(len(index))):
            raise OptionError(
                f"{name} is a series whose index is neither the table's nor the studies' labels. "
                "Take it from the same table, or pass its .to_numpy() to go by position."
            )
    size = len(values) if np.ndim(values) == 1 else None
    if size != data.k and not (by_row and size == len(data.source)):
        raise OptionError(
            f"{name} must be a column's name, or one sort key for each of the {count(data.k)}."
        )
    return (
        pd.Series(values).iloc[slice(None) if size == data.k else data.rows].reset_index(drop=True)
    )


def ascending(keys: pd.Series, name: str, labels: Sequence[str]) -> Ints:
    """The positions that sort one key for each study, with ties as they come.

    Text that is dates or numbers is sorted as such. Categories keep an order that was given.
    """
    absent = np.flatnonzero(keys.isna()).tolist()
    if absent:
        raise DataError(
            f"'{name}' has no value for {name_studies(labels[i] for i in absent)}. "
            "Give every study a place in the order."
        )
    refuse_spreadsheet_errors(keys.array, name, labels)
    if isinstance(keys.dtype, pd.CategoricalDtype) and not keys.cat.ordered:
        categories = keys.cat.categories.tolist()
        if categories == sorted(categories, key=str):
            keys = keys.astype(object)
    if not isinstance(keys.dtype, pd.CategoricalDtype) and any(isinstance(k, str) for k in keys):
        keys = pd.Series(_sortable(np.array(list(map(str, keys)), dtype=object), name, labels))
    try:
        return keys.reset_index(drop=True).sort_values(kind="stable").index.to_numpy()
    except TypeError as error:
        raise DataError(f"'{name}' cannot be sorted: {error}. Use numbers or dates.") from error


def _sortable(texts: Any, name: str, labels: Sequence[str]) -> Any:
    if looks_like_dates(dict.fromkeys(texts)):
        return read_dates(texts, f"'{name}'")
    as_plain = pd.Series(texts).str.replace(",", ".")
    if pd.to_numeric(as_plain, errors="coerce").notna().mean() > 0.5:
        return as_numbers(texts, name, labels)
    # Week 2 comes before week 10, and a capital makes no difference.
    padded = pd.Series(texts).str.replace(r"\d+", lambda digits: digits[0].zfill(20), regex=True)
    return padded.str.casefold()
