"""Read text whose cells are separated by commas, semicolons or tabs."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Ints
from metaframe._support.wording import listing
from metaframe.errors import DataError
from metaframe.io import table
from metaframe.io.columns import Column
from metaframe.io.table import HEAD_ROWS, count_cells, read_header

SEPARATORS = ("\t", ";", ",", "|")
_LINE = re.compile(r".*\n")
_PEEK = 1 << 16
_END = "\ue000"


class Record(NamedTuple):
    """A row's cells, with the first and last lines that it takes, from 1."""

    cells: list[str]
    line: int
    last_line: int


@dataclass(frozen=True)
class Rows:
    """Some rows. Row i has the `cells` from ``edges[i]`` to ``edges[i + 1]``.

    It starts after line ``lines[i]``, and ends on ``lines[i + 1]``.
    """

    cells: np.ndarray
    edges: Ints
    lines: Ints

    @classmethod
    def read(
        cls, lines: Iterator[str], separator: str, before: int, most: int | None = None
    ) -> "Rows":
        """At most so many rows, from lines that have `before` others above them."""
        # An open quote swallows the rest of the file without complaint; the end marker shows it.
        reader = csv.reader(chain(lines, [_END]), delimiter=separator, skipinitialspace=True)
        cells: list[str] = []
        edges = [0]
        ends = [0]
        try:
            for row in islice(reader, most):
                cells += row
                edges.append(len(cells))
                ends.append(reader.line_num)
        except csv.Error:
            raise _open_quote(before + ends[-1] + 1) from None
        if cells and cells[-1].endswith(_END):
            if cells[edges[-2] :] != [_END]:
                raise _open_quote(before + ends[-2] + 1)
            del edges[-1], ends[-1]
        return cls(np.array(cells, dtype=object), np.array(edges), before + np.array(ends))

    @property
    def widths(self) -> Ints:
        """Each row's number of cells."""
        return np.diff(self.edges)

    def record(self, row: int) -> Record:
        """One row."""
        cells = self.cells[self.edges[row] : self.edges[row + 1]].tolist()
        return Record(cells, int(self.lines[row]) + 1, int(self.lines[row + 1]))

    def records(self, chosen: Flags) -> Iterator[Record]:
        """The chosen rows, but for those with nothing in them."""
        found = map(self.record, np.flatnonzero(chosen).tolist())
        return (record for record in found if "".join(record.cells).strip())

    def column(self, position: int) -> np.ndarray:
        """One column. A short row has an empty cell in it."""
        has = self.widths > position
        found = np.full(len(has), "", dtype=object)
        found[has] = self.cells[self.edges[:-1][has] + position]
        return found


def read_delimited(text: str, settings: table.Settings) -> tuple[pd.DataFrame, list[str]]:
    """The table in some text, and the warnings that it deserves."""
    if not text or text.isspace():
        raise DataError("it is empty.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text.endswith("\n"):
        text += "\n"
    # A table copied from a Markdown page brings its code fence along.
    if text.startswith("```"):
        text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)
    # Excel's own way to name the separator.
    if hint := re.match(r'"?sep=([\t -~])"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        settings = replace(settings, separator=settings.separator or hint[1])
        text = text[hint.end() :]
    n_lines = text.count("\n")
    table.check_shape(n_lines - 1, 1)
    separator = settings.separator or _find_separator(text, settings)
    header = _head(text, separator, settings)[0]
    names = header.cells
    table.check_shape(n_lines - header.last_line, len(names))
    body = Rows.read(islice(io.StringIO(text), header.last_line, None), separator, header.last_line)
    _refuse_long_rows(body, len(names), separator)
    warnings = _short_rows(body, names) + _joined_rows(body, len(names), separator)
    columns = [
        Column.of(name, body.column(at), settings.missing_words) for at, name in enumerate(names)
    ]
    settings = replace(settings, separator=separator)
    return table.assemble(columns, settings, body.lines[:-1] + 1), warnings


def _open_quote(line: int) -> DataError:
    return DataError(
        f"line {line} has a quotation mark that is never closed, or a cell of more than "
        f"{csv.field_size_limit():,} characters. Close or remove it."
    )


def _head(text: str, separator: str, settings: table.Settings) -> list[Record]:
    """The column names, on the header's last lines, and the first rows below it."""
    skipped = (settings.header_row or 1) - 1
    lines = (match[0] for match in islice(_LINE.finditer(text), skipped, None))
    rows = Rows.read(lines, separator, skipped, HEAD_ROWS)
    head = [rows.record(row) for row in range(len(rows.widths))]
    if not head:
        raise DataError(f"it ends before header_row={settings.header_row}.")
    table.check_shape(1, max(len(record.cells) for record in head))
    names, last = read_header([record.cells for record in head], settings.header_height)
    return [head[last]._replace(cells=names), *head[last + 1 :]]


def _find_separator(text: str, settings: table.Settings) -> str:
    def fitness(separator: str) -> tuple[bool, int, int]:
        """How well it gives a header of words over numbers."""
        try:
            header, *rows = _head(text, separator, settings)
        except DataError:
            # If the first line has this separator, it is chosen and the fault is reported.
            return separator in text.partition("\n")[0], 0, 0
        words, numbers = count_cells(header.cells)
        below = sum(count_cells(row.cells[: len(header.cells)])[1] for row in rows)
        return words > 1 and words > numbers, below, words + numbers

    present = [separator for separator in SEPARATORS if separator in text[:_PEEK]]
    return max(present, key=fitness) if len(present) > 1 else [*present, ","][0]


def _refuse_long_rows(body: Rows, width: int, separator: str) -> None:
    """An extra cell is the sign of a value split in two, which moves those after it."""
    is_long = body.widths > width
    if not is_long.any():
        return
    uneven = separator == "," and any(body.records(~is_long))
    for cells, line, _ in body.records(is_long):
        if "".join(cells[width:]).strip() or (uneven and _has_split_number(cells)):
            raise DataError(
                f"line {line} has {len(cells)} cells, but the header has {width}. Put a value that "
                f"contains {separator!r} in double quotes and name every column, or else give "
                "separator= (--separator) or header_row= (--header-row)."
            )


def _has_split_number(cells: list[str]) -> bool:
    pattern = re.compile(r"\s*-?\d{1,3},\d+(\.\d+)?\s*")
    return any(pattern.fullmatch(f"{left},{right}") for left, right in pairwise(cells))


def _short_rows(body: Rows, names: list[str]) -> list[str]:
    width = max((position + 1 for position, name in enumerate(names) if name), default=0)
    short = [record.line for record in body.records((body.widths > 1) & (body.widths < width))]
    if not short:
        return []
    return [
        f"There are fewer cells than column names on line {listing(short)} of the file. The last "
        "columns were taken as empty; check that no value has slipped into the wrong column."
    ]


def _joined_rows(body: Rows, width: int, separator: str) -> list[str]:
    """Two stray quotation marks, such as ditto marks, make one cell of the rows between them."""
    return [
        f"Lines {first} to {last} of the file look like separate rows, but quotation marks join "
        "them into one. Remove the marks if they are not meant."
        for cells, first, last in body.records(np.diff(body.lines) > 1)
        if all(
            line.count(separator) >= width - 1
            for line in separator.join(cells).split("\n")
            if line.strip()
        )
    ]
