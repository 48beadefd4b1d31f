"""The plot of a comparison."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from metaframe._support import wording
from metaframe.inference.result import Result
from metaframe.inference.views.forest_totals import interval_name
from metaframe.inference.views.summary import overall_table
from metaframe.report import plots
from metaframe.report.plots import canvas
from metaframe.report.plots.interval_rows import Look, Row, draw_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw(
    fits: Sequence[Result], ax: Axes | None, recommended: Result | None = None, **options: Any
) -> Figure:
    """One diamond per strategy, grouped by estimand, with the exact ones filled."""
    look, data = plots.gather(Look, "comparison", options), fits[0].data
    tested = data.scale.null is not None
    names = [fit.method_name + ", recommended" * (fit is recommended) for fit in fits]
    rows = []
    for estimand, group in overall_table(fits).groupby("estimand", sort=False):
        rows.append(Row([wording.sentence_case(estimand)], bold=True))
        rows += [
            Row(
                [names[result.Index], result.guarantee],
                "diamond",
                result.estimate,
                result.conf_low,
                result.conf_high,
                after=[wording.p_value(result.p_value)] if tested else [],
                bold=fits[result.Index] is recommended,
                colour=canvas.ACCENT,
                hollow=result.guarantee != "exact",
            )
            for result in group.itertuples()
        ]
    label, after = wording.sentence_case(data.measure_label), ["p"] if tested else []
    return draw_rows(
        rows,
        ["Method", "Guarantee"],
        after,
        data.scale,
        label,
        fits[0].level,
        ax,
        look=look,
        interval_name=interval_name(fits),
    )
