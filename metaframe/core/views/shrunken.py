"""Each study's own estimate beside its shrunken one."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from metaframe._support import wording
from metaframe.core.fit import Fit
from metaframe.core.views.forest import correction_note
from metaframe.core.views.forest_rows import overall_row
from metaframe.report import plots
from metaframe.report.plots import Plot, canvas
from metaframe.report.plots.interval_rows import Look, Row, draw_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CAPTION = "Each study's own estimate, and its true effect as the model predicts it"


def offered(fit: Fit) -> dict[str, Plot]:
    """The plot under its kind."""
    return {"shrunken": Plot(_CAPTION, partial(draw, fit))}


def draw(fit: Fit, ax: Axes | None, **options: Any) -> Figure:
    """Two rows per study: what it found alone, and its true effect as the model predicts it."""
    look, rows = plots.gather(Look, "shrunken", options), []
    table = fit.shrunken_estimates()
    tables = fit.study_table().itertuples(), table.itertuples()
    marked = fit.data.corrected & (not fit.uses_counts)
    for own, shrunken, corrected in zip(*tables, marked, strict=True):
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
    if fit.data.has_one_target:
        rows += [Row(), overall_row(fit, wording.sentence_case(fit.estimand))]
    notes = [correction_note(fit.data)] if marked.any() else []
    if "method" in table:
        notes.append(f"Shrunken by: {table['method'].iloc[0]}.")
    label = wording.sentence_case(fit.data.measure_label)
    return draw_rows(
        rows, ["Study", ""], [], fit.data.scale, label, fit.level, ax, look=look, footnotes=notes
    )
