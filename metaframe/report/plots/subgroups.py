"""The forest plot of subgroups."""

import math
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metaframe import wording
from metaframe.diagnostics.subgroups import Subgroups
from metaframe.diagnostics.subsets import spread_cells
from metaframe.report.plots import canvas
from metaframe.report.plots.forest import overall_row, study_rows
from metaframe.report.plots.interval_rows import Row, draw_rows


def draw(result: Subgroups, ax: Axes | None, xlim: tuple[float, float] | None = None) -> Figure:
    """Each group's studies and diamond, then all the studies' diamond and the test."""
    data, overall, table = result.data, result.overall, result.tidy()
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
    return draw_rows(rows, headings, ["Weight"], data.scale, label, result.level, ax, xlim)
