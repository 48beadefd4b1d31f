"""The plot of a comparison."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from metaframe._support import wording
from metaframe.inference.result import Result
from metaframe.inference.views.summary import overall_table
from metaframe.report.plots import canvas
from metaframe.report.plots.interval_rows import Row, draw_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw(
    fits: Sequence[Result], ax: Axes | None, xlim: tuple[float, float] | None = None
) -> Figure:
    """One diamond per strategy, grouped by estimand, with the exact ones in colour."""
    data = fits[0].data
    tested = data.scale.null is not None
    rows = []
    for estimand, group in overall_table(fits).groupby("estimand", sort=False):
        rows.append(Row([wording.sentence_case(estimand)], bold=True))
        rows += [
            Row(
                [result.method, result.guarantee],
                "diamond",
                result.estimate,
                result.conf_low,
                result.conf_high,
                after=[wording.p_value(result.p_value)] if tested else [],
                colour=canvas.ACCENT if result.guarantee == "exact" else canvas.MUTED,
            )
            for result in group.itertuples()
        ]
    label, after = wording.sentence_case(data.measure_label), ["p"] if tested else []
    return draw_rows(
        rows, ["Method", "Guarantee"], after, data.scale, label, fits[0].level, ax, xlim
    )
