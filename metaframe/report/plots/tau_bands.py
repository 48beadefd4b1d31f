"""The plot of a confidence interval against the heterogeneity that is assumed."""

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
class TauBands:
    """Limits on the analysis scale, a row per value of `tau`, beside one fit's own."""

    tau: Floats
    bounded: Floats
    known: Floats
    own: tuple[float, float]
    method: str
    contradicted_below: float
    level: float
    scale: Scale
    measure: str


def draw(plot: TauBands, ax: Axes | None) -> Figure:
    """The bands over τ, with the fit's limits ruled across them."""
    figure, ax = canvas.open_axes(ax, 7.0, 4.8)
    tau, scale, natural = plot.tau, plot.scale, plot.scale.to_natural
    label = "τ is at most this (exact likelihood)"
    ax.fill_between(
        tau, *natural(plot.bounded).T, color=canvas.ACCENT, alpha=0.2, lw=0, label=label
    )
    ax.plot(tau, natural(plot.bounded), color=canvas.ACCENT, lw=1.2)
    known = ax.plot(tau, natural(plot.known), color=canvas.INK, lw=1, ls=":")
    known[0].set_label("τ is known to be this")
    own = [ax.axhline(end, color=canvas.SECOND, lw=1.2, ls="--") for end in natural(plot.own)]
    own[0].set_label(f"This fit: {plot.method}")
    if plot.contradicted_below > 0:
        span = ax.axvspan(0, plot.contradicted_below, label="Too small for these data")
        span.set(fc="none", ec=canvas.MUTED, lw=0, hatch="///", alpha=0.6)
    ends = np.append(plot.bounded, plot.own)
    if scale.null is not None:
        ax.axhline(scale.null, color=canvas.MUTED, lw=0.8)
        ends = np.append(ends, scale.to_analysis(scale.null))
    shown = np.array([ends.min(), ends.max()]) + 0.06 * np.ptp(ends) * np.array([-1, 1])
    low, high = natural(np.clip(shown, -700, 700) if scale.name == "log" else shown)
    canvas.effect_axis(ax, scale, (float(low), float(high)), "y")
    ax.set_xlim(tau[0], tau[-1])
    units = "" if scale.name == "identity" else f" on the {scale.name} scale"
    ax.set_xlabel(f"Assumed τ, the SD of the true effects{units}")
    measure = wording.sentence_case(plot.measure)
    ax.set_ylabel(f"{measure}, {wording.percent(plot.level)} CI", **canvas.LITERAL)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize="small", frameon=False)
    return figure
