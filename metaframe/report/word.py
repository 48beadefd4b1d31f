"""A report as a Word document, with real headings, tables and lists."""

import io
import re
from collections.abc import Sequence
from typing import Any

from metaframe._support import wording
from metaframe.report.blocks import Facts, Table
from metaframe.report.figures import Picture, image_bytes
from metaframe.report.paper import Items, Paper, Part, Section
from metaframe.report.text import one_line

# In inches: A4, its margins, and the room that a character of a table takes.
_PAGE, _MARGIN, _CHARACTER = (8.27, 11.69), 0.85, 0.072
_DPI, _MOST_PIXELS = 220, 30_000
# A table of up to so many rows stays on one page.
_SHORT_TABLE = 12
_NOT_XML = re.compile("[\ud800-\udfff\ufffe\uffff]")


def as_word(paper: Paper) -> bytes:
    """The content of a .docx file."""
    writer = _Writer(paper.landscape)
    document = writer.document
    document.core_properties.title = _text(paper.title)[:255]
    document.core_properties.author = document.core_properties.comments = ""
    document.add_heading(_text(paper.title), 0)
    document.add_paragraph(_text(paper.kicker), "Subtitle")
    if paper.opening:
        document.add_paragraph(_text(paper.opening))
    for number, section in enumerate(paper.sections):
        if paper.landscape and number == 1:
            # Only the opening table is wide.
            writer.lay_out(document.add_section(), landscape=False)
        writer.section(section, 1)
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()


def _text(text: str) -> str:
    return _NOT_XML.sub("\ufffd", one_line(text))


class _Writer:
    def __init__(self, landscape: bool) -> None:
        import docx
        from docx.enum.style import WD_STYLE_TYPE
        from docx.shared import Inches, Pt

        self.document: Any = docx.Document()
        self.lay_out(self.document.sections[0], landscape)
        styles = self.document.styles
        styles["Normal"].font.name, styles["Normal"].font.size = "Calibri", Pt(10.5)
        styles["Normal"].paragraph_format.space_after = Pt(6)
        self._cells = {}
        for name, bold, alignment in (
            ("Table Text", False, 0),
            ("Table Number", False, 2),
            ("Table Heading", True, 0),
            ("Table Number Heading", True, 2),
        ):
            style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
            style.base_style, style.font.size, style.font.bold = styles["Normal"], Pt(9), bold
            layout = style.paragraph_format
            layout.alignment, layout.line_spacing = alignment, 1
            layout.space_after = layout.space_before = Pt(1.5)
            self._cells[bold, alignment == 2] = style.style_id
        styles["List Continue"].paragraph_format.first_line_indent = Inches(-0.25)

    def lay_out(self, page: Any, landscape: bool) -> None:
        from docx.enum.section import WD_ORIENT
        from docx.shared import Inches

        width, height = _PAGE[:: -1 if landscape else 1]
        page.orientation = WD_ORIENT.LANDSCAPE if landscape else WD_ORIENT.PORTRAIT
        page.page_width, page.page_height = Inches(width), Inches(height)
        page.left_margin = page.right_margin = Inches(_MARGIN)
        page.top_margin = page.bottom_margin = Inches(_MARGIN)
        self._width, self._height = width - 2 * _MARGIN, height - 2 * _MARGIN

    def section(self, section: Section, level: int) -> None:
        if not section.parts and not section.sections:
            return
        self.document.add_heading(_text(section.heading), level)
        for part in section.parts:
            self._part(part)
        for inner in section.sections:
            self.section(inner, level + 1)

    def _part(self, part: Part) -> None:
        add = self.document.add_paragraph
        if isinstance(part, Facts):
            self._table([], part.rows, 2, [1.5, self._width - 1.5])
        elif isinstance(part, Table):
            self._table(part.header, part.rows, part.text_columns, self._widths(part))
        elif isinstance(part, Items):
            # Word would run its own numbers on from one list of references to the next.
            for number, text in enumerate(part.texts, 1):
                style = "List Continue" if part.numbered else "List Bullet"
                add(f"{number}.\t" * part.numbered + _text(text), style)
        elif isinstance(part, Picture):
            self._picture(part)
        else:
            add(_text(part.text))

    def _widths(self, table: Table) -> list[float]:
        """Each column as wide as its text; long text gives way first, and never a number."""
        wanted, least, unbroken = [], [], []
        for i, (heading, *cells) in enumerate(zip(table.header, *table.rows, strict=True)):
            words = max(map(len, " ".join([heading, *cells]).split() or [""]))
            # Headings are bold, and so wider.
            words = max(words, 2 + max(map(len, heading.split()), default=0))
            longest = max(map(len, cells), default=0)
            wanted.append(0.2 + _CHARACTER * max(words, longest, min(len(heading), 14)))
            unbroken.append(0.2 + _CHARACTER * min(words, 16))
            least.append(wanted[-1] if i >= table.text_columns else unbroken[-1])
        if sum(least) > self._width:
            # Intervals then wrap at their spaces.
            least = unbroken
        excess, slack = (
            sum(wanted) - self._width,
            [(w - m) ** 0.6 for w, m in zip(wanted, least, strict=True)],
        )
        if excess <= 0:
            return wanted
        room = max(self._width - sum(least), 0) / (sum(slack) or 1)
        widths = [m + room * s for m, s in zip(least, slack, strict=True)]
        return [width * self._width / sum(widths) for width in widths]

    def _table(
        self, header: Sequence[str], rows: Sequence[Sequence[str]], n_text: int, widths: list[float]
    ) -> None:
        from docx.oxml import OxmlElement
        from docx.shared import Inches, Pt

        table = self.document.add_table(0, len(widths), "Table Grid" if header else None)
        table.autofit = False
        for column, width in zip(table.columns, widths, strict=True):
            column.width = Inches(width)
        kept_together = len(rows) if header and len(rows) <= _SHORT_TABLE else 0
        for number, texts in enumerate([header] * bool(header) + list(rows)):
            row, heads = table.add_row(), bool(header) and number == 0
            for flag in ["cantSplit"] + ["tblHeader"] * heads:
                row._tr.get_or_add_trPr().append(OxmlElement(f"w:{flag}"))
            # The cells of a row are found from its XML, since `row.cells` reads the whole table.
            for i, (cell, text) in enumerate(zip(row._tr.tc_lst, texts, strict=True)):
                paragraph, numeric = cell.p_lst[0], i >= n_text
                paragraph.style = self._cells[heads or (not header and i == 0), numeric]
                paragraph.add_r().text = wording.typeset(_text(text)) if numeric else _text(text)
                if heads or number < kept_together:
                    paragraph.get_or_add_pPr().keepNext_val = True
        self.document.add_paragraph().paragraph_format.space_after = Pt(2)

    def _picture(self, picture: Picture) -> None:
        from docx.shared import Inches

        figure = picture.figure()
        if isinstance(figure, str):
            self.document.add_paragraph(_text(figure))
            return
        width, height = figure.get_size_inches()
        shrink = min(1.0, self._width / width, (self._height - 0.9) / height)
        image = image_bytes(figure, "png", min(_DPI, int(_MOST_PIXELS / height)))
        shape = self.document.add_picture(io.BytesIO(image), width=Inches(width * shrink))
        shape._inline.docPr.set("descr", _text(picture.caption))
        self.document.paragraphs[-1].paragraph_format.keep_with_next = True
        self.document.add_paragraph(_text(picture.caption) + ".", "Caption")
