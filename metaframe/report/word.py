"""A report as a Word document, with real headings, tables and lists."""

import io
from collections.abc import Sequence
from typing import Any

from metaframe.report import word_tables
from metaframe.report.blocks import Facts, Table
from metaframe.report.figures import Picture, in_pages, least_width
from metaframe.report.paper import Code, Items, Paper, Part, Section, numbered
from metaframe.report.plots.row_layout import on_page
from metaframe.report.word_tables import Layout, clean

# In inches: A4, its margins, and what a figure leaves free for a heading, a sentence and a caption.
_SHORT_SIDE, _LONG_SIDE, _MARGIN, _AROUND_FIGURE = 8.27, 11.69, 0.8, 1.5
_NARROW, _WIDE = _SHORT_SIDE - 2 * _MARGIN, _LONG_SIDE - 2 * _MARGIN
_LABEL_POINTS = 105
# Each paragraph style's size of type, and the space before and after it, in points.
_STYLES = {
    "Normal": (10, 0, 6),
    "Title": (18, 0, 4),
    "Subtitle": (10, 0, 8),
    "Heading 1": (13, 12, 4),
    "Heading 2": (11.5, 10, 3),
    "Heading 3": (10, 8, 3),
    "Caption": (9, 4, 6),
    "Table Text": (word_tables.USUAL_SIZE, 1.5, 1.5),
    "Table Note": (8, 2, 0),
    "Reference": (8.5, 0, 2),
    "Code": (7.5, 0, 0),
}


def as_word(paper: Paper) -> bytes:
    """The content of a .docx file."""
    paper = numbered(paper)
    writer = _Writer()
    document = writer.document
    document.core_properties.title = clean(paper.title)[:255]
    document.core_properties.author = document.core_properties.comments = ""
    writer.hold(paper.title, "Title")
    writer.hold(paper.kicker, "Subtitle")
    if paper.opening:
        writer.hold(paper.opening, "Normal")
    for number, section in enumerate(paper.sections):
        writer.section(section, 1, wide=paper.landscape and number == 0)
    if paper.appendix:
        writer.start_page()
        writer.section(Section("Appendix", sections=paper.appendix), 1)
    writer.write_held(wide=False)
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()


