"""How a table fits a page of a Word file, and its XML. Lengths are in points."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple
from xml.sax.saxutils import escape

from metaframe._support import wording
from metaframe.report import journal
from metaframe.report.blocks import Table
from metaframe.report.text import one_line

USUAL_SIZE, SMALL_SIZE = 8.5, 7.0
_PADDING = 3.0
# Bold type is so much wider.
_BOLD = 1.1
# A table of up to so many rows stays on one page.
_SHORT_TABLE = 12
# A longer word, such as a formula, may be broken; no number is so long.
_LONGEST_WORD = 22
_NOT_XML = re.compile("[\ud800-\udfff\ufffe\uffff]")
_MARKS = re.compile(f"([{journal.RAISED}\u02d2]+)")
_NAMESPACE = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'


class Layout(NamedTuple):
    """A table, or some of its columns, with their widths and the size of its type."""

    table: Table
    widths: Sequence[float]
    size: float = USUAL_SIZE


def clean(text: str) -> str:
    """Text on one line that XML can hold."""
    return _NOT_XML.sub("\ufffd", one_line(text))


@lru_cache(maxsize=4096)
def _ems(text: str) -> float:
    """The width of text in Arial or a wider stand-in for it, as a multiple of the type's size."""
    total = 0.0
    for letter in text:
        if letter in " .,:;()[]/'ijltfI":
            total += 0.36
        elif letter in "mwMW%" or (letter > "\u2200" and letter != "−"):
            total += 1.0
        else:
            total += 0.8 if letter.isupper() or letter in "−-<>" else 0.64
    return total


def _pieces(cell: str, grid: bool) -> list[str]:
    """The parts of a cell that must each stay on one line."""
    if found := re.fullmatch(r"(\S+) ([\[(].*)" if grid else r"(\S*\d) (\[\S+, \S+\])", cell):
        return [found[1], found[2]]
    return [word[:_LONGEST_WORD] for word in cell.split()]


def _needs(table: Table, size: float) -> tuple[list[float], list[float]]:
    """Each column's least width, and the width at which none of its cells would wrap."""
    least: list[float] = []
    wanted: list[float] = []
    for heading, *cells in zip(table.header, *table.rows, strict=True):
        pieces = [_ems(piece) for cell in set(cells) for piece in _pieces(cell, table.grid)]
        if table.grid and not least:
            pieces = [_BOLD * each for each in pieces]
        pieces += [_BOLD * _ems(word) for word in _pieces(heading, False)]
        widest = max(pieces, default=1.0)
        whole = [] if table.grid else [_ems(cell) for cell in set(cells)]
        least.append(2 * _PADDING + 1 + size * widest)
        wanted.append(2 * _PADDING + 4 + size * max(widest, _BOLD * _ems(heading[:16]), *whole, 0))
    return least, wanted


def fits(table: Table, room: float) -> bool:
    """Whether a table fits this width in legible type, with no word or number broken."""
    return sum(_needs(table, SMALL_SIZE)[0]) <= room


def lay_out(table: Table, room: float) -> list[Layout]:
    """The table in the largest type that fits, or else in parts that repeat its first column."""
    for size in (USUAL_SIZE, 8.0, 7.5, SMALL_SIZE):
        least, wanted = _needs(table, size)
        if sum(least) <= room:
            return [Layout(table, _shared(least, wanted, room, table.text_columns), size)]
    if table.grid:
        # A grid is better whole, with its limits on a line each, than in parts.
        longest = [[max(cell.split(), key=_ems, default="") for cell in row] for row in table.rows]
        broken = [least[0], *_needs(replace(table, rows=longest), SMALL_SIZE)[0][1:]]
        if sum(broken) <= room:
            return [Layout(table, _shared(broken, least, room, 1), SMALL_SIZE)]
    n_columns = len(table.header)
    if n_columns <= 2:
        return [Layout(table, [width * room / sum(least) for width in least], SMALL_SIZE)]
    middle = 1 + n_columns // 2
    halves = _columns(table, range(1, middle)), _columns(table, range(middle, n_columns))
    return [part for half in halves for part in lay_out(half, room)]


def _columns(table: Table, chosen: range) -> Table:
    header, *rows = ([row[0], *(row[i] for i in chosen)] for row in (table.header, *table.rows))
    n_text = min(table.text_columns, 1) + sum(i < table.text_columns for i in chosen)
    return replace(table, header=header, rows=rows, text_columns=n_text)


