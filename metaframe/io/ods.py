"""The sheets of an OpenDocument spreadsheet.

It is read here because a row or cell may stand for a million like it, which must be counted
before they are made, and because an error value must not be taken for an empty cell.
"""

from collections.abc import Iterator
from functools import partial
from itertools import repeat
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from metaframe.errors import DataError
from metaframe.io import cells, table
from metaframe.io.sheets import Cells, Sheet, open_archive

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
            sheets.append(Sheet(element.get(f"{_TABLE}name", ""), visible, partial(_rows, rows)))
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


def _rows(runs: list[tuple[Cells, int]]) -> Iterator[Cells]:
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
        value, times = _value(cell), _times(cell, f"{_TABLE}number-columns-repeated")
        if value == "":
            gaps += times
        else:
            table.check_shape(1, len(values) + gaps + times)
            values, gaps = [*values, *repeat("", gaps), *repeat(value, times)], 0
    return values


def _times(element: Element, attribute: str) -> int:
    return max(int(element.get(attribute, 1)), 1)


def _value(cell: Element) -> str | float:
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
