"""Figures, colours and effect axes that the plots share."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from metaframe._support.options import is_number
from metaframe.data.scales import Scale
from metaframe.errors import OptionError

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


def open_axes(ax: Axes | None, width: float = 6.4, height: float = 4.2) -> tuple[Figure, Axes]:
    """The user's axes or new ones, without the top and right frame."""
    if ax is None:
        ax = new_figure(width, height, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return figure_of(ax), ax


def check_range(xlim: Any, scale: Scale) -> tuple[float, float]:
    """Check an axis range that the user gave on the natural scale."""
    pair = isinstance(xlim, tuple | list) and len(xlim) == 2 and all(map(is_number, xlim))
    floor = 0 if scale.name == "log" else -math.inf
    if not pair or not floor < xlim[0] < xlim[1] < math.inf:
        raise OptionError(
            f"xlim={xlim!r} must be two finite, increasing numbers on the natural scale."
        )
    return float(xlim[0]), float(xlim[1])


def effect_axis(ax: Axes, scale: Scale, limits: tuple[float, float], which: str = "x") -> None:
    """Set an axis to the natural scale: logarithmic, with round ticks, for a ratio."""
    from matplotlib import ticker

    axis = ax.xaxis if which == "x" else ax.yaxis
    if scale.name == "log":
        ax.set(**{f"{which}scale": "log"})
        axis.set_major_locator(ticker.FixedLocator(_ratio_ticks(*limits)))
        axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_locator(ticker.NullLocator())
    else:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.set(**{f"{which}lim": limits})


def _ratio_ticks(low: float, high: float) -> list[float]:
    from matplotlib import ticker

    if high / low < 4:
        ticks = ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
        return [float(tick) for tick in ticks if low <= tick <= high]
    powers = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    choices = [
        ((1, 2, 3, 5, 7), 1),
        ((1, 2, 5), 1),
        ((1, 3), 1),
        *(((1,), stride) for stride in range(1, 200)),
    ]
    for digits, stride in choices:
        every = [
            float(f"{digit}e{power}") for power in powers[powers % stride == 0] for digit in digits
        ]
        inside = [tick for tick in every if low <= tick <= high]
        if len(inside) <= (7 if low > 1e-3 and high < 1e4 else 5):
            break
    return inside
