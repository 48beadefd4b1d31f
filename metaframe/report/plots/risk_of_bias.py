"""Risk-of-bias judgements: lights beside a forest plot, and their summary bars."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe._support.wording import listing
from metaframe.data.base import ModelData
from metaframe.data.columns import folded, matching_columns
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


_GREEN, _YELLOW, _RED = "#2e9e6b", "#f2cf4a", "#c8401e"
_NO_INFORMATION = Light("no information", "○", "#d5d5d5", "black")
# Each keeps the word of the tool that it comes from. After it stand its other spellings.
_SPELLINGS = {
    Light("low", "+", _GREEN, "white"): ("+", "l"),
    Light("some concerns", "?", _YELLOW, "black"): ("some concern", "some"),
    Light("unclear", "?", _YELLOW, "black"): ("?", "u"),
    Light("moderate", "~", _YELLOW, "black"): (),
    Light("high", "−", _RED, "white"): ("-", "−", "–", "h"),
    Light("serious", "×", _RED, "white"): (),
    Light("very high", "!", "#5e1608", "white"): (),
    Light("critical", "!", "#5e1608", "white"): (),
    _NO_INFORMATION: ("ni", "not assessed", "not applicable", ""),
}
LIGHTS = tuple(_SPELLINGS)
BY_SYMBOL = {light.symbol: light for light in LIGHTS}
_MEANINGS = {word: light for light, words in _SPELLINGS.items() for word in (light.name, *words)}
_MOST_DOMAINS = 26


class _Tool(NamedTuple):
    """A tool's judgements, and its domains in order. They are read from columns D1, D2, ..."""

    judgements: tuple[str, ...]
    domains: tuple[str, ...]
    applicability: tuple[str, ...] = ()


_TOOLS = {
    "RoB 2": _Tool(
        ("low", "some concerns", "high"),
        (
            "randomisation process",
            "deviations from intended interventions",
            "missing outcome data",
            "measurement of the outcome",
            "selection of the reported result",
        ),
    ),
    "ROBINS-I": _Tool(
        ("low", "moderate", "serious", "critical"),
        (
            "confounding",
            "selection of participants",
            "classification of interventions",
            "deviations from intended interventions",
            "missing data",
            "measurement of outcomes",
            "selection of the reported result",
        ),
    ),
    "QUADAS-2": _Tool(
        ("low", "unclear", "high"),
        ("patient selection", "index test", "reference standard", "flow and timing"),
        ("patient selection", "index test", "reference standard"),
    ),
}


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


def tool_named(data: ModelData, columns: Any) -> str | None:
    """The tool that `columns` names, unless the table has a column of that name."""
    if isinstance(columns, list | tuple) and len(columns) == 1:
        columns = columns[0]
    if not isinstance(columns, str) or matching_columns(columns, data.source):
        return None
    wanted = re.sub(r"[\W_]", "", columns).lower()
    return next((name for name in _TOOLS if re.sub(r"\W", "", name).lower() == wanted), None)


def domain_columns(data: ModelData, columns: Any) -> Mapping[str, str | None]:
    """The columns of judgements, each with the name that a dict or a tool gives it."""
    if isinstance(columns, Mapping):
        return columns
    name = tool_named(data, columns)
    if name is None:
        return dict.fromkeys([columns] if isinstance(columns, str) else columns or ())
    tool = _TOOLS[name]
    found = {f"D{i}": f"D{i}, {domain}" for i, domain in enumerate(tool.domains, 1)}
    if absent := [column for column in found if not matching_columns(column, data.source)]:
        raise DataError(
            f"{name} is read from columns D1 to D{len(found)}, and the table lacks "
            f"{listing(absent)}. Rename its columns, or give a list of them."
        )
    optional = {
        f"A{i}": f"A{i}, applicability of the {domain}"
        for i, domain in enumerate(tool.applicability, 1)
    }
    for column, domain in (optional | {"Overall": "Overall"}).items():
        if matching_columns(column, data.source):
            found[column] = domain
    return found


def read_domains(data: ModelData, columns: Any) -> dict[str, list[Light]]:
    """Each study's judgements, under each column's header or the name that a dict gives it."""
    tool = tool_named(data, columns)
    columns = domain_columns(data, columns)
    if len(columns) > _MOST_DOMAINS:
        raise OptionError(f"At most {_MOST_DOMAINS} domains can be shown. Give fewer columns.")
    found = {}
    for column, name in columns.items():
        header, values = data.study_column(column)
        lights = read_lights(values, header, data.labels)
        if tool is not None:
            _check_words(tool, header, lights, data.labels)
        found[str(name or header)] = lights
    return found


def _check_words(tool: str, header: str, lights: Sequence[Light], labels: Sequence[str]) -> None:
    judgements = _TOOLS[tool].judgements
    for label, light in zip(labels, lights, strict=True):
        if light.name not in judgements and light != _NO_INFORMATION:
            raise DataError(
                f"In study '{label}', '{header}' is {light.name!r}, which is no judgement of "
                f"{tool}. Use {listing(judgements, 'or')}."
            )


def letter(position: int) -> str:
    """The heading of a domain that has no short name of its own."""
    return chr(ord("A") + position)


def headings(domains: Iterable[str]) -> list[str]:
    """What stands over each domain's lights: its own number, such as D1, or else a letter."""
    names = list(domains)
    own = []
    for name in names:
        if numbered := re.match(r"[DA]\d\b", name):
            own.append(numbered[0])
        elif folded(name).startswith("overall"):
            own.append("O")
    if len(set(own)) == len(names):
        return own
    return [letter(i) for i in range(len(names))]


def key(domains: Mapping[str, Sequence[Light]]) -> str:
    """The footnote that names the domains and the symbols."""
    names = [
        name if name.startswith(heading) and len(heading) > 1 else f"{heading}, {name}"
        for heading, name in zip(headings(domains), domains, strict=True)
    ]
    used = {light for lights in domains.values() for light in lights}
    symbols = listing(f"({light.symbol}) {light.name}" for light in LIGHTS if light in used)
    return f"Risk of bias: {'; '.join(names)}. Judgements: {symbols}."


def draw_bars(
    domains: Mapping[str, Sequence[Light]], weights: Floats, by: str, ax: Axes | None
) -> Figure:
    """Each domain's share of each judgement."""
    figure, ax = canvas.open_axes(ax, 6.8, 1.2 + 0.34 * len(domains))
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
