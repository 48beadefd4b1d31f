"""The p-value function of a fit."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metaframe import wording
from metaframe._typing import Floats
from metaframe.inference.fit import Fit
from metaframe.options import check_whole
from metaframe.report.plots import canvas


def draw(
    fit: Fit, ax: Axes | None, xlim: tuple[float, float] | None = None, points: int | None = None
) -> Figure:
    """The two-sided p-value against the null value, with the confidence limits marked."""
    points = fit.pvalue_points if points is None else points
    check_whole("points", points, 2, 100_000)
    scale, limits, alpha = fit.data.scale, fit.conf_int(), 1 - fit.level
    shown = _default_range(fit, limits) if xlim is None else canvas.check_range(xlim, scale)
    grid = (np.geomspace if scale.name == "log" else np.linspace)(*shown, points)
    nulls: Floats = np.sort(np.append(grid, [*limits, fit.estimate]))
    nulls = nulls[(nulls >= shown[0]) & (nulls <= shown[1])]
    nulls = nulls[(nulls > scale.bounds[0]) & (nulls < scale.bounds[1])]

    figure, ax = canvas.open_axes(ax)
    ax.plot(nulls, [fit.pvalue(null) for null in nulls], color=canvas.ACCENT, lw=1.4)
    ax.axhline(alpha, color=canvas.MUTED, lw=0.8, ls=":", label=f"p = {alpha:.6g}")
    marked = [limit for limit in limits if shown[0] <= limit <= shown[1]]
    label = f"{wording.percent(fit.level)} CI {wording.interval(*limits)}"
    ax.plot(marked, [alpha] * len(marked), "o", color=canvas.SECOND, ms=5, label=label)
    for limit in marked:
        ax.axvline(limit, color=canvas.SECOND, lw=0.8, ls="--")
    canvas.effect_axis(ax, scale, shown)
    ax.set_ylim(0, 1.16)
    ax.set_yticks(np.linspace(0, 1, 6))
    ax.set_xlabel(f"Null value: {fit.data.measure_label}", **canvas.LITERAL)
    ax.set_ylabel("Two-sided p-value")
    ax.set_title(fit.title or fit.inference.label, size="medium", **canvas.LITERAL)
    ax.legend(loc="upper center", ncols=2, fontsize="small", framealpha=1, edgecolor="none")
    return figure


def _default_range(fit: Fit, limits: tuple[float, float]) -> tuple[float, float]:
    """Somewhat beyond the limits, or beyond the studies where a limit is infinite."""
    scale = fit.data.scale
    low, high = scale.to_analysis(np.array(limits))
    if not (math.isfinite(high - low) and low < high):
        y, v = fit.data.study_effects()
        ends = np.concatenate([y - np.sqrt(v), y + np.sqrt(v), [low, high]])
        low, high = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    margin = 0.35 * (high - low)
    ends = np.array([low - margin, high + margin])
    start, stop = scale.to_natural(np.clip(ends, -700, 700) if scale.name == "log" else ends)
    return float(start), float(stop)
