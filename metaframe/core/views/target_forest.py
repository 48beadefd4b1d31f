"""A forest plot with one row for each target of a fit, such as each group's mean effect."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from metaframe._support import wording
from metaframe.core.fit import Fit
from metaframe.errors import NotApplicableError
from metaframe.report import plots
from metaframe.report.plots import canvas
from metaframe.report.plots.interval_rows import Look, Row, draw_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CAPTION = "Each estimate with its interval"


def draw(fit: Fit, ax: Axes | None, **options: Any) -> Figure:
    """A diamond for each target, above the method's name."""
    look = plots.gather(Look, "forest", options)
    each = [fit[name] for name in fit.targets]
    data = each[0].data
    if any(one.data.scale != data.scale for one in each):
        raise NotApplicableError(
            "These targets are on different scales, so they cannot share an axis. Draw one, as in "
            f"fit[{each[0].term!r}].plot()."
        )
    rows = [
        Row([one.term], "diamond", one.estimate, *one.conf_int(), colour=canvas.ACCENT)
        for one in each
    ]
    labels = dict.fromkeys(one.data.measure_label for one in each)
    return draw_rows(
        rows,
        [""],
        [],
        data.scale,
        wording.sentence_case(wording.listing(labels, "or")),
        fit.level,
        ax,
        look=look,
        interval_name=wording.interval_name(fit.guarantee),
        footnotes=[f"{fit.method_name}; {fit.data.size_in_words}."],
    )
