"""What a forest-like plot is made of: its rows, and the options of its appearance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from metaframe._support.options import check_whole, is_number
from metaframe.errors import OptionError
from metaframe.report.plots import canvas


@dataclass(frozen=True)
class Row:
    """One line of the plot, with numbers on the natural scale.

    `cells` go left of the interval, the label first; `after` goes right of the numbers. A label
    runs on over empty cells. A ``"text"`` row is a heading, a remark or a blank, and with a label
    alone it may span the figure. `weight` sets the area of a square.
    """

    cells: Sequence[str] = ()
    marker: Literal["square", "diamond", "bar", "text"] = "text"
    estimate: float = math.nan
    low: float = math.nan
    high: float = math.nan
    weight: float = 1.0
    after: Sequence[str] = ()
    bold: bool = False
    colour: str = canvas.INK
    hollow: bool = False
    # The symbols of its risk-of-bias judgements, which stand last.
    lights: Sequence[str] = ()


@dataclass(frozen=True)
class Look:
    """The options that every plot of rows takes. `width` is in inches, and `digits` in decimals."""

    title: str | None = None
    xlabel: str | None = None
    favours: tuple[str, str] | None = None
    xlim: tuple[float, float] | None = None
    ticks: Sequence[float] | None = None
    digits: int | None = None
    width: float | None = None

    def __post_init__(self) -> None:
        for name in ("title", "xlabel"):
            check_text(name, getattr(self, name))
        check_pair("favours", self.favours, '("Favours aspirin", "Favours placebo")')
        if self.digits is not None:
            check_whole("digits", self.digits, 0, 12)
        if self.width is not None and not (is_number(self.width) and 2 <= self.width <= 50):
            raise OptionError(
                f"width={self.width!r} must be from 2 to 50 inches. A column of 89 mm is 3.5."
            )


def check_text(name: str, value: Any) -> None:
    """Refuse an option that is neither text nor left out."""
    if value is not None and not isinstance(value, str):
        raise OptionError(f"{name}={value!r} must be text.")


def check_pair(name: str, value: Any, example: str) -> None:
    """Refuse an option that is neither two texts nor left out."""
    pair = isinstance(value, tuple | list) and len(value) == 2
    if value is not None and not (pair and all(isinstance(text, str) for text in value)):
        raise OptionError(f"{name}={value!r} must be two texts, such as {example}.")
