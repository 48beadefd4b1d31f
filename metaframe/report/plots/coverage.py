"""The true coverage of an exact interval near its estimate, and what heterogeneity adds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from metaframe._support import wording
from metaframe.data.scales import Scale
from metaframe.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_STYLES = (":", "-", "--", "-.")


@dataclass(frozen=True)
class CoverageCurves:
    """`table` has the columns value and coverage, then the excess for each δ."""

    table: pd.DataFrame
    estimate: float
    level: float
    scale: Scale
    measure: str
    title: str


def draw(curves: CoverageCurves, ax: Axes | None, shown: tuple[float, float]) -> Figure:
    """Exact coverage above the excess, over the range `shown`."""
    from matplotlib import ticker

    table, scale, values = curves.table, curves.scale, curves.table["value"]
    figure, top, bottom = _panels(ax)
    top.plot(values, table["coverage"], color=canvas.ACCENT, lw=1.2)
    nominal = f"Nominal {wording.percent(curves.level)}"
    top.axhline(curves.level, color=canvas.MUTED, lw=0.8, ls=":", label=nominal)
    top.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    top.set_ylabel("Exact coverage,\none common effect")
    top.set_title(curves.title, size="medium", **canvas.LITERAL)
    for i, delta in enumerate(table.columns[2:]):
        style, label = _STYLES[i % len(_STYLES)], f"δ = {delta:.3g}"
        bottom.plot(values, 100 * table[delta], style, color=canvas.SECOND, lw=1.2, label=label)
    bottom.axhline(0, color=canvas.MUTED, lw=0.8)
    bottom.set_ylabel("Approximate excess,\npercentage points")
    bottom.set_xlabel(f"True overall {curves.measure}", **canvas.LITERAL)
    for panel in (top, bottom):
        if shown[0] <= curves.estimate <= shown[1]:
            label = "Estimate" if panel is top else "_"
            panel.axvline(curves.estimate, color=canvas.INK, lw=0.8, ls="--", label=label)
        canvas.effect_axis(panel, scale, shown)
        low, high = panel.get_ylim()
        # Room for the legend under the curves, since nothing lies above 100%.
        panel.set_ylim(low - 0.2 * (high - low), high)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(
                loc="lower center", ncols=4, fontsize="small", framealpha=1, edgecolor="none"
            )
    top.tick_params(labelbottom=False)
    return figure


def _panels(ax: Axes | None) -> tuple[Figure, Axes, Axes]:
    if ax is None:
        top, bottom = canvas.new_figure(6.4, 5.6, layout="constrained").subplots(2)
    else:
        ax.set_axis_off()
        top, bottom = ax.inset_axes((0, 0.53, 1, 0.47)), ax.inset_axes((0, 0, 1, 0.47))
    canvas.open_axes(bottom)
    return *canvas.open_axes(top), bottom