def _shared(least: list[float], wanted: list[float], room: float, n_text: int) -> list[float]:
    """Long text gives way first, and then intervals wrap at their spaces."""
    if sum(wanted) <= room:
        return wanted
    unwrapped = least[:n_text] + wanted[n_text:]
    if sum(unwrapped) <= 0.9 * room:
        least = unwrapped
    slack = [(most - fewest) ** 0.6 for fewest, most in zip(least, wanted, strict=True)]
    share = (room - sum(least)) / sum(slack)
    return [width + share * each for width, each in zip(least, slack, strict=True)]


def table_xml(layout: Layout, has_header: bool = True) -> str:
    """The table with rules above, below and under its header, as journals set it."""
    table = layout.table
    twips = [round(20 * width) for width in layout.widths]
    rule = 'w:val="single" w:space="0" w:sz="{}" w:color="{}"'.format
    borders = f"<w:top {rule(8, '000000')}/><w:bottom {rule(8, '000000')}/>"
    borders += f"<w:insideH {rule(2, 'C8C8C8')}/>"
    if table.grid:
        borders += f"<w:insideV {rule(2, 'C8C8C8')}/>"
    margin = f'w:w="{20 * _PADDING:.0f}" w:type="dxa"'
    parts = [
        f'<w:tbl {_NAMESPACE}><w:tblPr><w:tblW w:w="{sum(twips)}" w:type="dxa"/>',
        f"<w:tblBorders>{borders}</w:tblBorders>" if has_header else "",
        '<w:tblLayout w:type="fixed"/>',
        f"<w:tblCellMar><w:left {margin}/><w:right {margin}/></w:tblCellMar></w:tblPr><w:tblGrid>",
        *(f'<w:gridCol w:w="{width}"/>' for width in twips),
        "</w:tblGrid>",
    ]
    stays_whole = has_header and (table.grid or len(table.rows) <= _SHORT_TABLE)
    rows = [table.header, *table.rows] if has_header else table.rows
    for number, row in enumerate(rows):
        heads = has_header and number == 0
        is_last = number == len(rows) - 1
        keeps = heads or (bool(table.notes) if is_last else stays_whole)
        parts.append("<w:tr><w:trPr><w:cantSplit/>")
        parts.append("<w:tblHeader/></w:trPr>" if heads else "</w:trPr>")
        for column, (cell, width) in enumerate(zip(row, twips, strict=True)):
            parts.append(f'<w:tc><w:tcPr><w:tcW w:w="{width}" w:type="dxa"/>')
            if heads:
                parts.append(f"<w:tcBorders><w:bottom {rule(6, '000000')}/></w:tcBorders>")
                parts.append('<w:vAlign w:val="bottom"/>')
            bold = heads or (column == 0 and (table.grid or not has_header))
            parts.append(f"</w:tcPr>{_paragraph(cell, layout, column, bold, keeps)}</w:tc>")
        parts.append("</w:tr>")
    return "".join(parts) + "</w:tbl>"


def _paragraph(cell: str, layout: Layout, column: int, bold: bool, keeps: bool) -> str:
    table = layout.table
    text = clean(cell)
    style = '<w:pStyle w:val="TableText"/>'
    if keeps:
        style += "<w:keepNext/>"
    if column >= table.text_columns:
        text = wording.typeset(text)
        style += f'<w:jc w:val="{"center" if table.grid else "right"}"/>'
    elif cell.startswith(" "):
        style += '<w:ind w:left="140"/>'
    if table.grid and not bold:
        text = re.sub(r"^(\S+) (?=[\[(])", "\\1\n", text)
    elif layout.size * _ems(text) > layout.widths[column] - 2 * _PADDING:
        # A cell that must wrap does so before its interval.
        text = re.sub(r" (?=\([−<]?\d[^()]* to |\[−?\d[^][]*\]$)", "\n", text, count=1)
    weight = "<w:b/>" if bold else ""
    look = f'{weight}<w:sz w:val="{2 * layout.size:.0f}"/>'
    runs = []
    for position, piece in enumerate(_MARKS.split(text)):
        raised = ""
        if position % 2:
            piece = piece.translate(journal.LOWERED).replace("\u02d2", ",")
            raised = '<w:vertAlign w:val="superscript"/>'
        lines = (f'<w:t xml:space="preserve">{escape(line)}</w:t>' for line in piece.split("\n"))
        runs.append(f"<w:r><w:rPr>{look}{raised}</w:rPr>{'<w:br/>'.join(lines)}</w:r>")
    return f"<w:p><w:pPr>{style}</w:pPr>{''.join(runs)}</w:p>"
