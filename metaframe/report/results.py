"""The lines and cells that summaries of results share."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd

from metaframe._support import wording
from metaframe.data.base import ModelData
from metaframe.report.blocks import Block, Paragraph


def data_facts(data: ModelData) -> list[tuple[str, str]]:
    """The formula, the studies given and used, and the scale."""
    scale = f"{data.measure_label}, as given"
    if data.scale.name != "identity":
        reported = "and reported on" if data.has_moderators else "on"
        scale = f"{data.measure_label}, analysed {reported} the {data.scale.name} scale"
    return [
        ("Formula", data.formula),
        *([] if data.clustered else [("Studies", f"{data.k:,} used of {data.n_given:,} given")]),
        *data.facts(),
        ("Scale", scale),
    ]


def result_header(data: ModelData, level: float, interval: str = "CI") -> list[str]:
    """Headings for an estimate on the natural scale, its interval and its p-value."""
    header = [wording.sentence_case(data.measure_label), f"{wording.percent(level)} {interval}"]
    return header if data.scale.null is None else [*header, f"p (vs {data.scale.null:g})"]


def result_cells(row: pd.Series, data: ModelData) -> list[str]:
    """The cells under `result_header`, from a row of a tidy table."""
    estimate, low, high = wording.result(row.estimate, row.conf_low, row.conf_high, data.scale.null)
    cells = [estimate, f"[{low}, {high}]"]
    return cells if data.scale.null is None else [*cells, wording.p_value(row.p_value)]


def remarks(notes: Iterable[str], warnings: Iterable[str]) -> list[Block]:
    """Notes and warnings as paragraphs, each once."""
    lines = [*(f"Note: {note}" for note in notes), *(f"Warning: {text}" for text in warnings)]
    return [Paragraph(line) for line in dict.fromkeys(lines)]
