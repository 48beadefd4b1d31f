"""The plot of a confidence density."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.data.scales import Scale
from metaframe.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Density:
    """A density on the analysis scale, at `values` on the natural one."""

    values: Floats
    density: Floats
    estimate: float
    limits: tuple[float, float]
    level: float
    scale: Scale
    measure: str
    estimand: str


def draw(curve: Density, ax: Axes | None, shown: tuple[float, float]) -> Figure:
    """The curve over the range `shown`, with the interval shaded."""
    scale, density = curve.scale, curve.density
    figure, ax = canvas.open_axes(ax)
    values, limits = curve.values, curve.limits
    ax.plot(values, density, color=canvas.ACCENT, lw=1.4)
    inside = np.clip(values, *limits)
    label = canvas.interval_label(limits, curve.level, scale, "CI")
    heights = np.interp(inside, values, density)
    ax.fill_between(inside, heights, color=canvas.ACCENT, alpha=0.18, lw=0, label=label)
    label = f"Estimate {wording.typeset(wording.result(curve.estimate, *limits, scale.null)[0])}"
    height = np.interp(curve.estimate, values, density)
    ax.plot([curve.estimate] * 2, [0, height], color=canvas.SECOND, lw=1.2, label=label)
    if scale.null is not None:
        ax.plot([scale.null] * 2, [0, density.max()], color=canvas.MUTED, lw=0.8, ls="--")
    canvas.effect_axis(ax, scale, shown)
    ax.set_ylim(0, 1.18 * density.max())
    ax.set_xlabel(wording.sentence_case(curve.measure), **canvas.LITERAL)
    per = "" if scale.name == "identity" else f" ({scale.name} scale)"
    ax.set_ylabel(f"Confidence density{per}")
    ax.set_title(wording.sentence_case(curve.estimand), size="medium", **canvas.LITERAL)
    ax.legend(loc="upper center", ncols=2, fontsize="small", frameon=False)
    return figure
