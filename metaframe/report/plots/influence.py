"""Measures of influence side by side, with a row for each study."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from metaframe._support.types import Flags, Floats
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


def draw(panels: Sequence[Panel], labels: Sequence[str], marked: Flags, ax: Axes | None) -> Figure:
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
