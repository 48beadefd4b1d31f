"""The sheets of xls, xlsx and OpenDocument workbooks."""

import io
import math
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import repeat
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from metaframe.errors import DataError
from metaframe.io import cells, table
from metaframe.io.sheets import Cells, Sheet, as_shown, open_archive


def xls_sheets(content: bytes) -> list[Sheet]:
    """Cells are as in xlsx: numbers, and text for dates, truth values and errors."""
    import xlrd

    if "EncryptedPackage".encode("utf-16-le") in content:
        raise DataError("it is a workbook with a password. Save a copy without one.")
    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    return [
        Sheet(page.name, not page.visibility, partial(_xls_rows, page)) for page in book.sheets()
    ]


def _xls_rows(page: Any) -> Iterator[Cells]:
    for number in range(page.nrows):
        yield [_xls_value(cell, page.book) for cell in page.row(number)]


def _xls_value(cell: Any, book: Any) -> str | float:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_NUMBER:
        shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return as_shown(cell.value, getattr(shown, "format_str", None) or "")
    if cell.ctype == xlrd.XL_CELL_DATE:
        return str(xlrd.xldate_as_datetime(cell.value, book.datemode)).removesuffix(" 00:00:00")
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
    return str(bool(cell.value)) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value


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
        yield _spread({at: _xlsx_value(cell) for at, cell in row.items()})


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
        values = {at: _xlsx_value(cell) for at, cell in row.items()}
        for at, text in formulas.items():
            if stale or at not in row or (row[at].value is None and row[at].data_type == "n"):
                values[at] = text
        yield _spread(values)


def _spread(values: dict[int, str | float]) -> Cells:
    width = max((at + 1 for at, value in values.items() if value != ""), default=0)
    return [values.get(at, "") for at in range(width)]


def _xlsx_value(cell: Any) -> str | float:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float) or math.isnan(value):
        return str(value).removesuffix(" 00:00:00")
    return as_shown(value, cell.number_format or "")


# The sheets of an OpenDocument spreadsheet.
#
# It is read here because a row or cell may stand for a million like it, which must be counted
# before they are made, and because an error value must not be taken for an empty cell.

_OFFICE, _TABLE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}"
    for part in ("office", "table", "text", "style")
)
_CELLS = (f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell")


def ods_sheets(content: bytes) -> list[Sheet]:
    """Cells are as in xlsx: numbers, and text for dates, truth values and errors."""
    with open_archive(content) as archive:
        if b"encryption-data" in archive.read("META-INF/manifest.xml"):
            raise DataError("it is a spreadsheet with a password. Save a copy without one.")
        text = archive.read("content.xml")
    if b"<!ENTITY" in text or b"\0" in text:
        raise DataError("it declares XML entities, as no spreadsheet does. Save it as CSV.")
    sheets, hidden = [], set()
    rows: list[tuple[Cells, int]] = []
    parser: ElementTree.XMLPullParser = ElementTree.XMLPullParser(["end"])
    for element in _elements(parser, text):
        if element.tag == f"{_TABLE}table-row":
            rows.append((_cells(element), _times(element, f"{_TABLE}number-rows-repeated")))
            element.clear()
        elif element.tag == f"{_TABLE}table":
            visible = element.get(f"{_TABLE}style-name") not in hidden
            sheets.append(
                Sheet(element.get(f"{_TABLE}name", ""), visible, partial(_ods_rows, rows))
            )
            rows = []
        elif element.tag == f"{_STYLE}style" and any(
            part.get(f"{_TABLE}display") == "false" for part in element
        ):
            hidden.add(element.get(f"{_STYLE}name"))
    return sheets


def _elements(parser: ElementTree.XMLPullParser, text: bytes) -> Iterator[Element]:
    for start in range(0, len(text), 1 << 16):
        parser.feed(text[start : start + (1 << 16)])
        yield from (event[-1] for event in parser.read_events() if isinstance(event[-1], Element))
    parser.close()


def _ods_rows(runs: list[tuple[Cells, int]]) -> Iterator[Cells]:
    # Formatting often reaches the sheet's last row.
    end = max((at + 1 for at, (row, _) in enumerate(runs) if row), default=0)
    filled = [(len(row), times) for row, times in runs if row] or [(0, 0)]
    table.check_shape(sum(times for _, times in runs[:end]), 1)
    table.check_shape(sum(times for _, times in filled), max(filled)[0])
    for row, times in runs[:end]:
        yield from repeat(row, times)


def _cells(row: Element) -> Cells:
    values: Cells = []
    gaps = 0
    for cell in (cell for cell in row if cell.tag in _CELLS):
        value, times = _ods_value(cell), _times(cell, f"{_TABLE}number-columns-repeated")
        if value == "":
            gaps += times
        else:
            table.check_shape(1, len(values) + gaps + times)
            values, gaps = [*values, *repeat("", gaps), *repeat(value, times)], 0
    return values


def _times(element: Element, attribute: str) -> int:
    return max(int(element.get(attribute, 1)), 1)


def _ods_value(cell: Element) -> str | float:
    kind = cell.get(f"{_OFFICE}value-type")
    shown = "\n".join(map(_text, cell.findall(f"{_TEXT}p")))
    if shown.startswith(("#", "Err:")) and shown.strip("#"):
        return shown
    if kind in ("float", "percentage", "currency"):
        number = float(cell.attrib[f"{_OFFICE}value"])
        return shown if cells.is_code(shown) and float(shown) == number else number
    if kind == "date":
        return cell.attrib[f"{_OFFICE}date-value"].replace("T", " ").removesuffix(" 00:00:00")
    if kind == "boolean":
        return cell.attrib[f"{_OFFICE}boolean-value"]
    if kind is None and not cell.findall(f"{_TEXT}p") and cell.get(f"{_TABLE}formula"):
        return "=" + cell.attrib[f"{_TABLE}formula"].partition("=")[2]
    return shown or cell.get(f"{_OFFICE}string-value", "")


def _text(element: Element) -> str:
    if element.tag == f"{_TEXT}s":
        return " " * min(_times(element, f"{_TEXT}c"), 100)
    if element.tag in (f"{_TEXT}tab", f"{_TEXT}line-break"):
        return "\t" if element.tag.endswith("tab") else "\n"
    return (element.text or "") + "".join(_text(part) + (part.tail or "") for part in element)
