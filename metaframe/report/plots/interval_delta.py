"""The p-values of interval nulls against δ."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metaframe.inference.interval_result import IntervalTest
from metaframe.report.plots import canvas


def draw(tests: Sequence[IntervalTest], ax: Axes | None) -> Figure:
    """A line for each null, with the incoherent values of δ shaded."""
    figure, ax = canvas.open_axes(ax)
    deltas = np.linspace(-1, 1, 41)
    colours, styles = cycle((canvas.ACCENT, canvas.SECOND, canvas.INK)), ("-", "--", "-.", ":")
    for test, colour, style in zip(tests, colours, cycle(styles), strict=False):
        pvalues = [test.pvalue_at(delta) for delta in deltas]
        ax.plot(deltas, pvalues, style, color=colour, label=f"{test.lower:g} to {test.upper:g}")
    gamma, (low, high) = tests[0].gamma, ax.get_ylim()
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
