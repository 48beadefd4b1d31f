"""The HTML report of a whole review: an overview, then each analysis with its forest plot."""

from collections.abc import Sequence
from typing import NamedTuple

from metaframe._support import wording
from metaframe.report import html_forest
from metaframe.report.blocks import Block, Facts
from metaframe.report.export import Path, save
from metaframe.report.formats import html_blocks, html_text
from metaframe.report.html_forest import ForestTable
from metaframe.report.methods import Method
from metaframe.report.page import html_list, html_page, versions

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
    "Exact",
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
    exact: str = "Exact"

    @property
    def headings(self) -> list[str]:
        """Those of the overview."""
        return [self.exact if heading == "Exact" else heading for heading in _HEADINGS]


def review_report(page: ReviewPage, path: Path = None) -> str:
    """The page as HTML, written to `path` if given."""
    overview = [html_blocks(page.opening), _alerts(page.warnings), _overview(page)]
    sections = {
        "Overview": "\n".join(overview),
        "Analyses": "\n".join(map(_entry, page.entries)),
        "Methods": _methods(page),
    }
    names = f"Reanalysis: {page.title}", "Reanalysis of a review", page.title
    text = html_page(*names, sections, extra_style=html_forest.STYLE + _STYLE)
    return save(text, "HTML report", path)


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
    blocks = html_blocks([Facts([*facts, ("Versions", versions())])])
    return f"<p>{html_text(paragraph)}</p>\n{blocks}\n{html_list('ol', list(references))}"
