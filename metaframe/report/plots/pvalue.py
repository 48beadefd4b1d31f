"""The plot of a p-value function."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from metaframe._support.types import Floats
from metaframe.data.scales import Scale
from metaframe.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class PvalueCurve:
    """P-values at some null values, with the interval, on the natural scale."""

    nulls: Floats
    pvalues: list[float]
    limits: tuple[float, float]
    level: float
    scale: Scale
    measure: str
    title: str
    interval_name: str = "CI"


def draw(curve: PvalueCurve, ax: Axes | None, shown: tuple[float, float]) -> Figure:
    """The curve over the range `shown`, with the confidence limits marked."""
    scale, limits, alpha = curve.scale, curve.limits, 1 - curve.level
    figure, ax = canvas.open_axes(ax)
    ax.plot(curve.nulls, curve.pvalues, color=canvas.ACCENT, lw=1.4)
    ax.axhline(alpha, color=canvas.MUTED, lw=0.8, ls=":", label=f"p = {alpha:.6g}")
    marked = [limit for limit in limits if shown[0] <= limit <= shown[1]]
    label = canvas.interval_label(limits, curve.level, scale, curve.interval_name)
    ax.plot(marked, [alpha] * len(marked), "o", color=canvas.SECOND, ms=5, label=label)
    for limit in marked:
        ax.axvline(limit, color=canvas.SECOND, lw=0.8, ls="--")
    canvas.effect_axis(ax, scale, shown)
    ax.set_ylim(0, 1.16)
    ax.set_yticks(np.linspace(0, 1, 6))
    ax.set_xlabel(f"Null value: {curve.measure}", **canvas.LITERAL)
    bayesian = curve.interval_name == "CrI"
    ax.set_ylabel("Twice the smaller posterior tail" if bayesian else "Two-sided p-value")
    ax.set_title(canvas.wrapped(curve.title, 380), size="medium", **canvas.LITERAL)
    ax.legend(loc="upper center", ncols=2, fontsize="small", framealpha=1, edgecolor="none")
    return figure
