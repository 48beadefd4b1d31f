"""Participants' residuals against their fitted values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from metaframe._support.types import Flags, Floats
from metaframe.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CAPTION = "Each participant's residual, in standard deviations, against the fitted value"
# With more points than this, a vector file holds them as one image.
_MANY = 5_000


@dataclass(frozen=True)
class ParticipantResiduals:
    """Fitted values, standardised residuals, and the rows of each arm by its name."""

    outcome: str
    fitted: Floats
    standardised: Floats
    arms: dict[str, Flags]


def draw(plot: ParticipantResiduals, ax: Axes | None) -> Figure:
    """One point for each participant, with a marker for each arm."""
    figure, ax = canvas.open_axes(ax)
    n = len(plot.fitted)
    size = float(np.clip(80 / np.sqrt(n), 1.2, 4.5))
    styles = [("o", canvas.ACCENT, "none"), ("^", canvas.SECOND, canvas.SECOND)]
    points = [
        ax.plot(
            plot.fitted[rows],
            plot.standardised[rows],
            marker,
            color=colour,
            mfc=face,
            ms=size,
            mew=size / 5,
            alpha=0.75,
            rasterized=n > _MANY,
        )[0]
        for rows, (marker, colour, face) in zip(plot.arms.values(), styles, strict=False)
    ]
    ax.axhline(0, color=canvas.INK, lw=0.8)
    ax.set_xlabel(canvas.wrapped(f"Fitted value of {plot.outcome}", 380), **canvas.LITERAL)
    ax.set_ylabel("Residual, in standard deviations")
    if len(points) > 1:
        legend = ax.legend(
            points,
            [canvas.wrapped(name, 190) for name in plot.arms],
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=2,
            markerscale=5 / size,
            fontsize="small",
            frameon=False,
        )
        for text in legend.get_texts():
            text.set(**canvas.LITERAL)
    return figure
