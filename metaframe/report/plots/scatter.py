"""Studies as points: the bubble plot, and the funnel plot with contours of significance."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.data.scales import Scale
from metaframe.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Bubbles:
    """Studies at `x`, and a table of predictions at `at`. `groups` name whole-numbered places."""

    x: Any
    y: Floats
    weights: Floats
    at: Any
    line: pd.DataFrame
    groups: list[str] | None
    predicts: bool
    level: float
    scale: Scale
    measure: str
    moderator: str
    corrected: Any = False


def draw_bubbles(plot: Bubbles, ax: Axes | None) -> Figure:
    """Bubbles with areas that follow the weights, over the fitted line and its bands."""
    x, at, line, groups = plot.x, plot.at, plot.line, plot.groups
    figure, ax = canvas.open_axes(ax, *_size(groups or []))
    level, colour = wording.percent(plot.level), canvas.ACCENT
    bands = [("conf", f"{level} CI", 0.3)]
    if plot.predicts:
        bands.append(("pred", f"{level} prediction\ninterval", 0.12))
    for prefix, label, alpha in bands:
        low, high = line[f"{prefix}_low"], line[f"{prefix}_high"]
        if groups:
            ax.vlines(at, low, high, color=colour, alpha=alpha, lw=14, label=label)
        else:
            ax.fill_between(at, low, high, color=colour, alpha=alpha, lw=0, label=label)
    style: dict[str, Any] = {"ls": "", "marker": "_", "ms": 30, "mew": 2} if groups else {}
    ax.plot(at, line["estimate"], color=colour, label="Fitted mean", zorder=4, **style)
    weights, effects = plot.weights, plot.scale.to_natural(plot.y)
    areas = np.maximum(min(300, 12_000 / len(x)) * weights / weights.max(), 3)
    ax.scatter(x, effects, areas, facecolor="#ffffffa0", edgecolor=canvas.INK, lw=0.8, zorder=3)
    canvas.mark_corrected(ax, x, effects, plot.corrected)
    if plot.scale.null is not None:
        ax.axhline(plot.scale.null, color=canvas.MUTED, lw=0.8, ls="--")
    if groups:
        upright = len(groups) > 6
        names = [canvas.wrapped(name, 130 if upright else 290 / len(groups)) for name in groups]
        ax.set_xticks(at, names, **canvas.LITERAL)
        ax.set_xlim(-0.5, len(at) - 0.5)
        ax.tick_params("x", labelrotation=90 if upright else 0)
    shown = line[[f"{prefix}_{end}" for prefix, _, _ in bands for end in ("low", "high")]]
    canvas.effect_axis(ax, plot.scale, _bubble_range(plot, shown.to_numpy().ravel()), "y")
    ax.set_xlabel(canvas.wrapped(plot.moderator, 330), **canvas.LITERAL)
    ax.set_ylabel(wording.sentence_case(plot.measure), **canvas.LITERAL)
    ax.legend(
        loc="upper left",
        bbox_to_anchor=(1, 1),
        fontsize="small",
        frameon=False,
        markerscale=0.5,
        labelspacing=1,
    )
    return figure


def _size(groups: list[str]) -> tuple[float, float]:
    """Inches for the plot. Many groups have upright names, and need room for each line of them."""
    if len(groups) <= 6:
        return 7.0, 4.4
    lines = max(canvas.wrapped(name, 130).count("\n") + 1 for name in groups)
    return min(max(7.0, 2.4 + 0.19 * lines * len(groups)), 50), 5.6


def _bubble_range(plot: Bubbles, limits: Floats) -> tuple[float, float]:
    ends = np.concatenate([plot.y, plot.scale.to_analysis(limits)])
    ends = ends[np.isfinite(ends)]
    margin = 0.07 * np.ptp(ends) or 1.0
    ends = np.array([ends.min() - margin, ends.max() + margin])
    low, high = plot.scale.to_natural(
        np.clip(ends, -700, 700) if plot.scale.name == "log" else ends
    )
    return float(low), float(high)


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


def draw_funnel(
    plot: Funnel, ax: Axes | None, xlim: tuple[float, float] | None, cutoffs: list[float]
) -> Figure:
    """The studies, over shading where their own p-values fall below each of `cutoffs`."""
    y, errors, centre, scale, n_filled = plot.y, plot.errors, plot.centre, plot.scale, plot.n_filled
    depth = np.linspace(0, 1.08 * errors.max(), 60)
    reach = special.ndtri((1 + plot.level) / 2) * depth
    funnel = [centre - reach, centre + reach] if math.isfinite(centre) else []
    null = [] if scale.null is None else [np.zeros(1)]
    shown = _funnel_range(np.concatenate([y, *funnel, *null]), scale)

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


def _funnel_range(values: Floats, scale: Any) -> tuple[float, float]:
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
