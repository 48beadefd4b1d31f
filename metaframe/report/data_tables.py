"""The report's tables of the rows that were used and the rows that were dropped."""

import math
import re
from typing import Any

import numpy as np

from metaframe._support import wording
from metaframe.data.base import ModelData
from metaframe.data.columns import matching_columns
from metaframe.data.studies import StudyData
from metaframe.report.blocks import Block, Paragraph, Table
from metaframe.report.subject import heading_with_arms

MOST_ROWS = 10_000
# Columns of values beside the label, so that a table still fits a printed page.
_MOST_COLUMNS = 8
_NAME = re.compile(r"`([^`]+)`|([^\W\d][\w.]*+)(?!\s*(?:\(|=(?!=)))")


def used(data: ModelData, arms: tuple[str, str] | None = None) -> list[Block]:
    """Each study's inputs, and the estimate and standard error that follow from them."""
    columns: dict[str, list[str]] = {}
    # Clustered data are listed effect by effect.
    data = getattr(data, "effects", data)
    if isinstance(data, StudyData):
        note = "The columns that the formula reads, as given."
        for header in _formula_columns(data):
            values = data.source[header].iloc[data.rows[:MOST_ROWS]].tolist()
            columns[header] = [_as_given(value) for value in values]
    else:
        note = "Participants are counted by study and arm. Only a residual plot shows individuals."
    y, v = (values[:MOST_ROWS] for values in data.study_effects())
    scale = "" if data.scale.name == "identity" else f" ({data.scale.name})"
    listed = list((columns or data.display_columns()).items())
    totals = []
    if not isinstance(data, StudyData):
        totals = [
            ("Total", *(str(sum(map(int, c))) for c in data.display_columns().values()), "", "")
        ]
        listed = [(heading_with_arms(heading, arms, ", "), cells) for heading, cells in listed]
    listed += [(f"Estimate{scale}", wording.numbers_alike(y, 4))]
    listed += [(f"SE{scale}", wording.numbers_alike(np.sqrt(v), 4))]
    blocks: list[Block] = [Paragraph(f"{note} The last two columns are each study's own result.")]
    n_tables = math.ceil(len(listed) / _MOST_COLUMNS)
    for part in np.array_split(np.arange(len(listed)), n_tables):
        names, cells = zip(*(listed[i] for i in part), strict=True)
        rows = list(zip(data.labels[:MOST_ROWS], *cells, strict=False))
        blocks.append(Table(["Study", *names], rows + totals))
    return blocks + _cut_short(data.k, "studies")


def dropped(data: ModelData) -> list[Block]:
    """The rows that were left out, by study and reason."""
    if not data.dropped:
        return [Paragraph("None.")]
    groups: dict[tuple[str, str], list[int]] = {}
    for entry in data.dropped:
        groups.setdefault((entry.study, entry.reason), []).append(entry.row + 1)
    rows = [
        [study, reason, wording.listing(positions, most=5), f"{len(positions):,}"]
        for (study, reason), positions in list(groups.items())[:MOST_ROWS]
    ]
    table = Table(["Study", "Reason", "Position in the data", "Rows"], rows, text_columns=3)
    return [table, *_cut_short(len(groups), "entries")]


def _formula_columns(data: ModelData) -> list[str]:
    names = (quoted or bare for quoted, bare in _NAME.findall(data.formula))
    matches = (matching_columns(name, data.source) for name in names)
    return list(dict.fromkeys(found[0] for found in matches if len(found) == 1))


def _as_given(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _cut_short(n: int, what: str) -> list[Block]:
    return [Paragraph(f"The first {MOST_ROWS:,} of {n:,} {what} are shown.")] * (n > MOST_ROWS)
