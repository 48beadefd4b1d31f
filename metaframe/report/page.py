"""The HTML report: one page that needs no other file, script or network."""

import dataclasses
import platform
from collections.abc import Mapping, Sequence
from importlib import metadata

from metaframe._version import __version__
from metaframe.data.base import ModelData
from metaframe.report.blocks import Block, Facts, Paragraph
from metaframe.report.export import Path, save
from metaframe.report.figures import Figures, html_figures
from metaframe.report.formats import html_blocks, html_text
from metaframe.report.methods import Finding, Method, describe, headline
from metaframe.report.results import rows_dropped, rows_used
from metaframe.report.subject import Subject, as_heading
from metaframe.report.summary import Summary

STYLE = """
:root { color-scheme: light dark; --ink: #222; --paper: #fff; --soft: #555; --accent: #1f5c99;
  --rule: #ccc; --faint: #e8e8e8; --alert: #fdf4ec; }
@media screen and (prefers-color-scheme: dark) {
  :root { --ink: #e6e6e6; --paper: #16181b; --soft: #b0b0b0; --accent: #8cbcee; --rule: #555;
    --faint: #303338; --alert: #33241a; }
}
body { font: 15px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif; color: var(--ink);
  background: var(--paper); max-width: 60rem; margin: 2.5rem auto; padding: 0 1.25rem; }
header p { margin: 0; color: var(--soft); }
h1 { font-size: 1.7em; line-height: 1.2; margin: 0.1em 0 0; }
h2 { font-size: 1.2em; color: var(--accent); border-bottom: 1px solid var(--rule);
  margin: 1.8em 0 0.6em; }
#finding { font-size: 1.15em; }
h1, p, li, .facts td { overflow-wrap: anywhere; }
section { overflow-x: auto; }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2em 0.6em; vertical-align: top; }
tr > :first-child { padding-left: 0; }
thead th { border-top: 1.5px solid; border-bottom: 1px solid; vertical-align: bottom; }
tbody td { border-bottom: 1px solid var(--faint); }
td[style$="right"] { white-space: nowrap; }
.facts td { border: 0; }
.facts th { width: 10em; font-weight: 600; }
figure { margin: 1.5em 0; }
img { display: block; max-width: 100%; }
figcaption { color: var(--soft); font-size: 0.9em; }
#warnings ul { margin: 0; padding: 0.6em 1em 0.6em 2em; background: var(--alert);
  border-left: 4px solid #c2571a; }
#methods ol { font-size: 0.9em; }
@page { margin: 18mm; }
@media print {
  body { font-size: 9.5pt; max-width: none; margin: 0; padding: 0; }
  section { overflow-x: visible; }
  th, td { padding: 0.15em 0.45em; }
  h2 { break-after: avoid; }
  tr, li, figure { break-inside: avoid; }
  img { max-height: 215mm; object-fit: contain; object-position: left; }
}
"""


_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "numba", "statsmodels", "matplotlib")


@dataclasses.dataclass(frozen=True)
class Page:
    """What a report shows. It opens with `finding`.

    `design` holds sentences for the methods paragraph, and `components` a table of variances.
    """

    data: ModelData
    level: float
    summary: Summary
    warnings: Sequence[str]
    figures: Figures
    methods: Sequence[Method]
    design: Sequence[str] = ()
    finding: Finding | None = None
    components: Sequence[Block] = ()


def report(content: Page, path: Path = None, subject: Subject | None = None) -> str:
    """The page as HTML, written to `path` if given."""
    data, subject = content.data, subject or Subject()
    subject = dataclasses.replace(subject, arms=subject.arms or data.arm_names)
    summary, warnings = content.summary, list(dict.fromkeys(content.warnings))
    # The warnings head the page, so they are not repeated below the results.
    repeated = [Paragraph(f"Warning: {text}") for text in warnings]
    paragraph, references = describe(data, content.methods, content.level, content.design, subject)
    sections = {
        "Warnings": html_list("ul", warnings) if warnings else "<p>None.</p>",
        "Results": html_blocks([block for block in summary.blocks if block not in repeated]),
        "Variance components": html_blocks(content.components),
        "Plots": html_figures(content.figures, len(data.rows), subject),
        "Data used": html_blocks(rows_used(data, subject.arm_headings)),
        "Rows dropped": html_blocks(rows_dropped(content.data)),
        "Methods": f"<p>{html_text(paragraph)}</p>\n{html_list('ol', references)}",
        "Versions and seed": html_blocks(_provenance(content)),
    }
    compared = " against ".join(subject.arms or ())
    named = as_heading(": ".join(filter(None, [subject.outcome, compared])))
    title = named if subject.outcome else summary.title
    kicker = "Meta-analysis report" + (f": {summary.title}" if subject.outcome else "")
    opening = headline(content.finding, data, content.level, subject) if content.finding else ""
    page = html_page(f"Meta-analysis: {title}", kicker, title, sections, opening)
    return save(page, "HTML report", path)


def html_page(
    tab_title: str,
    kicker: str,
    title: str,
    sections: Mapping[str, str],
    opening: str = "",
    extra_style: str = "",
) -> str:
    """A whole page. Only the sections' bodies are HTML. An empty section is left out."""
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{html_text(tab_title)}</title>",
        f"<style>{STYLE}{extra_style}</style>",
        "</head>",
        "<body>",
        f"<header><p>{html_text(kicker)}</p><h1>{html_text(title)}</h1></header>",
        f'<p id="finding">{html_text(opening)}</p>' * bool(opening),
        *(
            f'<section id="{html_text(heading.lower().replace(" ", "-"))}">\n'
            f"<h2>{html_text(heading)}</h2>\n{body}\n</section>"
            for heading, body in sections.items()
            if body
        ),
        "</body>",
        "</html>\n",
    ]
    return "\n".join(lines)


def html_list(tag: str, texts: Sequence[str]) -> str:
    """A list of kind "ul" or "ol", or nothing if there are no texts."""
    items = "".join(f"<li>{html_text(text)}</li>\n" for text in texts)
    return f"<{tag}>\n{items}</{tag}>" if texts else ""


def versions() -> str:
    """The versions of metaframe, Python and the libraries."""
    own = [f"metaframe {__version__}", f"Python {platform.python_version()}"]
    return ", ".join(own + [f"{name} {_version(name)}" for name in _LIBRARIES])


def _provenance(content: Page) -> list[Block]:
    strategies = list({method.label: method for method in content.methods}.values())
    seeds = [f"{s.seed} for {s.label}" for s in strategies if s.seed is not None]
    rows = [("Formula", content.data.formula), ("Level", f"{content.level:.10g}")]
    label = "Strategy" if len(strategies) == 1 else "Strategies"
    rows.append((label, "; ".join(s.call for s in strategies)))
    rows.append(("Seed", "; ".join(seeds) or "none, since no random numbers were drawn"))
    return [Facts([*rows, ("Versions", versions())])]


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "(version unknown)"
