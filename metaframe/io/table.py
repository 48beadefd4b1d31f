"""From rows of cells to a data frame: the part that text files and workbooks share."""

import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import pandas as pd

from metaframe._support import limits
from metaframe._support.types import Ints
from metaframe.data.columns import Study, label_headers
from metaframe.data.frame import record_decimal_marks, record_missing_words, record_rows
from metaframe.errors import DataError
from metaframe.io import cells
from metaframe.io.columns import Column, choose_mark, count_votes

Row = Sequence[str | float]
# The rows that are searched for the header and the separator.
HEAD_ROWS = 200


def read_header(rows: Sequence[Row], height: int | None) -> tuple[list[str], int]:
    """The column names, and the position of their last row.

    If the header's `height` is given, it starts at the first row.
    """
    if height is not None:
        if len(rows) < height:
            raise DataError("it ends before header_row= (--header-row).")
        return (_names(rows[0]), 0) if height == 1 else (_joined(rows[0], rows[1]), 1)
    at = _find_header(rows)
    if at and _explains(rows[at - 1], rows[at]):
        return _joined(rows[at - 1], rows[at], spans_only_repeats=True), at
    if at + 2 < len(rows) and _completes(rows[at], rows[at + 1], rows[at + 2 : HEAD_ROWS]):
        return _joined(rows[at], rows[at + 1]), at + 1
    return _names(rows[at]), at


def count_cells(row: Row) -> tuple[int, int]:
    """How many different words, and how many numbers, a row has."""
    texts = [cells.trim(cell) for cell in row if isinstance(cell, str)]
    words = [text for text in texts if not cells.is_missing(text) and not cells.is_number(text)]
    gaps = sum(map(cells.is_missing, texts))
    return len(set(words)), len(row) - len(words) - gaps


def _find_header(rows: Sequence[Row]) -> int:
    """The last row above the numbers that has a word for every column, or else the wordiest."""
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


def _names(row: Row) -> list[str]:
    """Each on one line. A column without one has the empty name."""
    return [
        " ".join(cells.trim(cell).splitlines()) if isinstance(cell, str) else f"{cell:.15g}"
        for cell in row
    ]


def _repeated(names: Sequence[str]) -> set[str]:
    return {name for name, times in Counter(names).items() if name and times > 1}


def _explains(upper: Row, lower: Row) -> bool:
    """Whether the row above a header tells its repeated names apart, or fills its gaps."""
    words, numbers = count_cells(upper)
    if words < 2 or numbers:
        return False
    if _repeated(_names(lower)):
        return not _repeated(_joined(upper, lower))
    above, below = _filled(upper), _filled(lower)
    return bool(above - below and below - above and above & below)


def _completes(upper: Row, lower: Row, body: Sequence[Row]) -> bool:
    """Whether the row below a header names columns of numbers that share a heading above."""
    if count_cells(lower)[1] or _repeated(_joined(upper, lower)):
        return False
    names = _names(upper)
    names += [""] * (len(lower) - len(names))
    # A study whose cells are all words has its label, and no gaps within the names above it.
    named = _filled(upper) or {0}
    if min(named) in _filled(lower) and len(set(names) - {""}) > max(named) - min(named):
        return False
    shared = [
        at
        for at in _filled(lower)
        if at - 1 in _filled(lower) and any(names[:at]) and names[at] in ("", names[at - 1])
    ]
    return any(count_cells([row[at] for row in body if at < len(row)])[1] for at in shared)


def _joined(upper: Row, lower: Row, spans_only_repeats: bool = False) -> list[str]:
    """Names from two rows. A heading spans the empty cells to its right, as a merged cell does.

    If some lower names repeat, the others are clear by themselves, and stay as they are.
    """
    pairs = list(zip_longest(_names(upper), _names(lower), fillvalue=""))
    repeated = _repeated([below for _, below in pairs])
    names, heading = [], ""
    for above, below in pairs:
        heading = (above or heading) if below else ""
        is_clear = below not in repeated and (repeated or spans_only_repeats)
        if not below or is_clear or heading == below:
            names.append(below or above)
        else:
            names.append(f"{heading} {below}".strip())
    return names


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
    return assemble(columns, settings, list(numbered))


def _shown_marks(columns: Sequence[Column], mark: str, settings: Settings) -> str:
    """The decimal mark if it was stated or some number shows it, and both if either is likely."""
    numbers = [column for column in _value_columns(columns, settings) if column.mostly_numbers]
    if settings.decimal or mark == "," or count_votes(numbers)[mark]:
        return mark
    return ".," if settings.separator == ";" else ""


def _value_columns(columns: Sequence[Column], settings: Settings) -> list[Column]:
    """All but the study labels, which say nothing of how numbers are written."""
    labels = label_headers([column.name for column in columns], settings.study)
    return [column for column in columns if column.name not in labels]


def assemble(
    columns: Sequence[Column], settings: Settings, numbers: Sequence[int] | Ints
) -> pd.DataFrame:
    """The frame, without its empty rows, or the empty columns that have no name.

    `numbers` are the rows' places in the file.
    """
    mark = settings.decimal or choose_mark(_value_columns(columns, settings), settings.separator)
    names = [column.name for column in columns]
    gaps = [column.missing.take(column.codes) for column in columns]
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
        column.codes = column.codes[keep]
        arrays[position] = column.as_labels() if name in labels else column.as_values(mark)
        words[name] = column.words_taken_as_missing()
    frame = pd.DataFrame(arrays, copy=False)
    frame.columns = [names[position] or f"column {position + 1}" for position in arrays]
    record_missing_words(frame, words)
    if marks := _shown_marks(columns, mark, settings):
        record_decimal_marks(frame, marks)
    record_rows(frame, np.asarray(numbers)[keep].tolist())
    return frame
