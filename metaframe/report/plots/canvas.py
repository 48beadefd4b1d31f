"""Figures, colours and effect axes that the plots share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from metaframe._support import wording
from metaframe._support.options import is_number
from metaframe.data.scales import Scale
from metaframe.errors import OptionError
from metaframe.report.plots import lettering
from metaframe.report.text import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


INK, ACCENT, SECOND, MUTED = "#222222", "#1f5c99", "#c2571a", "#8a8a8a"
# Users' text is never read as mathtext or TeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def new_figure(width: float, height: float, **options: Any) -> Figure:
    """A figure of this size in inches, made without pyplot so that no backend is chosen."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    from metaframe.report.plots.figure import PlotFigure

    figure = PlotFigure(figsize=(width, height), **options)
    FigureCanvasAgg(figure)
    return figure


def figure_of(ax: Axes) -> Figure:
    """The top-level figure, also for axes in a subfigure."""
    figure: Any = ax.figure
    return figure.figure


class RowBreaks(NamedTuple):
    """Where a figure of rows may be cut into pages, in points down from its top.

    Each page repeats what lies above `head`, and the axis, which runs from `foot` to `axis_end`.
    """

    head: float
    between_rows: Sequence[float]
    foot: float
    axis_end: float


def allow_pages(figure: Figure, breaks: RowBreaks) -> None:
    """Let a report continue a figure from `new_figure` over several pages."""
    vars(figure)["row_breaks"] = breaks


def open_axes(ax: Axes | None, width: float = 6.4, height: float = 4.2) -> tuple[Figure, Axes]:
    """The user's axes or new ones, without the top and right frame."""
    if ax is None:
        ax = new_figure(width, height, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return figure_of(ax), ax


def wrapped(text: str, points: float) -> str:
    """A label of the usual size, on as many lines as it needs to be this wide at most."""
    from matplotlib.font_manager import FontProperties

    font = lettering.with_fallbacks(FontProperties(), [text])
    return "\n".join(lettering.face_of(font).wrap(one_line(text), points / font.get_size()))


def interval_label(limits: tuple[float, float], level: float, scale: Scale, name: str) -> str:
    """A legend's entry for an interval."""
    return (
        f"{wording.percent(level)} {name} {wording.typeset(wording.interval(*limits, scale.null))}"
    )


def mark_corrected(ax: Axes, x: Any, y: Any, corrected: Any) -> None:
    """Cross the points of studies that have a continuity correction."""
    if np.any(corrected):
        style: dict[str, Any] = {"color": SECOND, "ms": 9, "mew": 1, "zorder": 5}
        at = np.asarray(x)[corrected], np.asarray(y)[corrected]
        ax.plot(*at, "x", label="With a continuity\ncorrection", **style)


def check_range(xlim: Any, scale: Scale) -> tuple[float, float]:
    """Check an axis range that the user gave on the natural scale."""
    pair = isinstance(xlim, tuple | list) and len(xlim) == 2 and all(map(is_number, xlim))
    floor = 0 if scale.name == "log" else -math.inf
    if not pair or not floor < xlim[0] < xlim[1] < math.inf:
        raise OptionError(
            f"xlim={xlim!r} must be two finite, increasing numbers on the natural scale."
        )
    return float(xlim[0]), float(xlim[1])


def effect_axis(
    ax: Axes,
    scale: Scale,
    limits: tuple[float, float],
    which: str = "x",
    ticks: list[float] | None = None,
) -> None:
    """Set an axis to the natural scale: logarithmic, with round ticks, for a ratio."""
    from matplotlib import ticker

    axis = ax.xaxis if which == "x" else ax.yaxis
    if scale.name == "log":
        ax.set(**{f"{which}scale": "log"})
    ticks = round_ticks(scale, limits) if ticks is None else ticks
    axis.set_major_locator(ticker.FixedLocator(ticks))
    axis.set_major_formatter(ticker.FuncFormatter(tick_label))
    axis.set_minor_locator(ticker.NullLocator())
    ax.set(**{f"{which}lim": limits})


def tick_label(value: float, position: int | None = None) -> str:
    """A tick's whole value, with no offset or factor set apart from it."""
    plain = value == 0 or 1e-4 <= abs(value) < 1e7
    digits, _, power = f"{value:.11e}".partition("e")
    text = f"{value:z.12g}" if plain else f"{float(digits):.12g}e{int(power)}"
    return text.replace("-", "−")


def round_ticks(scale: Scale, limits: tuple[float, float], most: int = 7) -> list[float]:
    """Up to about `most` round values within `limits`."""
    from matplotlib import ticker

    low, high = limits
    if scale.name != "log" or high / low < 4:
        noise = 1e-9 * (high - low)
        for bins in (most + 1, most - 1):
            ticks = ticker.MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(low, high)
            inside = [tick for tick in ticks if low - noise <= tick <= high + noise]
            if len(inside) <= most:
                break
        return [float(f"{tick:.13g}") if abs(tick) > noise else 0.0 for tick in inside]
    powers = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    choices = [
        ((1, 2, 3, 5, 7), 1),
        ((1, 2, 5), 1),
        ((1, 3), 1),
        *(((1,), stride) for stride in range(1, 400)),
    ]
    for digits, stride in choices:
        every = [
            float(f"{digit}e{power}") for power in powers[powers % stride == 0] for digit in digits
        ]
        inside = [tick for tick in every if low <= tick <= high]
        if len(inside) <= (most if low > 1e-3 and high < 1e4 else min(most, 5)):
            break
    return inside
