"""The HTML report: one page that needs no other file, script or network."""

import dataclasses
import os
import platform
from collections.abc import Sequence
from importlib import metadata

from metaframe._version import __version__
from metaframe.data.base import ModelData
from metaframe.io.writing import write_file
from metaframe.report import data_tables
from metaframe.report.blocks import Block, Facts, Paragraph
from metaframe.report.figures import Figures, html_figures
from metaframe.report.formats import html_blocks, html_text
from metaframe.report.methods import Method, describe
from metaframe.report.page_style import STYLE
from metaframe.report.summary import Summary

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "numba", "statsmodels", "matplotlib")


@dataclasses.dataclass(frozen=True)
class Page:
    """What a report shows. `design` holds sentences for the methods paragraph."""

    data: ModelData
    level: float
    summary: Summary
    warnings: Sequence[str]
    figures: Figures
    methods: Sequence[Method]
    design: Sequence[str] = ()


def report(content: Page, path: str | os.PathLike[str] | None = None) -> str:
    """The page as HTML, written to `path` if given."""
    summary, warnings = content.summary, list(dict.fromkeys(content.warnings))
    # The warnings head the page, so they are not repeated below the results.
    repeated = [Paragraph(f"Warning: {text}") for text in warnings]
    paragraph, references = describe(content.data, content.methods, content.level, content.design)
    sections = {
        "Warnings": _items("ul", warnings) if warnings else "<p>None.</p>",
        "Results": html_blocks([block for block in summary.blocks if block not in repeated]),
        "Plots": html_figures(content.figures, len(content.data.rows)),
        "Data used": html_blocks(data_tables.used(content.data)),
        "Rows dropped": html_blocks(data_tables.dropped(content.data)),
        "Methods": f"<p>{html_text(paragraph)}</p>\n{_items('ol', references)}",
        "Versions and seed": html_blocks(_provenance(content)),
    }
    title = html_text(summary.title)
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        "<head>",
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>Meta-analysis: {title}</title>",
        f"<style>{STYLE}</style>",
        "</head>",
        "<body>",
        f"<header><p>Meta-analysis report</p><h1>{title}</h1></header>",
        *(
            f'<section id="{heading.lower().replace(" ", "-")}">\n<h2>{heading}</h2>\n{body}\n'
            "</section>"
            for heading, body in sections.items()
        ),
        "</body>",
        "</html>\n",
    ]
    page = "\n".join(lines)
    if path is not None:
        write_file(path, page.encode(errors="replace"))
    return page


def _items(tag: str, texts: Sequence[str]) -> str:
    items = "".join(f"<li>{html_text(text)}</li>\n" for text in texts)
    return f"<{tag}>\n{items}</{tag}>" if texts else ""


def _provenance(content: Page) -> list[Block]:
    strategies = list({method.label: method for method in content.methods}.values())
    seeds = [f"{s.seed} for {s.label}" for s in strategies if s.seed is not None]
    versions = [f"metaframe {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {_version(name)}" for name in _LIBRARIES]
    rows = [("Formula", content.data.formula), ("Level", f"{content.level:.10g}")]
    label = "Strategy" if len(strategies) == 1 else "Strategies"
    rows.append((label, "; ".join(s.call for s in strategies)))
    rows.append(("Seed", "; ".join(seeds) or "none, since no random numbers were drawn"))
    return [Facts([*rows, ("Versions", ", ".join(versions))])]


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "(version unknown)"
