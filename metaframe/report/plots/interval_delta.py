"""The p-values of interval nulls against δ."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from metaframe.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


DELTAS = np.linspace(-1, 1, 41)


class Line(NamedTuple):
    """A null range, and its p-value at each of `DELTAS`."""

    lower: float
    upper: float
    pvalues: Sequence[float]


def draw(lines: Sequence[Line], gamma: float, ax: Axes | None) -> Figure:
    """A line for each null, with the incoherent values of δ shaded."""
    figure, ax = canvas.open_axes(ax)
    colours, styles = cycle((canvas.ACCENT, canvas.SECOND, canvas.INK)), ("-", "--", "-.", ":")
    for (lower, upper, pvalues), colour, style in zip(lines, colours, cycle(styles), strict=False):
        ax.plot(DELTAS, pvalues, style, color=colour, label=f"{lower:g} to {upper:g}")
    low, high = ax.get_ylim()
    if low <= gamma <= high:
        ax.axhline(gamma, color=canvas.MUTED, lw=0.8, ls=":", label=f"γ = {gamma:g}")
    ax.axvspan(-1, 0, color=canvas.MUTED, alpha=0.12, lw=0)
    for centre, text in ((0.25, "not coherent"), (0.75, "coherent")):
        ax.text(centre, 0.98, text, transform=ax.transAxes, ha="center", va="top", size="small")
    ax.set(xlim=(-1, 1), ylim=(low, high + 0.08 * (high - low)), xticks=np.linspace(-1, 1, 5))
    ax.set(xlabel="δ", ylabel="p-value")
    ax.legend(
        title="Null range",
        fontsize="small",
        title_fontsize="small",
        frameon=False,
        loc="best",
        bbox_to_anchor=(0, 0, 1, 0.92),  # clear of the two captions
    )
    return figure
