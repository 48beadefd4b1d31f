"""Risk-of-bias judgements: lights beside a forest plot, and their summary bars."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe._support.wording import listing
from metaframe.data.base import ModelData
from metaframe.data.columns import folded
from metaframe.errors import DataError, OptionError
from metaframe.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Light(NamedTuple):
    """A judgement. Its symbol says it without the colour."""

    name: str
    symbol: str
    colour: str
    ink: str


LIGHTS = (
    Light("low", "+", "#2e9e6b", "white"),
    Light("some concerns or unclear", "?", "#f2cf4a", "black"),
    Light("high or serious", "−", "#c8401e", "white"),
    Light("critical", "!", "#5e1608", "white"),
    Light("no information", "○", "#d5d5d5", "black"),
)
_MOST_DOMAINS = 26
BY_SYMBOL = {light.symbol: light for light in LIGHTS}
_SPELLINGS = (
    ("low", "+", "l"),
    ("some concerns", "some concern", "some", "unclear", "moderate", "?", "u"),
    ("high", "serious", "-", "−", "–", "h"),
    ("critical", "very high"),
    ("no information", "ni", "not assessed", "not applicable", ""),
)
_MEANINGS = {word: light for light, words in zip(LIGHTS, _SPELLINGS, strict=True) for word in words}


def read_lights(values: pd.Series, header: str, labels: Sequence[str]) -> list[Light]:
    """Each study's judgement. An empty cell is no information."""
    words = ["" if pd.isna(value) else folded(str(value)) for value in values]
    words = [word.removesuffix(" of bias").removesuffix(" risk") for word in words]
    for label, word, value in zip(labels, words, values, strict=True):
        if word not in _MEANINGS:
            raise DataError(
                f"In study '{label}', '{header}' is {str(value)[:40]!r}, which is no judgement of "
                "risk of bias. Use low, some concerns, unclear, moderate, high, serious, critical "
                "or no information."
            )
    return [_MEANINGS[word] for word in words]


def read_domains(data: ModelData, columns: Any) -> dict[str, list[Light]]:
    """Each study's judgements, under each column's header or the name that a dict gives it."""
    if not isinstance(columns, Mapping):
        columns = dict.fromkeys([columns] if isinstance(columns, str) else columns or ())
    if len(columns) > _MOST_DOMAINS:
        raise OptionError(f"At most {_MOST_DOMAINS} domains can be shown. Give fewer columns.")
    found = {}
    for column, name in columns.items():
        header, values = data.study_column(column)
        found[str(name or header)] = read_lights(values, header, data.labels)
    return found


def letter(position: int) -> str:
    """The heading of a domain's column."""
    return chr(ord("A") + position)


def key(domains: Mapping[str, Sequence[Light]]) -> str:
    """The footnote that names the domains and the symbols."""
    names = "; ".join(f"{letter(i)}, {name}" for i, name in enumerate(domains))
    used = {light for lights in domains.values() for light in lights}
    symbols = listing(f"({light.symbol}) {light.name}" for light in LIGHTS if light in used)
    return f"Risk of bias: {names}. Judgements: {symbols}."


def draw_bars(
    domains: Mapping[str, Sequence[Light]], weights: Floats, by: str, ax: Axes | None
) -> Figure:
    """Each domain's share of each judgement."""
    figure, ax = canvas.open_axes(ax, 7.0, 1.5 + 0.38 * len(domains))
    places, done = np.arange(len(domains)), np.zeros(len(domains))
    for light in LIGHTS:
        chosen = np.array([[each == light for each in lights] for lights in domains.values()])
        shares = 100 * chosen @ weights / weights.sum()
        if not shares.any():
            continue
        style: dict[str, Any] = {"color": light.colour, "edgecolor": "white"}
        ax.barh(places, shares, 0.75, done, label=f"{light.symbol} {light.name}", **style)
        for y in places[shares >= 3]:
            text = light.symbol + f" {shares[y]:.0f}%" * bool(shares[y] >= 12)
            ax.text(
                done[y] + shares[y] / 2,
                y,
                text,
                color=light.ink,
                ha="center",
                va="center",
                size="small",
            )
        done += shares
    ax.set_yticks(places, [canvas.wrapped(name, 170) for name in domains], **canvas.LITERAL)
    ax.set(xlim=(0, 100), ylim=(len(domains) - 0.5, -0.5), xlabel=f"Percent of the {by}")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, fontsize="small", frameon=False)
    return figure
