"""Choose a workbook's sheet and read its table, whatever the format."""

import io
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice

import pandas as pd

from metaframe._support.wording import listing, suggestion
from metaframe.data.spreadsheet_errors import without_escapes
from metaframe.errors import DataError, MetaframeError, OptionError
from metaframe.io import table
from metaframe.io.source import check_size
from metaframe.io.table import HEAD_ROWS, count_cells, read_header

Cells = list[str | float]


@dataclass(frozen=True)
class Sheet:
    """A sheet's name, whether it is shown, and a function that gives its rows from the first."""

    title: str
    visible: bool
    rows: Callable[[], Iterable[Cells]]


def read_sheet(
    sheets: Sequence[Sheet], choice: str | int | None, settings: table.Settings
) -> tuple[pd.DataFrame, list[str]]:
    """The table on the chosen sheet, and the warnings that it deserves."""
    if choice is None:
        sheet, warnings = _default_sheet(sheets)
    else:
        sheet, warnings = sheets[chosen_position([s.title for s in sheets], choice)], []
    rows = list(_tidy_rows(sheet))
    if not any(rows):
        raise DataError("the sheet is empty. Choose another with sheet= (--sheet).")
    skipped = (settings.header_row or 1) - 1
    if settings.header_row is None:
        skipped = next(at for at, row in enumerate(rows) if row)
    names, last = read_header(rows[skipped : skipped + HEAD_ROWS], settings.header_height)
    body = {at + 1: rows[at] for at in range(skipped + last + 1, len(rows)) if rows[at]}
    return table.frame_of_rows(names, body, replace(settings, separator=None)), warnings


def chosen_position(titles: Sequence[str], choice: str | int) -> int:
    """The position from 0 of a sheet that is given by its name, or by its position from 1."""
    positions = {title.strip().casefold(): at for at, title in enumerate(titles)}
    name = str(choice).strip().casefold()
    if choice in titles:
        return titles.index(choice)
    if name in positions and isinstance(choice, str):
        return positions[name]
    if name.isdecimal() and 1 <= int(name) <= len(titles):
        return int(name) - 1
    raise OptionError(
        f"There is no sheet {choice!r}.{suggestion(name, titles)} The file has "
        f"{listing(map(repr, titles), most=20)}; give a name, or a position from 1."
    )


def other_tables(titles: Sequence[str], kind: str = "sheet") -> list[str]:
    """The warning that the first of several tables was read."""
    if len(titles) == 1:
        return []
    return [
        f"Read the {kind} '{titles[0]}', but there is also a table on "
        f"{listing(map(repr, titles[1:]))}. Choose one with sheet= (--sheet)."
    ]


def as_shown(number: float, number_format: str) -> str | float:
    """A cell's number, or its text if the format 000 shows 7 as 007."""
    padded = len(number_format) > 1 and not number_format.strip("0")
    if padded and number >= 0 and float(number).is_integer():
        return str(int(number)).zfill(len(number_format))
    return float(number)


def open_archive(content: bytes) -> zipfile.ZipFile:
    """A zip that unpacks within the limit. zipfile reads no more than a member's stated size."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(sum(member.file_size for member in archive.infolist()))
    return archive


@contextmanager
def damage_explained(kind: str) -> Iterator[None]:
    """A damaged file fails in its library, in zlib or in the XML parser, each in its own way."""
    try:
        yield
    except MetaframeError:
        raise
    except Exception as error:
        raise DataError(
            f"it is not {kind} that can be read, or it is cut off or damaged. Copy it again, or "
            "save the table as CSV."
        ) from error


def _default_sheet(sheets: Sequence[Sheet]) -> tuple[Sheet, list[str]]:
    visible = [sheet for sheet in sheets if sheet.visible] or sheets[:1]
    tables = [sheet for sheet in visible if len(visible) > 1 and _has_table(sheet)] or visible[:1]
    return tables[0], other_tables([sheet.title for sheet in tables])


def _has_table(sheet: Sheet) -> bool:
    counts = map(count_cells, islice(_tidy_rows(sheet), HEAD_ROWS))
    return any(numbers and words + numbers > 1 for words, numbers in counts)


def _tidy_rows(sheet: Sheet) -> Iterator[Cells]:
    """Each row up to its last value. Cells that are only formatted count towards no limit."""
    width = filled = 0
    for number, row in enumerate(sheet.rows(), start=1):
        end = len(row)
        while end and row[end - 1] == "":
            end -= 1
        width, filled = max(width, end), filled + bool(end)
        table.check_shape(number, 1)
        table.check_shape(filled, width)
        yield [without_escapes(cell) if isinstance(cell, str) else cell for cell in row[:end]]
