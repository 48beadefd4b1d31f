"""Read text whose cells are separated by commas, semicolons or tabs."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, pairwise
from typing import NamedTuple

import pandas as pd

from metaframe._support.wording import listing
from metaframe.errors import DataError
from metaframe.io import table
from metaframe.io.bulk import count_byte, read_regular
from metaframe.io.table import HEAD_ROWS, count_cells, read_header

SEPARATORS = ("\t", ";", ",", "|")
# Below this many lines, reading cell by cell takes no time.
BULK_LINES = 2_000
_LINE = re.compile(rb"([^\r\n]*)(?:\r\n?|\n)?")
_PEEK = 1 << 16
_END = "\ue000"


class Record(NamedTuple):
    """A row's cells, with the first and last lines that it takes, from 1."""

    cells: list[str]
    line: int
    last_line: int


def read_delimited(data: bytes, settings: table.Settings) -> tuple[pd.DataFrame, list[str]]:
    """The table in UTF-8 text, and the warnings that it deserves."""
    if not data or data.isspace():
        raise DataError("it is empty.")
    if b"\r" in data and b"\r\n" not in data[:_PEEK]:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # A table copied from a Markdown page brings its code fence along.
    if data.startswith(b"```"):
        data = re.sub(rb"(?m)^```\w*\s*?$", b"", data)
    # Excel's own way to name the separator.
    if hint := re.match(rb'"?sep=([\t -~])"?[,;\t]*(?=[\r\n])', data, re.IGNORECASE):
        settings = replace(settings, separator=settings.separator or hint[1].decode())
        data = data[hint.end() :]
    n_lines = count_byte(data, "\n")
    table.check_shape(n_lines - 1, 1)
    separator = settings.separator or _find_separator(data, settings)
    settings = replace(settings, separator=separator)
    header, *head = _head(data, separator, settings)
    names = header.cells
    table.check_shape(n_lines - header.last_line, len(names))
    start = next(islice(_LINE.finditer(data), header.last_line - 1, None)).end()
    if n_lines > BULK_LINES:
        numbers = range(header.last_line + 1, n_lines + 1 + (not data.endswith(b"\n")))
        frame = read_regular(
            data, start, numbers, names, [record.cells for record in head], settings
        )
        if frame is not None:
            return frame, []
    lines = [line.decode() for line in data[start:].splitlines()]
    records = _records(iter(lines), separator, header.last_line)
    filled = [record for record in records if "".join(record.cells).strip()]
    _refuse_long_rows(filled, len(names), separator)
    warnings = _short_rows(filled, names) + _joined_rows(filled, lines, header, separator)
    rows = {record.line: record.cells[: len(names)] for record in filled}
    return table.frame_of_rows(names, rows, settings), warnings


def _lines(data: bytes) -> Iterator[str]:
    return (match[1].decode() for match in _LINE.finditer(data))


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


def _head(data: bytes, separator: str, settings: table.Settings) -> list[Record]:
    """The column names, on the header's last lines, and the first rows below it."""
    skipped = (settings.header_row or 1) - 1
    records = _records(islice(_lines(data), skipped, None), separator, skipped)
    head = list(islice(records, HEAD_ROWS))
    if not head:
        raise DataError(f"it ends before header_row={settings.header_row}.")
    table.check_shape(1, max(len(record.cells) for record in head))
    names, last = read_header([record.cells for record in head], settings.header_height)
    return [head[last]._replace(cells=names), *head[last + 1 :]]


def _find_separator(data: bytes, settings: table.Settings) -> str:
    def fitness(separator: str) -> tuple[bool, int, int]:
        """How well it gives a header of words over numbers."""
        try:
            header, *rows = _head(data, separator, settings)
        except DataError:
            # If the first line has this separator, it is chosen and the fault is reported.
            return separator in next(_lines(data)), 0, 0
        words, numbers = count_cells(header.cells)
        below = sum(count_cells(row.cells[: len(header.cells)])[1] for row in rows)
        return words > 1 and words > numbers, below, words + numbers

    present = [separator for separator in SEPARATORS if separator.encode() in data[:_PEEK]]
    return max(present, key=fitness) if len(present) > 1 else [*present, ","][0]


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
