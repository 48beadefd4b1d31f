"""From rows of cells to a data frame: the part that text files and workbooks share."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import pandas as pd

from metaframe._support import limits
from metaframe.data.columns import matching_headers
from metaframe.errors import DataError
from metaframe.io import cells
from metaframe.io.columns import Column, whole_if_possible
from metaframe.io.decimal_mark import choose_mark

Row = Sequence[str | float]
# The rows that are searched for the header and the separator.
HEAD_ROWS = 200


@dataclass(frozen=True)
class Settings:
    """The reader's options. None leaves a choice to the file."""

    study: str
    separator: str | None
    decimal: str | None
    header_row: int | None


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


def count_cells(row: Row) -> tuple[int, int]:
    """How many different words, and how many numbers, a row has."""
    texts = [cells.trim(cell) for cell in row if isinstance(cell, str)]
    words = [text for text in texts if not cells.is_missing(text) and not cells.is_number(text)]
    gaps = sum(map(cells.is_missing, texts))
    return len(set(words)), len(row) - len(words) - gaps


def find_header(rows: Sequence[Row]) -> int:
    """The position of the column names.

    They are on the last row above the numbers that has a word for every column of data. If no
    row has, they are on the wordiest.
    """
    counts = [count_cells(row) for row in rows[:HEAD_ROWS]]
    sizes = {position: sum(count) for position, count in enumerate(counts) if count[1]}
    usual = statistics.median_high(sizes.values() or [0])
    typical = next((_filled(rows[at]) for at, size in sizes.items() if size == usual), None)
    header = 0
    for position, (words, numbers) in enumerate(counts):
        most, others = counts[header]
        if numbers and position and most > min(others, 1) and most + others >= 0.75 * usual:
            break
        complete = typical and not numbers and words >= usual and _filled(rows[position]) >= typical
        if complete or words > most:
            header = position
    return header


def _filled(row: Row) -> set[int]:
    return {at for at, cell in enumerate(row) if not cells.is_missing(cells.trim(str(cell)))}


def header_names(row: Row) -> list[str]:
    """The column names, each on one line. A column without one has the empty name."""
    return [
        " ".join(cells.trim(cell).splitlines()) if isinstance(cell, str) else f"{cell:.15g}"
        for cell in row
    ]


def frame_of_rows(names: list[str], rows: Sequence[Row], settings: Settings) -> pd.DataFrame:
    """Type the rows below the header. A short row is filled with empty cells."""
    check_shape(len(rows), max([len(names), *map(len, rows)]))
    values = list(zip_longest(*rows, fillvalue=""))
    columns = [
        Column.of(name or "", column or [""] * len(rows))
        for name, column in zip_longest(names, values)
    ]
    mark = settings.decimal or choose_mark(value_columns(columns, settings), settings.separator)
    return assemble([column.name for column in columns], columns, mark, settings)


def value_columns(columns: Sequence[Column], settings: Settings) -> list[Column]:
    """All but the study labels, which say nothing of how numbers are written."""
    labels = matching_headers(settings.study, [column.name for column in columns])
    return [column for column in columns if column.name not in labels]


def assemble(
    names: list[str], columns: Sequence[Column | pd.Series], mark: str, settings: Settings
) -> pd.DataFrame:
    """The frame, without its empty rows, or the empty columns that have no name."""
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
    labels = matching_headers(settings.study, names)
    arrays = {}
    for position, (name, column) in enumerate(zip(names, columns, strict=True)):
        if not name and gaps[position].all():
            continue
        if isinstance(column, Column):
            column.codes = column.codes[keep]
            arrays[position] = column.as_labels() if name in labels else column.as_values(mark)
        elif column.dtype.kind == "f":
            arrays[position] = whole_if_possible(np.asarray(column.array)[keep])
        else:
            arrays[position] = column.array[keep]
    frame = pd.DataFrame(arrays, copy=False)
    frame.columns = [names[position] or f"column {position + 1}" for position in arrays]
    return frame