class _Writer:
    """Text is held until the next table or figure, which decides if its page is turned."""

    def __init__(self) -> None:
        import docx

        self.document: Any = docx.Document()
        self._held: list[tuple[str, str]] = []
        self._wide: bool | None = None
        self._needs_page = False
        self._style_ids = _set_styles(self.document)
        _number_pages(self.document)

    def hold(self, text: str, style: str) -> None:
        self._held.append((clean(text), style))

    def start_page(self) -> None:
        self.write_held(wide=False)
        self._needs_page = True

    def write_held(self, wide: bool) -> None:
        if wide != self._wide or self._needs_page:
            self._turn(wide)
        for text, style in self._held:
            self._add(text, style)
        self._held.clear()

    def section(self, section: Section, level: int, wide: bool = False) -> None:
        if section.is_empty:
            return
        self.hold(section.heading, f"Heading {min(level, 3)}")
        for part in section.parts:
            self._part(part, wide)
        if section.parts:
            # Text after a turned table or figure stays on its page.
            self.write_held(wide or (bool(self._wide) and any(map(_is_shown, section.parts))))
        for inner in section.sections:
            self.section(inner, level + 1)

    def _add(self, text: str, style: str) -> Any:
        paragraph = self.document.add_paragraph(text)
        # Setting a style by its name searches every style each time.
        paragraph._p.style = self._style_ids[style]
        return paragraph

    def _turn(self, wide: bool) -> None:
        from docx.enum.section import WD_ORIENT
        from docx.shared import Inches

        page = self.document.sections[0] if self._wide is None else self._next_section()
        page.orientation = WD_ORIENT.LANDSCAPE if wide else WD_ORIENT.PORTRAIT
        page.page_width = Inches(_LONG_SIDE if wide else _SHORT_SIDE)
        page.page_height = Inches(_SHORT_SIDE if wide else _LONG_SIDE)
        page.left_margin = page.right_margin = Inches(_MARGIN)
        page.top_margin = page.bottom_margin = Inches(_MARGIN)
        page.footer_distance = Inches(_MARGIN / 2)
        self._wide = wide
        self._needs_page = False

    def _next_section(self) -> Any:
        section = self.document.add_section()
        # The break comes in an empty paragraph, which would follow a full page with a blank one.
        empty = self.document.element.body[-2]
        last = empty.getprevious()
        if last is not None and last.tag == empty.tag and not last.xpath("w:pPr/w:sectPr"):
            last.set_sectPr(empty.pPr.sectPr)
            empty.getparent().remove(empty)
        return section

    def _part(self, part: Part, wide: bool) -> None:
        if isinstance(part, Table):
            self._table(part, wide or not word_tables.fits(part, 72 * _NARROW))
        elif isinstance(part, Picture):
            self._picture(part, wide)
        elif isinstance(part, Facts):
            self._facts(part.rows, wide)
        elif isinstance(part, Code):
            self._held += [(line, "Code") for line in part.text.split("\n")]
        elif isinstance(part, Items) and part.numbered:
            # Word would run its own numbers on from one list of references to the next.
            self._held += [(f"{i}.\t{clean(t)}", "Reference") for i, t in enumerate(part.texts, 1)]
        elif isinstance(part, Items):
            self._held += [(clean(text), "List Bullet") for text in part.texts]
        else:
            self.hold(part.text, "Normal")

    def _table(self, table: Table, wide: bool) -> None:
        self.write_held(wide)
        layouts = word_tables.lay_out(table, 72 * (_WIDE if wide else _NARROW))
        for number, layout in enumerate(layouts):
            if table.caption:
                caption = self._add(_caption(table.caption, number), "Caption")
                caption.paragraph_format.keep_with_next = True
            self._insert(word_tables.table_xml(layout))
            for note in table.notes if layout is layouts[-1] else ():
                self._add(clean(note), "Table Note")
            self._add("", "Table Note")

    def _facts(self, rows: Sequence[tuple[str, str]], wide: bool) -> None:
        self.write_held(wide)
        widths = [_LABEL_POINTS, 72 * (_WIDE if wide else _NARROW) - _LABEL_POINTS]
        if rows:
            self._insert(word_tables.table_xml(Layout(Table(["", ""], rows, 2), widths), False))
            self._add("", "Table Note")

    def _insert(self, xml: str) -> None:
        from docx.oxml import parse_xml

        self.document.element.body.sectPr.addprevious(parse_xml(xml))

    def _picture(self, picture: Picture, wide: bool) -> None:
        from docx.shared import Inches

        with on_page(_WIDE if wide else _NARROW):
            figure = picture.figure()
        if isinstance(figure, str):
            self.hold(figure, "Normal")
            return
        wide = wide or least_width(figure) > _NARROW + 0.01
        self.write_held(wide)
        width, height = (_WIDE, _NARROW) if wide else (_NARROW, _WIDE)
        for number, (image, inches) in enumerate(in_pages(figure, width, height - _AROUND_FIGURE)):
            paragraph = self._add("", "Table Text")
            paragraph.paragraph_format.keep_with_next = True
            shape = paragraph.add_run().add_picture(io.BytesIO(image), width=Inches(inches))
            shape._inline.docPr.set("descr", clean(picture.caption))
            self._add(_caption(picture.caption, number), "Caption")


def _is_shown(part: Part) -> bool:
    return isinstance(part, Table | Picture)


def _caption(text: str, part: int) -> str:
    return f"{clean(text).removesuffix('.')}{' (continued)' if part else ''}."


def _set_styles(document: Any) -> dict[str, str]:
    """Set every style in plain black Arial, and return their identifiers by name."""
    from docx.enum.style import WD_STYLE_TYPE
    from docx.shared import Inches, Pt, RGBColor

    styles = document.styles
    found = {"List Bullet": styles["List Bullet"].style_id}
    for name, (size, before, after) in _STYLES.items():
        if name not in styles:
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
        style = styles[name]
        # A heading's theme font would take the place of the one named.
        style.element.get_or_add_rPr()._remove_rFonts()
        style.font.name = "Courier New" if name == "Code" else "Arial"
        style.font.size = Pt(size)
        style.font.color.rgb = RGBColor(0, 0, 0)
        style.paragraph_format.space_before = Pt(before)
        style.paragraph_format.space_after = Pt(after)
        style.paragraph_format.line_spacing = 1.1 if name == "Normal" else 1
        found[name] = style.style_id
    styles["Reference"].paragraph_format.left_indent = Inches(0.3)
    styles["Reference"].paragraph_format.first_line_indent = Inches(-0.3)
    return found


def _number_pages(document: Any) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    paragraph = document.sections[0].footer.paragraphs[0]
    paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
    field = OxmlElement("w:fldSimple", {qn("w:instr"): "PAGE"})
    field.append(paragraph.add_run("1")._r)
    paragraph._p.append(field)
