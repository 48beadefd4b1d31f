"""The forest plot of subgroups."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Ints
from metaframe.diagnostics.subsets import spread_cells
from metaframe.inference.moderators import ModeratorTest
from metaframe.inference.result import Result
from metaframe.inference.views.forest import overall_row, study_rows
from metaframe.report.plots import canvas
from metaframe.report.plots.interval_rows import Row, draw_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Grouping(NamedTuple):
    """What the plot needs of a `Subgroups`."""

    column: str
    members: dict[str, Ints]
    table: pd.DataFrame
    overall: Result
    test: ModeratorTest | None


def draw(result: Grouping, ax: Axes | None, xlim: tuple[float, float] | None = None) -> Figure:
    """Each group's studies and diamond, then all the studies' diamond and the test."""
    data, overall, table = result.overall.data, result.overall, result.table
    columns = data.display_columns()
    studies = study_rows(overall, list(columns.values()))
    spread, rows = spread_cells(table), []
    for i, group in enumerate(table.itertuples()):
        rows.append(Row([f"{result.column}: {group.group}"], bold=True))
        rows += [studies[study] for study in result.members[group.group]]
        found = ", ".join(f"{name} = {cells[i]}" for name, cells in spread.items() if cells[i])
        if group.k == 1 or math.isnan(group.tau2):
            found = "τ² not estimable" if group.k == 1 else ""
        label = f"Subtotal ({found})" if found else "Subtotal"
        limits = group.estimate, group.conf_low, group.conf_high
        rows += [Row([label], "diamond", *limits, colour=canvas.ACCENT), Row()]
    ungrouped = np.setdiff1d(np.arange(data.k), np.concatenate(list(result.members.values())))
    if len(ungrouped):
        rows.append(Row([f"{result.column}: no value"], bold=True))
        rows += [*(studies[study] for study in ungrouped), Row()]
    rows.append(replace(overall_row(overall, "All studies"), colour=canvas.INK))
    rows.append(Row([f"{overall.inference.label}, {overall.guarantee}"]))
    if result.test is not None:
        rows += [Row(["Test for differences:"]), Row([result.test.describe()])]
    label, headings = wording.sentence_case(data.measure_label), ["Study", *columns]
    return draw_rows(rows, headings, ["Weight"], data.scale, label, overall.level, ax, xlim)
