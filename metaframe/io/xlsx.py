"""The sheets of an xlsx workbook."""

import io
import math
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

from metaframe.io.sheets import Cells, Sheet, as_shown, open_archive

# Strict Open XML has the same parts as the usual kind, under other namespaces.
_STRICT = b"http://purl.oclc.org/ooxml/"
_NAMESPACE = re.compile(re.escape(_STRICT) + rb"(\w+)/")
# Read from the text, since openpyxl reports this flag as set when it is absent.
_CALCULATE_ON_LOAD = re.compile(rb"""calcPr\b[^>]*\bfullCalcOnLoad\s*=\s*["'](1|true)""")
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")


def xlsx_sheets(content: bytes) -> list[Sheet]:
    """A formula with no value to trust is given as its text, and so is refused where it is used."""
    with open_archive(content) as archive:
        if _STRICT in archive.read("_rels/.rels"):
            content = _transitional(archive)
        parts = archive.namelist()
        books = [archive.read(name) for name in parts if re.search(r"workbook\d*\.xml$", name)]
        has_formulas = any(_FORMULA.search(archive.read(n)) for n in parts if "sheets/" in n)
    stale = any(map(_CALCULATE_ON_LOAD.search, books))

    @cache
    def book(data_only: bool) -> Any:
        from openpyxl import load_workbook

        file = io.BytesIO(content)
        return load_workbook(file, read_only=True, data_only=data_only, keep_links=False)

    rows = partial(_rows_with_formulas, stale=stale) if has_formulas else _plain_rows
    return [
        Sheet(page.title, page.sheet_state == "visible", partial(rows, book, page.title))
        for page in book(True).worksheets
    ]


def _transitional(archive: zipfile.ZipFile) -> bytes:
    with zipfile.ZipFile(file := io.BytesIO(), "w") as copy:
        for name in archive.namelist():
            text = _NAMESPACE.sub(
                rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(name)
            )
            copy.writestr(name, text)
    return file.getvalue()


def _stored_cells(page: Any) -> Iterator[dict[int, Any]]:
    """Each row's cells by their position, without the padding that openpyxl puts between them."""
    from openpyxl.cell.read_only import EMPTY_CELL

    # Some programs store a wrong size, to which openpyxl would cut the sheet.
    page.reset_dimensions()
    for row in page.iter_rows():
        yield {at: cell for at, cell in enumerate(row) if cell is not EMPTY_CELL}


def _plain_rows(book: Callable[[bool], Any], title: str) -> Iterator[Cells]:
    for row in _stored_cells(book(True)[title]):
        yield _spread({at: _value(cell) for at, cell in row.items()})


def _rows_with_formulas(book: Callable[[bool], Any], title: str, stale: bool) -> Iterator[Cells]:
    from openpyxl.utils import range_boundaries

    # An array formula is stored in the first cell of its range alone.
    arrays: list[tuple[Any, str]] = []
    pages = (_stored_cells(book(data_only)[title]) for data_only in (True, False))
    for number, (row, typed) in enumerate(zip(*pages, strict=True), start=1):
        formulas = {at: cell.value for at, cell in typed.items() if cell.data_type == "f"}
        for formula in formulas.values():
            if not isinstance(formula, str):
                arrays.append((range_boundaries(formula.ref), getattr(formula, "text", "=TABLE()")))
        arrays = [(edges, text) for edges, text in arrays if number <= edges[3]]
        for (first, _, last, _), text in arrays:
            formulas |= dict.fromkeys(range(first - 1, last), text)
        values = {at: _value(cell) for at, cell in row.items()}
        for at, text in formulas.items():
            if stale or at not in row or (row[at].value is None and row[at].data_type == "n"):
                values[at] = text
        yield _spread(values)


def _spread(values: dict[int, str | float]) -> Cells:
    width = max((at + 1 for at, value in values.items() if value != ""), default=0)
    return [values.get(at, "") for at in range(width)]


def _value(cell: Any) -> str | float:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float) or math.isnan(value):
        return str(value).removesuffix(" 00:00:00")
    return as_shown(value, cell.number_format or "")
