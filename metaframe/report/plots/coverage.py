"""The true coverage of an exact interval near its estimate, and what heterogeneity adds."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metaframe import wording
from metaframe.options import check_whole
from metaframe.report.plots import canvas

_STYLES = (":", "-", "--", "-.")


def draw(
    fit: Any,
    ax: Axes | None,
    xlim: tuple[float, float] | None = None,
    deltas: Sequence[float] | None = None,
    points: int = 301,
) -> Figure:
    """Exact coverage if all studies share one effect, above the excess for a few values of δ."""
    check_whole("points", points, 2, 100_000)
    scale = fit.data.scale
    shown = _default_range(fit) if xlim is None else canvas.check_range(xlim, scale)
    shown = max(shown[0], scale.bounds[0]), min(shown[1], scale.bounds[1])
    values = (np.geomspace if scale.name == "log" else np.linspace)(*shown, points)
    table = fit.coverage_table(values, _default_deltas(fit) if deltas is None else deltas)

    figure, top, bottom = _panels(ax)
    top.plot(values, table["coverage"], color=canvas.ACCENT, lw=1.2)
    nominal = f"Nominal {wording.percent(fit.level)}"
    top.axhline(fit.level, color=canvas.MUTED, lw=0.8, ls=":", label=nominal)
    top.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    top.set_ylabel("Exact coverage,\none common effect")
    top.set_title(fit.title, size="medium", **canvas.LITERAL)
    for i, delta in enumerate(table.columns[2:]):
        style, label = _STYLES[i % len(_STYLES)], f"δ = {delta:.3g}"
        bottom.plot(values, 100 * table[delta], style, color=canvas.SECOND, lw=1.2, label=label)
    bottom.axhline(0, color=canvas.MUTED, lw=0.8)
    bottom.set_ylabel("Approximate excess,\npercentage points")
    bottom.set_xlabel(f"True overall {fit.data.measure_label}", **canvas.LITERAL)
    for panel in (top, bottom):
        if shown[0] <= fit.estimate <= shown[1]:
            label = "Estimate" if panel is top else "_"
            panel.axvline(fit.estimate, color=canvas.INK, lw=0.8, ls="--", label=label)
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


def _default_range(fit: Any) -> tuple[float, float]:
    """Somewhat beyond the limits. A limit at the end of the scale is brought in."""
    scale = fit.data.scale
    if scale.name != "log":
        low, high = fit.conf_int()
        return low - (high - low) / 4, high + (high - low) / 4
    low, high = scale.to_analysis(np.array(fit.conf_int()))
    low, high = (high - 3 if math.isinf(low) else low), (low + 3 if math.isinf(high) else high)
    return math.exp(low - (high - low) / 4), math.exp(high + (high - low) / 4)


def _default_deltas(fit: Any) -> list[float]:
    """δ by study between two others, all above the δ of a common effect."""
    delta = fit.conservatism(n=1).delta
    common, gap = delta["common"], delta["by_study"] - delta["common"]
    if gap < 0.01 * common or gap == 0:
        gap = 0.05
    return [min(common + share * gap, 0.5) for share in (0.5, 1, 1.5)]
