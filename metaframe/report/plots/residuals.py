"""Plots of residuals and influence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Flags, Floats
from metaframe.errors import NotApplicableError
from metaframe.report.plots import canvas
from metaframe.report.plots.lettering import add_fallbacks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NAMED = 60
_INCHES_PER_ROW = 0.19


class Panel(NamedTuple):
    """One measure of every study, and the values to rule."""

    heading: str
    values: Floats
    rules: tuple[float, ...]


def draw_influence(
    panels: Sequence[Panel], labels: Sequence[str], marked: Flags, ax: Axes | None
) -> Figure:
    """The marked studies are diamonds. Many studies are numbered, not named."""
    from matplotlib import ticker

    rows, named = np.arange(1, len(labels) + 1), len(labels) <= _MOST_NAMED
    if ax is None:
        height = 1.5 + _INCHES_PER_ROW * min(len(labels), _MOST_NAMED)
        figure = canvas.new_figure(8.5, height, layout="constrained")
        axes = list(figure.subplots(1, len(panels)))
    else:
        ax.set_axis_off()
        figure, share = canvas.figure_of(ax), 1 / len(panels)
        axes = [ax.inset_axes((i * share, 0, 0.85 * share, 1)) for i in range(len(panels))]
    for part, (heading, values, rules) in zip(axes, panels, strict=True):
        canvas.open_axes(part)
        values = np.where(np.isfinite(values), values, np.nan)
        part.hlines(rows, 0, values, color=canvas.MUTED, lw=0.6)
        part.plot(values[~marked], rows[~marked], "o", color=canvas.INK, ms=4 if named else 2)
        part.plot(values[marked], rows[marked], "D", color=canvas.SECOND, mfc="white", ms=5)
        part.axvline(0, color=canvas.INK, lw=0.6)
        for rule in rules:
            part.axvline(rule, color=canvas.MUTED, lw=0.8, ls="--")
        part.margins(x=0.12)
        part.set_ylim(len(labels) + 0.7, 0.3)
        part.set_xlabel(heading, size=9)
        part.xaxis.set_major_locator(ticker.MaxNLocator(3))
        part.tick_params(labelsize=8)
        if part is not axes[0]:
            part.set_yticks([])
    if named:
        axes[0].set_yticks(rows, [*map(short_label, labels)], **canvas.LITERAL)
    else:
        axes[0].set_ylabel("Study, in the order of the data", size=9)
    axes[-1].set_title("Diamonds: influential", size=8, loc="right")
    add_fallbacks(axes[0])
    return figure


def short_label(label: str, most: int = 32) -> str:
    """A label on one line, with its middle cut out if it is long, since a year often ends it."""
    label = " ".join(label.split())
    return label if len(label) <= most else f"{label[: most - 9]}…{label[-8:]}"


def draw_quantiles(residuals: Floats, labels: Sequence[str], ax: Axes | None) -> Figure:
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


PARTICIPANTS_CAPTION = (
    "Each participant's residual, in standard deviations, against the fitted value"
)
# With more points than this, a vector file holds them as one image.
_MANY = 5_000


@dataclass(frozen=True)
class ParticipantResiduals:
    """Fitted values, standardised residuals, and the rows of each arm by its name."""

    outcome: str
    fitted: Floats
    standardised: Floats
    arms: dict[str, Flags]


def draw_participant_residuals(plot: ParticipantResiduals, ax: Axes | None) -> Figure:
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
