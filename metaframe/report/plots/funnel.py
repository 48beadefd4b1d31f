"""The funnel plot, with contours of significance."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.data.scales import Scale
from metaframe.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Funnel:
    """Estimates on the analysis scale, of which the last `n_filled` are invented."""

    y: Floats
    errors: Floats
    centre: float
    centre_name: str
    n_filled: int
    level: float
    scale: Scale
    label: str
    analysed: str
    corrected: Any = False
    point_name: str = "Study"


def draw(
    plot: Funnel, ax: Axes | None, xlim: tuple[float, float] | None, cutoffs: list[float]
) -> Figure:
    """The studies, over shading where their own p-values fall below each of `cutoffs`."""
    y, errors, centre, scale, n_filled = plot.y, plot.errors, plot.centre, plot.scale, plot.n_filled
    depth = np.linspace(0, 1.08 * errors.max(), 60)
    reach = special.ndtri((1 + plot.level) / 2) * depth
    funnel = [centre - reach, centre + reach] if math.isfinite(centre) else []
    null = [] if scale.null is None else [np.zeros(1)]
    shown = _range(np.concatenate([y, *funnel, *null]), scale)

    figure, ax = canvas.open_axes(ax, 7.0, 4.4)
    edges = shown if xlim is None else canvas.check_range(xlim, scale)
    bands = _shade(ax, cutoffs if null else [], depth, scale, edges)
    for i, side in enumerate(funnel):
        name = None if i else f"{wording.percent(plot.level)} range without\nheterogeneity"
        ax.plot(scale.to_natural(side), depth, color=canvas.ACCENT, lw=0.9, ls=":", label=name)
    if funnel:
        ax.axvline(scale.to_natural(centre), color=canvas.ACCENT, lw=1.1, label=plot.centre_name)
    x, k = scale.to_natural(y), len(y) - n_filled
    size = 5 if len(y) <= 300 else 2
    ax.plot(x[:k], errors[:k], "o", color=canvas.INK, ms=size, mew=0, label=plot.point_name)
    canvas.mark_corrected(ax, x, errors, plot.corrected)
    if n_filled:
        style: dict[str, Any] = {"color": canvas.SECOND, "mfc": "white", "ms": size}
        ax.plot(x[k:], errors[k:], "o", label="Filled study", **style)
    canvas.effect_axis(ax, scale, edges)
    ax.set_ylim(depth[-1], 0)
    ax.set_xlabel(plot.label, **canvas.LITERAL)
    ax.set_ylabel(f"Standard error of the {plot.analysed}", **canvas.LITERAL)
    handles = ax.get_legend_handles_labels()[0][::-1] + bands
    ax.legend(
        handles=handles, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False
    )
    return figure


def _range(values: Floats, scale: Any) -> tuple[float, float]:
    margin = 0.06 * np.ptp(values)
    ends = np.array([values.min() - margin, values.max() + margin])
    low, high = scale.to_natural(np.clip(ends, -700, 700) if scale.name == "log" else ends)
    return float(low), float(high)


def _shade(
    ax: Axes, cutoffs: list[float], depth: Floats, scale: Any, edges: tuple[float, float]
) -> list[Any]:
    """Darken the plot outside each contour, and return the legend's patches."""
    from matplotlib.patches import Patch

    patches = []
    for p, grey in zip(cutoffs, np.linspace(0.93, 0.77, len(cutoffs)), strict=True):
        for sign, edge, clip in ((1, edges[0], np.maximum), (-1, edges[1], np.minimum)):
            contour = scale.to_natural(sign * special.ndtri(p / 2) * depth)
            ax.fill_betweenx(depth, edge, clip(contour, edge), color=str(grey), lw=0, zorder=0)
        patches.append(Patch(color=str(grey), label=f"p < {p:g}"))
    return patches
