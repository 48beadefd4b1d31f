"""Read text whose cells are separated by commas, semicolons or tabs."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, pairwise
from typing import NamedTuple

import pandas as pd

from metaframe.errors import DataError
from metaframe.io import table
from metaframe.io.bulk import read_regular
from metaframe.wording import listing

SEPARATORS = ("\t", ";", ",", "|")
# Below this many lines, reading cell by cell takes no time.
BULK_LINES = 2_000
_END = "\ue000"


class Record(NamedTuple):
    """A row's cells, with the first and last lines that it takes, from 1."""

    cells: list[str]
    line: int
    last_line: int


def read_delimited(text: str, settings: table.Settings) -> tuple[pd.DataFrame, list[str]]:
    """The table in decoded text, and the warnings that it deserves."""
    if not text or text.isspace():
        raise DataError("it is empty.")
    n_lines = text.count("\n")
    table.check_shape(n_lines - 1, 1)
    # Excel's own way to name the separator.
    if hint := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        settings = replace(settings, separator=settings.separator or hint[1])
        text = text[hint.end() :]
    separator = settings.separator or max(SEPARATORS, key=lambda s: _fitness(text, s, settings))
    settings = replace(settings, separator=separator)
    header, *head = _head(text, separator, settings)
    names = table.header_names(header.cells)
    table.check_shape(n_lines - header.last_line, len(names))
    body = "".join(text.split("\n", header.last_line)[header.last_line :])
    if n_lines > BULK_LINES:
        frame = read_regular(body, names, [record.cells for record in head], settings)
        if frame is not None:
            return frame, []
    lines = body.split("\n")
    records = _records(iter(lines), separator, header.last_line)
    filled = [record for record in records if "".join(record.cells).strip()]
    _refuse_long_rows(filled, len(names), separator)
    warnings = _short_rows(filled, names) + _joined_rows(filled, lines, header, separator)
    rows = [record.cells[: len(names)] for record in filled]
    return table.frame_of_rows(names, rows, settings), warnings


def _lines(text: str) -> Iterator[str]:
    return (match[1] for match in re.finditer("([^\n]*)\n?", text))


def _records(lines: Iterator[str], separator: str, before: int = 0) -> Iterator[Record]:
    # An open quote swallows the rest of the file without complaint; the end marker shows it.
    ended = chain((line + "\n" for line in lines), [_END])
    reader, done = csv.reader(ended, delimiter=separator, skipinitialspace=True), before
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if cells and cells[-1].endswith(_END):
                break
            yield Record(cells, done + 1, before + reader.line_num)
            done = before + reader.line_num
    except csv.Error:
        pass
    raise DataError(
        f"line {done + 1} has a quotation mark that is never closed, or a cell of more than "
        f"{csv.field_size_limit():,} characters. Close or remove it."
    )


def _head(text: str, separator: str, settings: table.Settings) -> list[Record]:
    """The header and the first rows below it."""
    skipped = (settings.header_row or 1) - 1
    records = _records(islice(_lines(text), skipped, None), separator, skipped)
    head = list(islice(records, table.HEAD_ROWS))
    if not head:
        raise DataError(f"it ends before header_row={settings.header_row}.")
    table.check_shape(1, max(len(record.cells) for record in head))
    return head if settings.header_row else head[table.find_header([r.cells for r in head]) :]


def _fitness(text: str, separator: str, settings: table.Settings) -> tuple[bool, int, int, bool]:
    """How well a separator gives a header over numbers. Ties between failures go to the comma."""
    try:
        header, *rows = _head(text, separator, settings)
    except DataError:
        # The fault is reported when this separator is used, if the first line shows it.
        return separator in text.lstrip().partition("\n")[0], 0, 0, False
    words, numbers = table.count_cells(header.cells)
    below = sum(table.count_cells(row.cells[: len(header.cells)])[1] for row in rows)
    return (
        words > 1 and not numbers,
        below,
        words + numbers,
        len(header.cells) == 1 and separator == ",",
    )


def _refuse_long_rows(records: list[Record], width: int, separator: str) -> None:
    """An extra cell is the sign of a value split in two, which moves those after it."""
    uneven = separator == "," and any(len(record.cells) <= width for record in records)
    for cells, line, _ in records:
        if len(cells) > width and (
            "".join(cells[width:]).strip() or (uneven and _has_split_number(cells))
        ):
            raise DataError(
                f"line {line} has {len(cells)} cells, but the header has {width}. Put a value that "
                f"contains {separator!r} in double quotes and name every column, or else give "
                "separator= (--separator) or header_row= (--header-row)."
            )


def _has_split_number(cells: list[str]) -> bool:
    pattern = re.compile(r"\s*-?\d{1,3},\d+(\.\d+)?\s*")
    return any(pattern.fullmatch(f"{left},{right}") for left, right in pairwise(cells))


def _short_rows(records: list[Record], names: list[str]) -> list[str]:
    width = max((position + 1 for position, name in enumerate(names) if name), default=0)
    short = [record.line for record in records if 1 < len(record.cells) < width]
    if not short:
        return []
    return [
        f"There are fewer cells than column names on line {listing(short)} of the file. The last "
        "columns were taken as empty; check that no value has slipped into the wrong column."
    ]


def _joined_rows(
    records: list[Record], lines: list[str], header: Record, separator: str
) -> list[str]:
    """Two stray quotation marks, such as ditto marks, make one cell of the rows between them."""
    return [
        f"Lines {first} to {last} of the file look like separate rows, but quotation marks join "
        "them into one. Remove the marks if they are not meant."
        for _, first, last in records
        if last > first
        and all(
            line.count(separator) >= len(header.cells) - 1
            for line in lines[first - header.last_line - 1 : last - header.last_line]
            if line.strip()
        )
    ]
