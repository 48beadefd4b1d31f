"""The lines, cells and tables of data that summaries and reports share."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe.data.base import ModelData
from metaframe.data.columns import matching_columns
from metaframe.data.derivations import as_table
from metaframe.data.frame import file_facts
from metaframe.report import journal
from metaframe.report.blocks import Block, Paragraph, Table
from metaframe.report.subject import heading_with_arms


def data_facts(data: ModelData) -> list[tuple[str, str]]:
    """The formula, the studies given and used, and the scale."""
    scale = f"{data.measure_label}, not transformed"
    if data.scale.name != "identity":
        reported = "and reported on" if data.lists_coefficients else "on"
        scale = f"{data.measure_label}, analysed {reported} the {data.scale.name} scale"
    return [
        ("Formula", data.formula),
        *file_facts(data.source),
        *data.size_facts(),
        *(("Rows where", each.describe()) for each in data.filters),
        *data.facts(),
        ("Scale", data.scales_in_words or scale),
    ]


def result_header(data: ModelData, level: float, interval: str = "CI") -> list[str]:
    """Headings for an estimate on the natural scale, its interval and its p-value."""
    limits = f"{wording.percent(level)} {interval}"
    if not data.has_one_target:
        return ["Estimate", limits] + ["p"] * _is_tested(data)
    header = [wording.sentence_case(data.measure_label), limits]
    return header if data.scale.null is None else [*header, f"p (vs {data.scale.null:g})"]


def result_cells(row: Any, data: ModelData) -> list[str]:
    """The cells under `result_header`, from a row of a tidy table, which may name its target."""
    null = data.target(row.target).null if hasattr(row, "target") else data.scale.null
    cells = journal.cells((row.estimate, row.conf_low, row.conf_high), null)
    return [*cells, wording.p_value(row.p_value)] if _is_tested(data) else cells


def _is_tested(data: ModelData) -> bool:
    return any(target.null is not None for target in data.targets)


def remarks(notes: Iterable[str], warnings: Iterable[str]) -> list[Block]:
    """Notes and warnings as paragraphs, each once."""
    lines = [*(f"Note: {note}" for note in notes), *(f"Warning: {text}" for text in warnings)]
    lines = list(dict.fromkeys(lines))
    # Several fits can give one note, and one of them may add a sentence to it.
    starts = {line[: end.start()] for line in lines for end in re.finditer(r"(?<=\.) ", line)}
    return [Paragraph(line) for line in lines if line not in starts]


MOST_ROWS = 10_000
# Columns of values beside the label, so that a table still fits a printed page.
_MOST_COLUMNS = 8
_NAME = re.compile(r"`([^`]+)`|([^\W\d][\w.]*+)(?!\s*(?:\(|=(?!=)))")


def rows_used(data: ModelData, arms: tuple[str, str] | None = None) -> list[Block]:
    """Each study's inputs, and the estimate and standard error that follow from them."""
    columns: dict[str, list[str]] = {}
    # Clustered data are listed effect by effect.
    data = data.effect_rows or data
    if data.effect_rows is not None:
        note = "The columns that the formula reads, as given."
        for header in _formula_columns(data):
            columns[header] = _as_given(data.source[header].iloc[data.rows[:MOST_ROWS]])
    else:
        note = data.table_note
    y, v = (values[:MOST_ROWS] for values in data.study_effects())
    scale = "" if data.scale.name == "identity" else f" ({data.scale.name})"
    listed = list((columns or data.display_columns()).items())
    totals: list[tuple[str, ...]] = []
    if data.effect_rows is None:
        sums = data.total_cells(np.arange(data.k))
        totals = [("Total", *sums, "", "")] if any(sums) else []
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


def derivations_table(data: ModelData) -> pd.DataFrame:
    """Each derived value, by study. Its rows are effects, or else the table's own, such as arms."""
    if data.effect_rows is not None or not data.derived:
        return as_table(data.derived, (data.effect_rows or data).labels)
    return as_table(data.derived, [data.labels[i] for i in data.row_studies.tolist()])


def rows_derived(data: ModelData) -> list[Block]:
    """The values that were worked out from others; nothing if there are none."""
    if not data.derived:
        return []
    table = derivations_table(data)
    rows = [
        [row.study, row.quantity, f"We {row.method}", row.columns, wording.number(row.value)]
        for row in table.head(MOST_ROWS).itertuples()
    ]
    header = ["Study", "Quantity", "How", "From", "Value"]
    return [Table(header, rows, text_columns=4), *_cut_short(len(table), "values")]


def rows_dropped(data: ModelData) -> list[Block]:
    """The rows that were left out, by study and reason."""
    groups: dict[tuple[str, str], list[int]] = {}
    for each in data.filters:
        for row, study in zip(each.rows, each.studies, strict=True):
            groups.setdefault((study, f"it does not meet {each.condition}"), []).append(row + 1)
    filtered = sorted(row for each in data.filters for row in each.rows)
    given = np.delete(np.arange(len(data.source) + len(filtered)), filtered)
    for entry in data.dropped:
        row = given[entry.row] if filtered and entry.row < len(given) else entry.row
        groups.setdefault((entry.study, entry.reason), []).append(row + 1)
    if not groups:
        return []
    rows = [
        [study, reason, wording.listing(positions, most=5), f"{len(positions):,}"]
        for (study, reason), positions in list(groups.items())[:MOST_ROWS]
    ]
    table = Table(["Study", "Reason", "Position in the data", "Rows"], rows, text_columns=3)
    if data.people is not None:
        # A position would say of one person that a value is missing, or that a condition fails.
        table = Table(["Study", "Reason", "Rows"], [[*row[:2], row[3]] for row in rows], 2)
    return [table, *_cut_short(len(groups), "entries")]


def _formula_columns(data: ModelData) -> list[str]:
    names = (quoted or bare for quoted, bare in _NAME.findall(data.formula))
    matches = (matching_columns(name, data.source) for name in names)
    return list(dict.fromkeys(found[0] for found in matches if len(found) == 1))


def _as_given(values: Any) -> list[str]:
    if values.dtype.kind == "f":
        return wording.column(values.to_numpy(float, na_value=np.nan), 6)
    return [
        "" if absent else str(value) for value, absent in zip(values, values.isna(), strict=True)
    ]


def _cut_short(n: int, what: str) -> list[Block]:
    return [Paragraph(f"The first {MOST_ROWS:,} of {n:,} {what} are shown.")] * (n > MOST_ROWS)
