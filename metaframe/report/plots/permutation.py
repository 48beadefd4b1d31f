"""The permutation distribution of a fit's statistic, with the observed value."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.errors import NotApplicableError
from metaframe.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw(every: Floats, observed: float, null: float | None, ax: Axes | None) -> Figure:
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
