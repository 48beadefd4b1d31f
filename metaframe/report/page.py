"""What the report of one model holds, and the sheets of its workbook."""

import dataclasses
import platform
from collections.abc import Callable, Mapping, Sequence
from importlib import metadata
from typing import Any

import pandas as pd

from metaframe._version import __version__
from metaframe.data.base import ModelData
from metaframe.report.blocks import Block, Facts, Statement, Table
from metaframe.report.figures import Figures
from metaframe.report.methods import Finding, Method, describe
from metaframe.report.results import derivations_table, rows_dropped
from metaframe.report.subject import Subject
from metaframe.report.summary import Summary

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "numba", "statsmodels", "matplotlib")


@dataclasses.dataclass(frozen=True)
class Page:
    """What a report shows. It opens with `finding`.

    Its body has the tables of `results`, the `figures` and the `extras`, which are further results;
    and of `on_request`, a caption and a drawing by kind, those that the user names. `design` and
    `statements` hold sentences for the methods. The appendix has the `summary`, the table of
    variances in `components`, and the further results in `supplements`.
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
    results: Sequence[Table] = ()
    statements: Sequence[Statement] = ()
    on_request: Mapping[str, tuple[str, Callable[..., Any]]] = dataclasses.field(
        default_factory=dict
    )


def sheets_of(content: Page) -> dict[str, pd.DataFrame]:
    """The sheets that every workbook has, whatever its results."""
    data = content.data
    paragraph, references = describe(
        data, content.methods, content.level, content.design, Subject()
    )
    notes = [("Methods", paragraph), *((f"[{i}]", paper) for i, paper in enumerate(references, 1))]
    notes += [*provenance(content).rows[1:], ("Versions", versions())]
    own = content.summary.notes_table()
    gone = [row for block in rows_dropped(data) if isinstance(block, Table) for row in block.rows]
    columns = ["study", "reason", "positions" if data.people is None else "rows"]
    return {
        "Derivations": derivations_table(data),
        "Left out": pd.DataFrame([row[:3] for row in gone], columns=columns),
        "Notes": pd.concat([own, pd.DataFrame(notes, columns=own.columns)]),
    }


def versions() -> str:
    """The versions of metaframe, Python and the libraries."""
    own = [f"metaframe {__version__}", f"Python {platform.python_version()}"]
    return ", ".join(own + [f"{name} {_version(name)}" for name in _LIBRARIES])


def provenance(content: Page) -> Facts:
    """The formula, and each strategy with all its options and its seed."""
    strategies = list({method.label: method for method in content.methods}.values())
    seeds = [f"{s.seed} for {s.label}" for s in strategies if s.seed is not None]
    rows = [("Formula", content.data.formula), ("Level", f"{content.level:.10g}")]
    label = "Strategy" if len(strategies) == 1 else "Strategies"
    rows.append((label, "; ".join(s.call for s in strategies)))
    rows.append(("Seed", "; ".join(seeds) or "none, since no random numbers were drawn"))
    return Facts(rows)


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "(version unknown)"
