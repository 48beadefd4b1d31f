"""The plot of a leave-one-out or cumulative analysis."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import pandas as pd

from metaframe._support import wording
from metaframe._support.options import check_choice
from metaframe.data.design import INTERCEPT
from metaframe.data.scales import IDENTITY
from metaframe.diagnostics.subsets import count_cells, spread_cells
from metaframe.errors import OptionError
from metaframe.inference.result import Result
from metaframe.inference.views.forest_totals import method_words
from metaframe.report import plots
from metaframe.report.plots import canvas
from metaframe.report.plots.interval_rows import Look, Row, draw_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw(
    fit: Result,
    table: pd.DataFrame,
    heading: str,
    ax: Axes | None,
    term: str | None = None,
    **options: Any,
) -> Figure:
    """One interval per refit, above the diamond of all the studies."""
    look = plots.gather(Look, "refits", options)
    data, whole = fit.data, fit.tidy(transform=not fit.data.has_moderators).set_index("term")
    scale, label = data.scale, wording.sentence_case(data.measure_label)
    if data.has_moderators:
        term = next(name for name in whole.index if name != INTERCEPT) if term is None else term
        check_choice("term", term, whole.index.tolist())
        table, scale, label = table[table["term"] == term], IDENTITY, f"Coefficient of {term}"
    elif term is not None:
        raise OptionError("term= is for a model with moderators. Leave it out.")
    counts, after = count_cells(table), spread_cells(table)
    if table["p_value"].notna().any():
        after = {"p": [wording.p_value(p) for p in table["p_value"]], **after}
    rows = [
        Row(
            [row.study, *(cells[i] for cells in counts.values())],
            "square",
            row.estimate,
            row.conf_low,
            row.conf_high,
            after=[] if math.isnan(row.conf_low) else [cells[i] for cells in after.values()],
        )
        for i, row in enumerate(table.itertuples())
    ]
    estimate, low, high = whole.loc[term or fit.term, ["estimate", "conf_low", "conf_high"]]
    cells = ["All studies", str(data.k)]
    if data.clustered:
        cells = ["All clusters", str(data.k), str(len(data.rows))]
    rows += [Row(), Row(cells, "diamond", estimate, low, high, bold=True, colour=canvas.ACCENT)]
    rows.append(Row([method_words(fit)]))
    return draw_rows(rows, [heading, *counts], list(after), scale, label, fit.level, ax, look=look)
