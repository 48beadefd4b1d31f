"""Plots of confidence, posterior and permutation distributions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.data.scales import IDENTITY, Scale
from metaframe.errors import NotApplicableError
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


def draw_density(curve: Density, ax: Axes | None, shown: tuple[float, float]) -> Figure:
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
    interval_name: str = "CrI"


def draw_posterior(curve: Marginal, ax: Axes) -> None:
    """The density with its credible interval shaded."""
    values, density, scale = curve.values, curve.density, curve.scale
    ax.spines[["top", "right"]].set_visible(False)
    ax.plot(values, density, color=canvas.ACCENT, lw=1.4)
    inside = np.clip(values, *curve.limits)
    name = f"{wording.percent(curve.level)} {curve.interval_name}"
    label = f"{name} {wording.interval(*curve.limits)}"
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


def draw_permutation(every: Floats, observed: float, null: float | None, ax: Axes | None) -> Figure:
    """A histogram of the permuted statistics at a null value, which is on the natural scale."""
    values = every[np.isfinite(every)]
    if len(values) == 0:
        raise NotApplicableError("No permutation gave a statistic, so there is nothing to plot.")
    # With few studies the tails are so long that the whole range would hide the shape.
    low, high = np.quantile(values, [0.002, 0.998], method="nearest")
    width = (high - low) / np.clip(2 * np.sqrt(len(values)), 8, 60) or 1.0
    # One edge falls on the observed value, so that no bar lies on both sides of it.
    first = low - (low - observed) % width
    edges = first + width * np.arange((high - first) // width + 2)
    counts = np.histogram(values, edges)[0]
    heights = 100 * counts / len(every)
    centres = edges[:-1] + width / 2
    beyond = centres > observed if observed >= np.median(values) else centres < observed

    figure, ax = canvas.open_axes(ax)
    label = f"{len(every):,} permutations"
    unseen = {"off the axis": len(values) - counts.sum(), "failed": len(every) - len(values)}
    if any(unseen.values()):
        label += f" ({', '.join(f'{n:,} {why}' for why, n in unseen.items() if n)})"
    ax.stairs(np.where(beyond, 0, heights), edges, fill=True, color=canvas.ACCENT, label=label)
    ax.stairs(np.where(beyond, heights, 0), edges, fill=True, color=canvas.SECOND, alpha=0.6)
    marked = f"Observed: {wording.number(observed)}"
    ax.axvline(observed, ymax=0.88, color=canvas.SECOND, lw=1.6, label=marked)
    ax.set_ylim(0, 1.2 * heights.max())
    ax.set_xlabel("Estimate less the null value, in standard errors")
    ax.set_ylabel("Permutations (%)")
    tested = "no effect" if null is None else f"a null value of {null:g}"
    ax.set_title(f"Permutation distribution at {tested}", size="medium")
    ax.legend(loc="upper center", ncols=2, fontsize="small", frameon=False)
    return figure
