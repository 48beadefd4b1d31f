"""What the report of one model holds, in what order."""

import dataclasses
import platform
from collections.abc import Callable, Sequence
from functools import partial
from importlib import metadata
from typing import Any

import pandas as pd

from metaframe._version import __version__
from metaframe.data.base import ModelData
from metaframe.data.derivations import as_table
from metaframe.errors import ArgumentTypeError
from metaframe.report.blocks import Block, Facts, Paragraph
from metaframe.report.figures import Figures, pictures
from metaframe.report.methods import Finding, Method, describe, headline
from metaframe.report.paper import Items, Paper, Part, Section
from metaframe.report.results import rows_derived, rows_dropped, rows_used
from metaframe.report.subject import Subject, as_heading
from metaframe.report.summary import Summarised, Summary

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "numba", "statsmodels", "matplotlib")


@dataclasses.dataclass(frozen=True)
class Page:
    """What a report shows. It opens with `finding`.

    `design` holds sentences for the methods paragraph, and `components` a table of variances.
    `extras` are further results for the body, and `supplements` for the appendix.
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
    extras: Sequence[Any] = ()
    supplements: Sequence[Any] = ()
    tables: Callable[[], dict[str, pd.DataFrame]] = dict
    bias_bars: Callable[..., Any] | None = None


def paper_of(content: Page, subject: Subject, extras: Sequence[Any] = ()) -> Paper:
    """The report. `extras` are further results, each with a summary."""
    data = content.data
    subject = dataclasses.replace(subject, arms=subject.arms or data.arm_names)
    summary, warnings = content.summary, list(dict.fromkeys(content.warnings))
    # The warnings head the page, so they are not repeated below the results.
    repeated = [Paragraph(f"Warning: {text}") for text in warnings]
    paragraph, references = describe(data, content.methods, content.level, content.design, subject)
    figures = dict(content.figures)
    if subject.risk_of_bias and content.bias_bars:
        figures["Risk of bias in each domain"] = partial(content.bias_bars, subject.risk_of_bias)
    sections = [
        Section("Warnings", [Items(warnings) if warnings else Paragraph("None.")]),
        Section("Results", [block for block in summary.blocks if block not in repeated]),
        Section("Variance components", content.components),
        *(
            _extra_section(extra, repeated)
            for extra in (*content.extras, *content.supplements, *extras)
        ),
        Section("Plots", pictures(figures, len(data.rows), subject)),
        Section("Data used", rows_used(data, subject.arm_headings)),
        Section("Derived values", rows_derived(data)),
        Section("Rows dropped", rows_dropped(data)),
        Section("Methods", [Paragraph(paragraph), Items(references, numbered=True)]),
        Section("Versions and seed", _provenance(content)),
    ]
    compared = " against ".join(subject.arms or ())
    named = as_heading(": ".join(filter(None, [subject.outcome, compared])))
    title = named if subject.outcome else summary.title
    kicker = "Meta-analysis report" + (f": {summary.title}" if subject.outcome else "")
    opening = headline(content.finding, data, content.level, subject) if content.finding else ""
    return Paper(title, kicker, _merged(sections), opening)


def sheets_of(content: Page) -> dict[str, pd.DataFrame]:
    """The sheets that every workbook has, whatever its results."""
    data, gone = content.data, rows_dropped(content.data)[0]
    paragraph, references = describe(
        data, content.methods, content.level, content.design, Subject()
    )
    notes = [("Methods", paragraph), *((f"[{i}]", paper) for i, paper in enumerate(references, 1))]
    notes += _provenance(content)[0].rows[1:]
    own = content.summary.notes_table()
    return {
        "Derivations": as_table(data.derived, (data.effect_rows or data).labels),
        "Left out": pd.DataFrame(
            [row[:3] for row in getattr(gone, "rows", ())], columns=["study", "reason", "positions"]
        ),
        "Notes": pd.concat([own, pd.DataFrame(notes, columns=own.columns)]),
    }


def _extra_section(extra: Any, repeated: Sequence[Block]) -> Section:
    if not isinstance(extra, Summarised):
        raise ArgumentTypeError(
            "include= takes a list of results such as fit.absolute() or fit.leave_one_out(); got "
            f"{type(extra).__name__}."
        )
    section = extra._section()
    return Section(section.heading, [part for part in section.parts if part not in repeated])


def _merged(sections: Sequence[Section]) -> list[Section]:
    """Sections of one heading become one."""
    parts: dict[str, list[Part]] = {}
    for section in sections:
        parts.setdefault(section.heading, []).extend(section.parts)
    return [Section(*pair) for pair in parts.items()]


def versions() -> str:
    """The versions of metaframe, Python and the libraries."""
    own = [f"metaframe {__version__}", f"Python {platform.python_version()}"]
    return ", ".join(own + [f"{name} {_version(name)}" for name in _LIBRARIES])


def _provenance(content: Page) -> list[Facts]:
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
