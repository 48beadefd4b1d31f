"""Read one sheet of an xlsx workbook."""

import io
import math
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import pandas as pd

from metaframe._support import limits
from metaframe._support.wording import listing, suggestion
from metaframe.errors import DataError, MetaframeError, OptionError
from metaframe.io import table


class _Blank(str):
    """A cell that is stored without a value: formatted, or a formula that was never calculated."""


def read_workbook(
    content: bytes, sheet: str | int | None, settings: table.Settings
) -> tuple[pd.DataFrame, list[str]]:
    """The table on a sheet, and the warnings that it deserves."""
    try:
        rows, warnings = _load(content, sheet)
    except MetaframeError:
        raise
    except Exception as error:
        # A damaged archive fails in openpyxl, zipfile, zlib or the XML parser, each in its way.
        raise DataError(
            "it is not an xlsx workbook, or it is damaged. Save the table again as xlsx or CSV."
        ) from error
    if not any(rows):
        raise DataError("the sheet is empty. Choose another with sheet= (--sheet).")
    header = settings.header_row - 1 if settings.header_row else table.find_header(rows)
    if header >= len(rows):
        raise DataError(f"it ends before header_row={settings.header_row}.")
    names, body = table.header_names(rows[header]), [row for row in rows[header + 1 :] if row]
    return table.frame_of_rows(names, body, replace(settings, separator=None)), warnings


def _load(content: bytes, sheet: str | int | None) -> tuple[list[list[Any]], list[str]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.MAX_FILE_BYTES:
            raise DataError(
                f"unpacked, it is larger than the limit of {limits.MAX_FILE_BYTES / 1e6:,g} MB. "
                "Save the sheet as CSV."
            )
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    chosen, warnings = _default_sheet(book) if sheet is None else (_named_sheet(book, sheet), [])
    rows = list(_rows(chosen))
    if any(isinstance(cell, _Blank) for row in rows for cell in row):
        # Shown as its formula, an uncalculated cell is refused by name and not taken for a gap.
        formulas = load_workbook(io.BytesIO(content), read_only=True, keep_links=False)
        for row, typed in zip(rows, _rows(formulas[chosen.title]), strict=False):
            for position, cell in enumerate(typed[: len(row)]):
                if isinstance(row[position], _Blank):
                    row[position] = cell
    return [row if any(cell != "" for cell in row) else [] for row in rows], warnings


def _named_sheet(book: Any, sheet: str | int) -> Any:
    sheets = {page.title.strip().casefold(): page for page in book.worksheets}
    name = str(sheet).strip().casefold()
    if name in sheets and isinstance(sheet, str):
        return sheets[name]
    if name.isdecimal() and 1 <= int(name) <= len(book.worksheets):
        return book.worksheets[int(name) - 1]
    titles = [page.title for page in book.worksheets]
    raise OptionError(
        f"There is no sheet {sheet!r}.{suggestion(name, titles)} The workbook has "
        f"{listing(map(repr, titles), most=20)}; give a name, or a position from 1."
    )


def _default_sheet(book: Any) -> tuple[Any, list[str]]:
    visible = [page for page in book.worksheets if page.sheet_state == "visible"]
    tables = [page for page in visible if _has_table(page)] or (visible or book.worksheets)[:1]
    if len(tables) == 1:
        return tables[0], []
    return tables[0], [
        f"Read the sheet '{tables[0].title}', but there is also a table on "
        f"{listing(repr(page.title) for page in tables[1:])}. Choose one with sheet= (--sheet)."
    ]


def _has_table(page: Any) -> bool:
    counts = map(table.count_cells, islice(_rows(page), table.HEAD_ROWS))
    return any(numbers and words + numbers > 1 for words, numbers in counts)


def _rows(page: Any) -> Iterator[list[Any]]:
    # Some programs store a wrong size, to which openpyxl would cut the sheet.
    page.reset_dimensions()
    width = 0
    for number, row in enumerate(page.iter_rows(), start=1):
        width = max(width, len(row))
        table.check_shape(number, width)
        yield [_value(cell) for cell in row]


def _value(cell: Any) -> str | float:
    value = cell.value
    if value is None:
        return _Blank() if cell.data_type == "n" and hasattr(cell, "row") else ""
    if isinstance(value, bool) or not isinstance(value, int | float) or math.isnan(value):
        return str(value).removesuffix(" 00:00:00")
    # The format 000 is how a spreadsheet shows 7 as 007.
    shown = cell.number_format or ""
    if isinstance(value, int) and value >= 0 and len(shown) > 1 and not shown.strip("0"):
        return str(value).zfill(len(shown))
    return float(value)
