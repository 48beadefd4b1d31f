"""The table of a report's studies."""

from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe.data.base import ModelData
from metaframe.data.columns import matching_columns
from metaframe.report.blocks import Block, Paragraph, Table
from metaframe.report.results import MOST_ROWS
from metaframe.report.subject import as_heading, heading_with_arms

_ABSENT, _UNCOUNTED = "–", "yes"


def included_studies(
    outcomes: Mapping[str, ModelData], arms: tuple[str, str] | None, columns: Any
) -> list[Block]:
    """A row for each study: its data if there is one outcome, and otherwise its size in each."""
    first = next(iter(outcomes.values()))
    largest_first = sorted(outcomes.values(), key=lambda data: -data.k)
    labels = list(dict.fromkeys(label for data in largest_first for label in data.labels))
    opening = f"The analyses include {wording.count(len(labels), *first.unit)}."
    if len(labels) > MOST_ROWS:
        return [Paragraph(opening)]
    notes = []
    if len(outcomes) == 1 and first.effect_rows in (None, first):
        labels = list(first.labels)
        header, cells = _own_data(first, arms)
    else:
        header = [as_heading(name or "participants") for name in outcomes]
        sizes = [_sizes(data) for data in outcomes.values()]
        cells = [[each.get(label, _ABSENT) for label in labels] for each in sizes]
        notes = _key(cells)
        if len(outcomes) == 1 and first.n_participants is None:
            header, cells, notes = _rows_in_each(first)
    described = _characteristics(list(outcomes.values()), columns)
    texts = [[each.get(label, "") for label in labels] for each in described.values()]
    table = Table(
        [as_heading(first.unit[0]), *described, *header],
        list(zip(labels, *texts, *cells, strict=True)),
        text_columns=1 + len(described) + len(list(takewhile(_is_text, cells))),
        caption="Included studies",
        notes=notes,
    )
    return [Paragraph(opening), table]


def _is_text(cells: Sequence[str]) -> bool:
    return any(cell[:1].isalpha() and cell != _UNCOUNTED for cell in cells)


def _own_data(data: ModelData, arms: tuple[str, str] | None) -> tuple[list[str], list[list[str]]]:
    shown = data.display_columns()
    return [heading_with_arms(heading, arms, ", ") for heading in shown], list(shown.values())


def _rows_in_each(data: ModelData) -> tuple[list[str], list[list[str]], list[str]]:
    counts = np.bincount(data.row_studies, minlength=data.k)
    return ["Effects"], [[f"{n:,}" for n in counts]], []


def _sizes(data: ModelData) -> dict[str, str]:
    if data.n_participants is None:
        return dict.fromkeys(data.labels, _UNCOUNTED)
    totals: dict[str, float] = {}
    for position, label in enumerate(data.labels):
        people = data.take(np.array([position])).n_participants
        totals[label] = totals.get(label, 0) + (np.nan if people is None else people)
    return {label: _UNCOUNTED if np.isnan(n) else f"{n:,.0f}" for label, n in totals.items()}


def _key(cells: Sequence[Sequence[str]]) -> list[str]:
    meanings = {_ABSENT: "not in this analysis", _UNCOUNTED: "included, with no number given"}
    used = {cell for column in cells for cell in column}
    marks = [f"“{mark}”: {meaning}." for mark, meaning in meanings.items() if mark in used]
    return [" ".join(["Numbers are the participants analysed.", *marks])]


def _characteristics(outcomes: Sequence[ModelData], columns: Any) -> dict[str, dict[str, str]]:
    """Under each heading, each study's value from the first outcome that gives one."""
    if not isinstance(columns, Mapping):
        columns = dict.fromkeys([columns] if isinstance(columns, str) else columns or ())
    found: dict[str, dict[str, str]] = {}
    for name, heading in columns.items():
        sources = [data for data in outcomes if matching_columns(name, data.source)]
        # If no table has the column, asking the first gives the error.
        for data in sources or outcomes:
            header, values = data.study_column(name)
            known = found.setdefault(str(heading or as_heading(header)), {})
            for label, value in zip(data.labels, values, strict=True):
                if not pd.isna(value):
                    known.setdefault(
                        label, f"{value:.7g}" if isinstance(value, float) else str(value)
                    )
    return found
