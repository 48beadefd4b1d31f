"""Each study's own estimate above its shrunken one."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

from metaframe._support import wording
from metaframe.inference.result import Result
from metaframe.inference.views.forest import correction_note, overall_row
from metaframe.report import plots
from metaframe.report.plots import canvas
from metaframe.report.plots.interval_rows import Look, Row, draw_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


CAPTION = "Each study's own estimate, and its true effect as the model predicts it"


def draw(
    fit: Result,
    shrink: Callable[[], pd.DataFrame],
    ax: Axes | None,
    **options: Any,
) -> Figure:
    """Two rows per study: what it found alone, and its true effect as the model predicts it."""
    look, rows = plots.gather(Look, "shrunken", options), []
    tables = fit.study_table().itertuples(), shrink().itertuples()
    for own, shrunken, corrected in zip(*tables, fit.data.corrected, strict=True):
        rows += [
            Row(
                cells,
                "square",
                r.estimate,
                r.conf_low,
                r.conf_high,
                weight,
                colour=colour,
                hollow=r is own,
            )
            for cells, r, weight, colour in (
                ([own.study + " †" * bool(corrected), "observed"], own, 0.3, canvas.MUTED),
                (["", "shrunken"], shrunken, 1.0, canvas.ACCENT),
            )
        ]
    if not fit.data.has_moderators:
        rows += [Row(), overall_row(fit, wording.sentence_case(fit.estimand))]
    notes = [correction_note(fit.data)] if fit.data.corrected.any() else []
    label = wording.sentence_case(fit.data.measure_label)
    return draw_rows(
        rows, ["Study", ""], [], fit.data.scale, label, fit.level, ax, look=look, footnotes=notes
    )
