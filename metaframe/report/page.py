"""The HTML report: one page that needs no other file, script or network."""

import dataclasses
import os
import platform
from collections.abc import Sequence
from importlib import metadata
from typing import Any

from metaframe._version import __version__
from metaframe.inference.fit import Fit
from metaframe.io.writing import write_file
from metaframe.report import data_tables, methods
from metaframe.report.blocks import Block, Facts, Paragraph
from metaframe.report.figures import html_figures
from metaframe.report.formats import html_blocks, html_text
from metaframe.report.page_style import STYLE

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "numba", "statsmodels", "matplotlib")


def report(subject: Any, path: str | os.PathLike[str] | None = None) -> str:
    """The page for a fit, or for a result that holds several, written to `path` if given."""
    fits: Sequence[Fit] = [subject] if isinstance(subject, Fit) else subject.fits
    summary, warnings = subject.summary(), list(dict.fromkeys(subject.warnings))
    # The warnings head the page, so they are not repeated below the results.
    repeated = [Paragraph(f"Warning: {text}") for text in warnings]
    paragraph, references = methods.describe(subject, fits)
    sections = {
        "Warnings": _items("ul", warnings) if warnings else "<p>None.</p>",
        "Results": html_blocks([block for block in summary.blocks if block not in repeated]),
        "Plots": html_figures(subject),
        "Data used": html_blocks(data_tables.used(subject.data)),
        "Rows dropped": html_blocks(data_tables.dropped(subject.data)),
        "Methods": f"<p>{html_text(paragraph)}</p>\n{_items('ol', references)}",
        "Versions and seed": html_blocks(_provenance(subject, fits)),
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


def _provenance(subject: Any, fits: Sequence[Fit]) -> list[Block]:
    strategies = list({fit.inference.label: fit.inference for fit in fits}.values())
    seeds = [f"{s.seed} for {s.label}" for s in strategies if hasattr(s, "seed")]
    versions = [f"metaframe {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {_version(name)}" for name in _LIBRARIES]
    rows = [("Formula", subject.data.formula), ("Level", f"{subject.level:.10g}")]
    label = "Strategy" if len(strategies) == 1 else "Strategies"
    rows.append((label, "; ".join(map(_full_call, strategies))))
    rows.append(("Seed", "; ".join(seeds) or "none, since no random numbers were drawn"))
    return [Facts([*rows, ("Versions", ", ".join(versions))])]


def _full_call(strategy: Any) -> str:
    """The call with every option, since a default may change between versions."""
    options = (f"{f.name}={getattr(strategy, f.name)!r}" for f in dataclasses.fields(strategy))
    return f"{type(strategy).__name__}({', '.join(options)})"


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "(version unknown)"
