"""The posterior densities of a mean effect and of τ."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.data.scales import IDENTITY, Scale
from metaframe.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Marginal:
    """A posterior density at `values`, with another density to compare it with."""

    values: Floats
    density: Floats
    median: float
    limits: tuple[float, float]
    level: float
    other: Floats
    other_label: str
    label: str
    scale: Scale = IDENTITY


def draw(curve: Marginal, ax: Axes) -> None:
    """The density with its credible interval shaded."""
    values, density, scale = curve.values, curve.density, curve.scale
    ax.spines[["top", "right"]].set_visible(False)
    ax.plot(values, density, color=canvas.ACCENT, lw=1.4)
    inside = np.clip(values, *curve.limits)
    label = f"{wording.percent(curve.level)} CrI {wording.interval(*curve.limits)}"
    heights = np.interp(inside, values, density)
    ax.fill_between(inside, heights, color=canvas.ACCENT, alpha=0.18, lw=0, label=label)
    height, label = np.interp(curve.median, values, density), wording.number(curve.median)
    ax.plot([curve.median] * 2, [0, height], color=canvas.SECOND, lw=1.2, label=f"Median {label}")
    ax.plot(values, curve.other, color=canvas.INK, lw=1, ls=":", label=curve.other_label)
    peak = density[np.isfinite(density)].max()
    if scale.null is not None and values[0] < scale.null < values[-1]:
        ax.plot([scale.null] * 2, [0, peak], color=canvas.MUTED, lw=0.8, ls="--")
    shown = float(values[0]), float(values[-1])
    canvas.effect_axis(ax, scale, shown, ticks=canvas.round_ticks(scale, shown, most=6))
    ax.set_ylim(0, 1.35 * peak)
    ax.set_xlabel(curve.label, **canvas.LITERAL)
    per = "" if scale.name == "identity" else f" ({scale.name} scale)"
    ax.set_ylabel(f"Posterior density{per}")
    ax.legend(loc="upper right", fontsize="small", framealpha=1, edgecolor="none")
