"""RevMan's CSV tables, also after a spreadsheet has saved them again."""

import csv
import html
import io
import math
import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from metaframe.errors import DataError
from metaframe.io import cells
from metaframe.io.revman.records import check_row_count
from metaframe.io.revman.vocabulary import key

_MAX_CELLS = 5_000_000
_SEPARATORS = (",", ";", "\t", "|")
_HEAD_BYTES, _HEAD_LINES = 1 << 16, 50
_ENTITY = re.compile(r"&(?:lt|gt|amp|quot|apos|nbsp|#[0-9]{2,5});")


class Header(NamedTuple):
    """The keys of a table's columns, their separator, and the lines above them."""

    keys: list[str]
    separator: str
    skipped: int


class Line(NamedTuple):
    """A row's cells by their columns' keys. A column is asked for by any of its names."""

    number: int
    cells: dict[str, str]
    mark: str

    def text(self, *names: str) -> str:
        """A name or setting; empty if the table has no such column."""
        # RevMan Web leaves some names as HTML.
        return cells.trim(_ENTITY.sub(lambda found: html.unescape(found[0]), self._cell(names)))

    def value(self, *names: str) -> float:
        """A number; NaN for a blank."""
        text = self._cell(names)
        value = math.nan if cells.is_missing(text) else cells.read_number(text, self.mark)
        if value is None:
            raise DataError(
                f"on line {self.number}, '{text[:40]}' in column '{names[0]}' is not a number "
                f"with the file's decimal mark ('{self.mark}'). Correct it."
            )
        return value

    def result(self, *names: str) -> float:
        """A stored result, which may be a word or a sign for "not estimable"."""
        return self.value(*names) if re.search(r"\d", self._cell(names)) else math.nan

    def year(self, name: str) -> float:
        """A study's year. It enters no result, and may be any text."""
        return cells.read_number(self._cell((name,)), self.mark) or math.nan

    def index_in(self, name: str) -> int:
        """The number of a comparison, outcome or subgroup."""
        value = self.value(name)
        if not 0 <= value < 1e9 or value != int(value):
            raise DataError(f"on line {self.number}, '{name}' must be a whole number. Correct it.")
        return int(value)

    def _cell(self, names: Collection[str]) -> str:
        return next((self.cells[found] for name in names if (found := key(name)) in self.cells), "")


def find_header(text: str, names: Collection[str]) -> Header | None:
    """The first line that has all these column names."""
    wanted = set(map(key, names))
    for skipped, line in enumerate(io.StringIO(text[:_HEAD_BYTES], None).readlines()[:_HEAD_LINES]):
        for separator in _SEPARATORS:
            found = csv.reader([line], delimiter=separator)
            keys = [key(cell) for cell in next(found, [])]
            if wanted <= set(keys):
                return Header(keys, separator, skipped)
    return None


def read_lines(text: str, names: Collection[str]) -> list[Line]:
    """The rows of a table that must have these columns."""
    header = find_header(text, names)
    if header is None:
        raise DataError(f"it lacks one of the columns {', '.join(names)}. Export it again.")
    if text.count(header.separator) > _MAX_CELLS:
        raise DataError("it is far larger than the table of any review. Give one review at a time.")
    check_row_count(max(text.count("\n"), text.count("\r")))
    if twice := [name for name, n in Counter(filter(None, header.keys)).items() if n > 1]:
        raise DataError(f"it has two columns called '{twice[0]}'. Remove one.")
    rows = _rows(text, header)
    mark = _decimal_mark([row for _, row in rows], header.separator)
    return [Line(n, dict(zip(header.keys, row, strict=False)), mark) for n, row in rows]


def _rows(text: str, header: Header) -> list[tuple[int, list[str]]]:
    lines = io.StringIO(text, newline=None).readlines()
    above = header.skipped + 1
    reader = csv.reader(lines[above:], delimiter=header.separator, skipinitialspace=True)
    rows = []
    try:
        for row in reader:
            if "".join(row).strip():
                rows.append((above + reader.line_num, [cells.trim(cell) for cell in row]))
    except csv.Error as error:
        raise DataError(f"line {above + reader.line_num} is damaged ({error}).") from None
    # Every row of an export has as many cells as the header; a spreadsheet may drop empty ones.
    width = max(place for place, name in enumerate(header.keys, start=1) if name)
    ragged = sum(len(row) < width for _, row in rows) > 1
    for number, row in rows:
        if any(row[len(header.keys) :]) or (len(row) < width and not ragged):
            cause = "is cut off" if len(row) < width else "has a cell that lacks quotation marks"
            raise DataError(
                f"line {number} has {len(row)} cells, but the header has {width}, so it {cause}. "
                "Export the table again."
            )
    if rows and rows[-1][1][-1].count("\n") > 1 and text.count('"') % 2:
        raise DataError("a quotation mark is never closed. Close or remove it.")
    return rows


def _decimal_mark(rows: list[list[str]], separator: str) -> str:
    marked = {
        cell for row in rows for cell in row if len(cell) < 30 and ("." in cell or "," in cell)
    }
    votes = Counter(
        tuple(mark for mark in cells.MARKS if cells.read_number(cell, mark) is not None)
        for cell in marked
    )
    if separator == ";" and votes[cells.MARKS] and not votes[(".",)] + votes[(",",)]:
        raise DataError(
            "nothing shows whether its decimal mark is the point or the comma. "
            "Give the file as RevMan exported it."
        )
    return "," if votes[(",",)] > votes[(".",)] else "."
