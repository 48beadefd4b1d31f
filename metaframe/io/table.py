"""From rows of cells to a data frame: the part that text files and workbooks share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import pandas as pd

from metaframe._support import limits
from metaframe.data.columns import Study, label_headers
from metaframe.data.provenance import record_missing_words, record_rows
from metaframe.errors import DataError
from metaframe.io.columns import Column, whole_if_possible
from metaframe.io.decimal_mark import choose_mark
from metaframe.io.header import Row


@dataclass(frozen=True)
class Settings:
    """The reader's options. None leaves a choice to the file.

    The header starts on `header_row` and takes `header_height` rows.
    """

    study: Study
    separator: str | None
    decimal: str | None
    header_row: int | None
    header_height: int | None = None
    missing_words: frozenset[str] | None = None


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table that is too large, before its cells are built."""
    for size, most, what in (
        (rows, limits.MAX_ROWS, "rows"),
        (columns, limits.MAX_TABLE_COLUMNS, "columns"),
        (rows * columns, limits.MAX_TABLE_CELLS, "cells"),
    ):
        if size > most:
            raise DataError(
                f"it has more than the limit of {most:,} {what}. "
                "Save only the rows and columns that the analysis needs."
            )


def frame_of_rows(
    names: list[str], numbered: Mapping[int, Row], settings: Settings
) -> pd.DataFrame:
    """Type the rows below the header, given by their numbers. A short row gets empty cells."""
    rows = numbered.values()
    check_shape(len(rows), max([len(names), *map(len, rows)]))
    values = list(zip_longest(*rows, fillvalue=""))
    columns = [
        Column.of(name or "", column or [""] * len(rows), settings.missing_words)
        for name, column in zip_longest(names, values)
    ]
    mark = settings.decimal or choose_mark(value_columns(columns, settings), settings.separator)
    return assemble([column.name for column in columns], columns, mark, settings, list(numbered))


def value_columns(columns: Sequence[Column], settings: Settings) -> list[Column]:
    """All but the study labels, which say nothing of how numbers are written."""
    labels = label_headers([column.name for column in columns], settings.study)
    return [column for column in columns if column.name not in labels]


def assemble(
    names: list[str],
    columns: Sequence[Column | pd.Series],
    mark: str,
    settings: Settings,
    numbers: Sequence[int] | None,
) -> pd.DataFrame:
    """The frame, without its empty rows, or the empty columns that have no name.

    `numbers` are the rows' places in the file, if they are known.
    """
    gaps = [
        c.missing.take(c.codes) if isinstance(c, Column) else c.isna().to_numpy() for c in columns
    ]
    empty = np.logical_and.reduce(gaps)
    keep = ~empty if empty.any() else slice(None)
    if empty.all():
        raise DataError(
            "there are no rows of data below the column names. If the names are on another row, "
            "give it with header_row= (--header-row)."
        )
    labels = label_headers(names, settings.study)
    arrays, words = {}, {}
    for position, (name, column) in enumerate(zip(names, columns, strict=True)):
        if not name and gaps[position].all():
            continue
        if isinstance(column, Column):
            column.codes = column.codes[keep]
            arrays[position] = column.as_labels() if name in labels else column.as_values(mark)
            words[name] = column.words_taken_as_missing()
        elif column.dtype.kind == "f":
            arrays[position] = whole_if_possible(np.asarray(column.array)[keep])
        else:
            arrays[position] = column.array[keep]
    frame = pd.DataFrame(arrays, copy=False)
    frame.columns = [names[position] or f"column {position + 1}" for position in arrays]
    record_missing_words(frame, words)
    if numbers is not None:
        record_rows(frame, np.asarray(numbers)[keep].tolist())
    return frame
