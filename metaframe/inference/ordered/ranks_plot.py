"""Every ordered effect with its interval."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from metaframe._support import wording
from metaframe.data.scales import Scale
from metaframe.errors import NotApplicableError
from metaframe.report import plots
from metaframe.report.plots import canvas
from metaframe.report.plots.interval_rows import MAX_STUDIES, Look, Row, draw_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


CAPTION = "Estimates and confidence intervals of the ordered effects"


def draw(fit: Any, ax: Axes | None, **options: Any) -> Figure:
    """A row per rank, the fit's own in bold, with the conventional intervals ruled behind them."""
    look = plots.gather(Look, "ranks", options)
    references = fit.reference_fits()
    if fit.data.k > MAX_STUDIES:
        raise NotApplicableError(
            f"{fit.data.k:,} ranks would not be legible. Plot some rows of fit.ranks() yourself."
        )
    rows = [
        Row(
            [str(rank)],
            "square",
            estimate,
            low,
            high,
            bold=rank in fit.target_ranks,
            colour=canvas.ACCENT if rank in fit.target_ranks else canvas.INK,
        )
        for rank, estimate, low, high in fit.ranks().itertuples(index=False)
    ]
    rows.append(Row())
    rules = []
    for other, colour, style in zip(
        references.values(), (canvas.MUTED, canvas.SECOND), ("-", "--"), strict=True
    ):
        low, high = other.conf_int()
        rules += [(limit, len(rows), colour, style) for limit in (low, high)]
        rows.append(Row([other.method_name], "diamond", other.estimate, low, high, colour=colour))
    if look.xlim is None and look.ticks is None:
        look = replace(look, xlim=_whole_range(rows, fit.data.scale))
    label = wording.sentence_case(fit.data.measure_label)
    return draw_rows(
        rows, ["Rank"], [], fit.data.scale, label, fit.level, ax, look=look, rules=rules
    )


def _whole_range(rows: list[Row], scale: Scale) -> tuple[float, float] | None:
    """Room for every limit, since the outer ranks are the point of the plot."""
    ends = [end for row in rows if row.marker != "text" for end in (row.low, row.high)]
    positions = scale.to_analysis(np.array(ends if scale.null is None else [*ends, scale.null]))
    if not np.isfinite(positions).all():
        return None
    margin = 0.05 * np.ptp(positions)
    low, high = scale.to_natural([positions.min() - margin, positions.max() + margin])
    return float(low), float(high)
