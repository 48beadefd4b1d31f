"""The sheets of an Excel 97-2003 workbook."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any

from metaframe.errors import DataError
from metaframe.io.sheets import Cells, Sheet, as_shown


def xls_sheets(content: bytes) -> list[Sheet]:
    """Cells are as in xlsx: numbers, and text for dates, truth values and errors."""
    import xlrd

    if "EncryptedPackage".encode("utf-16-le") in content:
        raise DataError("it is a workbook with a password. Save a copy without one.")
    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    return [Sheet(page.name, not page.visibility, partial(_rows, page)) for page in book.sheets()]


def _rows(page: Any) -> Iterator[Cells]:
    for number in range(page.nrows):
        yield [_value(cell, page.book) for cell in page.row(number)]


def _value(cell: Any, book: Any) -> str | float:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_NUMBER:
        shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return as_shown(cell.value, getattr(shown, "format_str", None) or "")
    if cell.ctype == xlrd.XL_CELL_DATE:
        return str(xlrd.xldate_as_datetime(cell.value, book.datemode)).removesuffix(" 00:00:00")
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
    return str(bool(cell.value)) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
