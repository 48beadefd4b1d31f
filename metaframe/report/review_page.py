"""The HTML report of a whole review: an overview, then each analysis with its forest plot."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from metaframe._support import wording
from metaframe.report import html_forest
from metaframe.report.blocks import Block, Facts, Paragraph, Table
from metaframe.report.export import Path
from metaframe.report.figures import Picture
from metaframe.report.formats import html_blocks, html_text
from metaframe.report.html_forest import ForestTable
from metaframe.report.methods import Method
from metaframe.report.page import versions
from metaframe.report.paper import Items, Paper, Section, html_list, html_page
from metaframe.report.plots.interval_rows import Look, draw_rows
from metaframe.report.saving import save_report

_STYLE = """
body { max-width: 76rem; }
a { color: var(--accent); }
h3 { font-size: 1.1em; margin: 2em 0 0; overflow-wrap: anywhere; }
article { overflow-x: auto; }
article > p { margin: 0.6em 0; }
article > table { margin: 0.6em 0; }
.overview { font-size: 0.9em; width: 100%; }
.overview th, .overview td { text-align: left; }
.overview td:first-child { overflow-wrap: anywhere; min-width: 12em; width: 32%; }
.overview td:last-child { white-space: nowrap; }
.overview .subtotal td:first-child { padding-left: 1.5em; }
.overview small { color: var(--soft); }
.overview .number { text-align: right; white-space: nowrap; }
.overview tbody th { padding-top: 0.8em; overflow-wrap: anywhere; }
.overview .changed { background: var(--alert); }
.overview .changed td:last-child { font-weight: 600; }
.alerts ul { margin: 0.6em 0; padding: 0.5em 1em 0.5em 2em; background: var(--alert);
  border-left: 4px solid #c2571a; }
.back { font-size: 0.9em; }
@media print {
  article { overflow-x: visible; break-inside: avoid; font-size: 0.88em; }
  h3, .overview tbody tr:has(th) { break-after: avoid; }
  .overview { font-size: 0.82em; }
  .back { display: none; }
  a { color: inherit; text-decoration: none; }
}
"""
_HEADINGS = (
    "Analysis",
    "Studies",
    "Reproduced",
    "Review",
    "Informed",
    "Default",
    "Tipping τ",
    "Conclusion",
)
_NUMBERS = _HEADINGS[3:7]


class OverviewRow(NamedTuple):
    """One conclusion. The first eight fields are its cells."""

    name: str
    studies: str
    reproduced: str
    original: str
    informed: str
    checked: str
    tipping: str
    verdict: str
    measure: str
    changed: bool
    warned: bool
    subtotal: bool


class Entry(NamedTuple):
    """One analysis. Its `number` is made of digits and points."""

    number: str
    heading: str
    comparison: str
    conclusions: Sequence[OverviewRow]
    details: Sequence[Block]
    warnings: Sequence[str]
    forest: ForestTable


class ReviewPage(NamedTuple):
    """What the report shows. `methods` are those of the checks, and `references` RevMan's."""

    title: str
    opening: Sequence[Block]
    warnings: Sequence[str]
    entries: Sequence[Entry]
    methods: Sequence[Method]
    references: Sequence[str]
    check_heading: str = "Default"

    @property
    def headings(self) -> list[str]:
        """Those of the overview."""
        return [self.check_heading if each == "Default" else each for each in _HEADINGS]


def review_report(page: ReviewPage, path: Path = None) -> str:
    """The report in Word or as HTML, written to `path` if given."""
    return save_report(partial(_paper, page), path, partial(_html, page))


def _paper(page: ReviewPage) -> Paper:
    rows = [
        [
            " – " * row.subtotal + row.name,
            *row[1:3],
            *map(wording.typeset, row[3:6]),
            row.tipping,
            row.verdict + " *" * row.warned,
        ]
        for entry in page.entries
        for row in entry.conclusions
    ]
    table = Table(page.headings, rows, len(page.headings))
    starred = [Paragraph("* The analysis has a warning.")] * any("*" in row[-1] for row in rows)
    overview = Section("Overview", [*page.opening, Items(page.warnings), table, *starred])
    analyses = [
        Section(
            entry.heading,
            [*entry.details, Items(entry.warnings)]
            + [Picture("Forest plot", partial(_draw, entry.forest))] * bool(entry.forest.rows),
        )
        for entry in page.entries
    ]
    paragraph, facts, references = _method_parts(page)
    methods = Section("Methods", [Paragraph(paragraph), facts, Items(references, numbered=True)])
    sections = [overview, Section("Analyses", sections=analyses), methods]
    return Paper(page.title, "Reanalysis of a review", sections, landscape=True)


def _draw(forest: ForestTable) -> Any:
    rows, headings, scale, label, level, favours, limits = forest
    look = Look(favours=favours, xlim=limits if any(row.marker != "text" for row in rows) else None)
    return draw_rows(rows, headings, ["Weight"], scale, label, level, None, look=look)


def _html(page: ReviewPage) -> str:
    overview = [html_blocks(page.opening), _alerts(page.warnings), _overview(page)]
    sections = {
        "Overview": "\n".join(overview),
        "Analyses": "\n".join(map(_entry, page.entries)),
        "Methods": _methods(page),
    }
    names = f"Reanalysis: {page.title}", "Reanalysis of a review", page.title
    return html_page(*names, sections, extra_style=html_forest.STYLE + _STYLE)


def _anchor(entry: Entry) -> str:
    return f"analysis-{html_text(entry.number).replace('.', '-')}"


def _alerts(warnings: Sequence[str]) -> str:
    return f'<div class="alerts">{html_list("ul", warnings)}</div>' * bool(warnings)


def _overview(page: ReviewPage) -> str:
    entries = page.entries

    def cells(tag: str, texts: Sequence[str]) -> str:
        kinds = (' class="number"' * (heading in _NUMBERS) for heading in _HEADINGS)
        return "".join(f"<{tag}{k}>{text}</{tag}>" for k, text in zip(kinds, texts, strict=True))

    rows, comparison = [], ""
    for entry in entries:
        if entry.comparison != comparison:
            comparison = entry.comparison
            rows.append(f'<tr><th colspan="{len(_HEADINGS)}">{html_text(comparison)}</th></tr>')
        for row in entry.conclusions:
            texts = [html_text(str(cell)) for cell in row[: len(_HEADINGS)]]
            texts[0] = f'<a href="#{_anchor(entry)}">{texts[0]}</a>'
            texts[0] += f" <small>{html_text(row.measure)}</small>" * (not row.subtotal)
            texts[3:6] = map(wording.typeset, texts[3:6])
            texts[-1] += "&nbsp;*" * row.warned
            kinds = " ".join(["changed"] * row.changed + ["subtotal"] * row.subtotal)
            kind = f' class="{kinds}"' * bool(kinds)
            rows.append(f"<tr{kind}>{cells('td', texts)}</tr>")
    warned = any(row.warned for entry in entries for row in entry.conclusions)
    return "\n".join(
        [
            f'<table class="overview"><thead><tr>{cells("th", page.headings)}</tr></thead><tbody>',
            *rows,
            "</tbody></table>",
            "<p>* The analysis has a warning.</p>" * warned,
        ]
    )


def _entry(entry: Entry) -> str:
    return "\n".join(
        [
            f'<article id="{_anchor(entry)}">\n<h3>{html_text(entry.heading)}</h3>',
            html_blocks(entry.details),
            _alerts(entry.warnings),
            html_forest.html_forest(entry.forest),
            '<p class="back"><a href="#overview">Back to the overview</a></p>\n</article>',
        ]
    )


def _methods(page: ReviewPage) -> str:
    paragraph, facts, references = _method_parts(page)
    return f"<p>{html_text(paragraph)}</p>\n{html_blocks([facts])}\n{html_list('ol', references)}"


def _method_parts(page: ReviewPage) -> tuple[str, Facts, list[str]]:
    paragraph = (
        "Each analysis was computed again from its rows by Review Manager's rules, and compared "
        "with the results stored in the file. The same rows were then analysed by the strategies "
        "named under it, at the same confidence level. Nothing was adjusted for the number of "
        "analyses, and no strategy allows for bias in the studies."
    )
    facts = [
        (m.label, f"{wording.sentence_case(m.phrase)}. Assumption: {m.assumption} Call: {m.call}.")
        for m in page.methods
    ]
    references = dict.fromkeys([*page.references, *(r for m in page.methods for r in m.references)])
    return paragraph, Facts([*facts, ("Versions", versions())]), list(references)
