"""The normal quantile plot of studentised residuals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.errors import NotApplicableError
from metaframe.report.plots import canvas
from metaframe.report.plots.influence import short_label
from metaframe.report.plots.lettering import add_fallbacks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw(residuals: Floats, labels: Sequence[str], ax: Axes | None) -> Figure:
    """The band holds each order statistic of an independent normal sample 95% of the time."""
    known = np.flatnonzero(np.isfinite(residuals))
    if len(known) == 0:
        raise NotApplicableError(
            "No study has a studentised residual, so there is nothing to plot."
        )
    order, k = known[np.argsort(residuals[known])], len(known)
    ranks = np.arange(1, k + 1)
    # The plotting positions of R's ppoints.
    offset = 3 / 8 if k <= 10 else 1 / 2
    expected = special.ndtri((ranks - offset) / (k + 1 - 2 * offset))
    low, high = (special.ndtri(special.betaincinv(ranks, k + 1 - ranks, p)) for p in (0.025, 0.975))

    figure, ax = canvas.open_axes(ax, 5.2, 4.4)
    band = "95% range at each rank"
    ax.fill_between(expected, low, high, color=canvas.ACCENT, alpha=0.15, lw=0, label=band)
    ax.plot(expected, expected, color=canvas.ACCENT, lw=1)
    ax.plot(expected, residuals[order], "o", color=canvas.INK, ms=4.5 if k <= 60 else 2.5, mew=0)
    for end, shift, side in ((0, 6, "left"), (k - 1, -6, "right"))[: min(k, 2)]:
        ax.annotate(
            short_label(labels[order[end]], 24),
            (expected[end], residuals[order[end]]),
            (shift, -shift),
            textcoords="offset points",
            ha=side,
            va="center",
            size=8,
            **canvas.LITERAL,
        )
    ax.margins(y=0.1)
    ax.set(xlabel="Normal quantile", ylabel="Studentised residual")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    add_fallbacks(ax)
    return figure
