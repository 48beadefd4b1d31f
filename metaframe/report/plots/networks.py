"""The graph of a network, its ranks, and its effect modifiers."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from metaframe.report.plots import canvas
from metaframe.report.plots.row_layout import page_width

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FONT = 9
_LABEL_POINTS = 150
_NODE_POINTS = 115
_MOST_ARRANGED = 60
_MOST_HEAVY = 25
# Each level of risk has a dash of its own, for print without colour.
_RISKS = (
    ("Low", "#2e9e6b", "-"),
    ("Moderate", "#dba800", (0, (3, 1))),
    ("High", "#c8401e", (0, (1, 0.7))),
)
_GROUP_COLOURS = (
    canvas.ACCENT,
    "#f0b27a",
    "#4d4d4d",
    "#9ecae1",
    canvas.SECOND,
    "#cccccc",
    "#2e9e6b",
    "#f2cf4a",
    "#7b3294",
    "#d8b8e4",
)


def _inches(labels: list[str]) -> tuple[float, float]:
    """The room that the widest and the tallest label need."""
    lines = [label.split("\n") for label in labels]
    letters = max(sum(1 + (ord(c) > 0x2E00) for c in line) for each in lines for line in each)
    return 0.65 * _FONT * letters / 72, 1.3 * _FONT * max(map(len, lines)) / 72


def _within_page(inches: float) -> float:
    return min(inches, page_width() or inches)


def _places(n: int) -> np.ndarray:
    """Points on a circle at even heights, so that each label has a line of its own."""
    half = math.ceil(n / 2)
    heights = np.r_[_evenly(half), -_evenly(n - half)]
    return np.c_[np.where(np.arange(n) < half, -1, 1) * np.sqrt(1 - heights**2), heights]


def _around(nodes: Mapping[str, int], edges: Mapping[tuple[str, str], int]) -> list[str]:
    """An order round the circle in which heavy lines neither crowd each other nor cross."""
    order = sorted(nodes, key=lambda name: (-nodes[name], name))
    if not 3 < len(order) <= _MOST_ARRANGED:
        return order
    heavy = sorted(edges, key=lambda pair: (-edges[pair], pair))[:_MOST_HEAVY]
    ends = np.array([[order.index(name) for name in pair] for pair in heavy])
    widths = np.array([edges[pair] for pair in heavy]) / max(edges.values()) + 0.1
    first, second = np.triu_indices(len(heavy), 1)
    weights = widths[first] * widths[second]
    seats = np.arange(len(order))

    def clutter(trials: np.ndarray) -> np.ndarray:
        """For each seating: lines that meet at a sharp angle, or cross, by their widths."""
        low, high = np.sort(trials[:, ends], axis=2).transpose(2, 0, 1)
        a, b, c, d = low[:, first], high[:, first], low[:, second], high[:, second]
        meet = (a == c) | (a == d) | (b == c) | (b == d)
        cross = ((a < c) & (c < b)) != ((a < d) & (d < b))
        # The angle between two chords of a circle, in steps of its seats.
        turn = abs(a + b - c - d) % len(seats)
        sharp = 1 / np.maximum(np.minimum(turn, len(seats) - turn), 1) ** 2
        return np.where(meet, sharp, cross * (0.05 + sharp)) @ weights

    for _ in range(3):
        for node in range(1, len(order)):
            swaps = np.tile(seats, (len(order), 1))
            swaps[:, node] = seats
            swaps[np.arange(len(order)), np.arange(len(order))] = seats[node]
            seats = swaps[1 + clutter(swaps[1:]).argmin()]
    return [order[i] for i in np.argsort(seats)]


def draw_graph(
    nodes: Mapping[str, int],
    edges: Mapping[tuple[str, str], int],
    reference: str,
    title: str | None,
    ax: Axes | None,
    risks: Mapping[tuple[str, str], int] | None = None,
) -> Figure:
    """Nodes on a circle. `risks` has each line's risk of bias, from 0 to 2."""
    order = _around(nodes, edges)
    labels = [canvas.wrapped(f"{name} ({nodes[name]})", _NODE_POINTS) for name in order]
    half = math.ceil(len(order) / 2)
    wide, tall = _inches(labels)
    sides = np.where(np.arange(len(order)) < half, -1, 1)
    places = dict(zip(order, _places(len(order)), strict=True))
    size = max(3.6, half * max(tall + 0.08, 0.3))
    margin = wide + 0.25
    width = max(_within_page(size + 2 * margin), 2 + 2 * margin)
    if ax is None:
        foot = 0.35 if risks is None else 0.75
        height = size + foot + 0.35
        figure = canvas.new_figure(width, height)
        ax = figure.add_axes((0, foot / height, 1, size / height))
    ax.set(xlim=np.array([-1, 1]) * width / (width - 2 * margin), ylim=(-1, 1))
    ax.set_axis_off()
    ax.set(xticks=[], yticks=[])
    most = max(edges.values())
    for (first, second), n in sorted(edges.items(), key=lambda item: item[1]):
        width = 1.0 + min(5.0, most - 1) * (n - 1) / max(most - 1, 1)
        _, colour, dash = ("", canvas.MUTED, "-") if risks is None else _RISKS[risks[first, second]]
        ax.plot(*np.c_[places[first], places[second]], color=colour, ls=dash, lw=width, zorder=1)
    for name, label, side in zip(order, labels, sides, strict=True):
        across = 5 + 14 * math.sqrt(nodes[name] / max(nodes.values()))
        colour = canvas.SECOND if name == reference else canvas.ACCENT
        ax.plot(*places[name], "o", ms=across, color=colour, mec="white", clip_on=False)
        ax.annotate(
            label,
            places[name],
            (side * (across / 2 + 4), 0),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
            fontsize=_FONT,
            **canvas.LITERAL,
        )
    key = f"Studies in brackets. The widest line has {most}."
    ax.text(0.5, -0.01, key, transform=ax.transAxes, ha="center", va="top", fontsize=8)
    if risks is not None:
        for name, colour, dash in _RISKS:
            ax.plot([], [], color=colour, ls=dash, lw=2.5, label=name)
        ax.legend(
            title="Mean risk of bias of a line's studies",
            loc="upper center",
            bbox_to_anchor=(0.5, -0.05),
            ncols=3,
            frameon=False,
            fontsize=8,
            title_fontsize=8,
        )
    ax.set_title(title or "", fontsize=11, **canvas.LITERAL)
    return canvas.figure_of(ax)


def _evenly(n: int) -> np.ndarray:
    return 1 - (2 * np.arange(n) + 1) / n


def draw_rankogram(
    probabilities: pd.DataFrame, ax: Axes | None, title: str | None = None
) -> Figure:
    """A row of bars for each treatment, all on one scale."""
    from matplotlib import ticker

    n = len(probabilities)
    labels = [canvas.wrapped(name, _LABEL_POINTS) for name in probabilities.index]
    wide, tall = _inches(labels)
    row = max(tall + 0.1, 0.55 if n <= 12 else 0.3)
    figure, ax = canvas.open_axes(ax, _within_page(wide + min(max(0.5 * n, 3.6), 7)), n * row + 0.9)
    chances = probabilities.to_numpy()
    for i, own in enumerate(chances):
        floor = n - 1 - i
        heights = 0.7 * own / chances.max()
        ax.bar(np.arange(1, n + 1), heights, 0.8, floor, color=canvas.ACCENT)
        ax.axhline(floor, color=canvas.MUTED, lw=0.5)
        for rank in np.flatnonzero(own >= 0.005) if n <= 12 else ():
            top = floor + heights[rank] + 0.02
            ax.text(
                int(rank) + 1, top, f"{100 * own[rank]:.0f}", ha="center", va="bottom", fontsize=8
            )
    ax.set_yticks(np.arange(n)[::-1] + 0.3, labels, fontsize=_FONT, **canvas.LITERAL)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.xaxis.set_major_locator(ticker.FixedLocator(range(1, n + 1, math.ceil(n / 15))))
    scale = "in percent" if n <= 12 else f"the tallest is {chances.max():.0%}"
    ax.set(
        xlim=(0.4, n + 0.6), ylim=(0, n), xlabel=f"Rank, the best first\nBars: probability, {scale}"
    )
    ax.set_title(title or "", **canvas.LITERAL)
    return figure


def draw_cumulative_ranks(
    probabilities: pd.DataFrame, scores: Sequence[float], ax: Axes | None, title: str | None = None
) -> Figure:
    """A row for each treatment: its chance of each rank or a better one, and its SUCRA."""
    n = len(probabilities)
    labels = [canvas.wrapped(name, _LABEL_POINTS) for name in probabilities.index]
    wide, tall = _inches(labels)
    row = max(tall + 0.1, 0.55 if n <= 12 else 0.3)
    figure, ax = canvas.open_axes(
        ax, _within_page(wide + min(max(0.4 * n, 3.6), 5) + 0.6), n * row + 1.1
    )
    ranks = np.arange(1, n + 1)
    beside = ax.get_yaxis_transform()
    for i, own in enumerate(probabilities.to_numpy().cumsum(axis=1)):
        floor = n - 1 - i
        ax.fill_between([1, n], floor, floor + 0.8, color="#f0f0f0", lw=0)
        ax.fill_between(ranks, floor, floor + 0.8 * own, color=canvas.ACCENT, alpha=0.3, lw=0)
        ax.plot(ranks, floor + 0.8 * own, color=canvas.ACCENT, lw=1.3)
        ax.text(1.03, floor + 0.4, f"{scores[i]:.0%}", transform=beside, va="center", size=_FONT)
    ax.text(1.03, n - 0.1, "SUCRA", transform=beside, size=_FONT, weight="bold")
    ax.set_yticks(np.arange(n)[::-1] + 0.4, labels, fontsize=_FONT, **canvas.LITERAL)
    ax.set_xticks(range(1, n + 1, math.ceil(n / 15)))
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    label = "Rank, the best first\nLines: chance of this rank or better, 0 to 100%"
    ax.set(xlim=(1, n), ylim=(0, n), xlabel=label)
    ax.set_title(title or "", **canvas.LITERAL)
    return figure


def draw_modifiers(values: pd.DataFrame, ax: Axes | None, title: str | None = None) -> Figure:
    """A panel for each column: the studies as points, or as shares of groups, by the index."""
    codes, names = pd.factorize(values.index)
    counts = np.bincount(codes)
    labels = [canvas.wrapped(f"{name} ({n})", 230) for name, n in zip(names, counts, strict=True)]
    wide, tall = _inches(labels)
    panels = [ax]
    if ax is None:
        width = max(_within_page(wide + 2.1 * values.shape[1]), wide + 1.1 * values.shape[1])
        height = len(names) * max(tall + 0.06, 0.24) + 1.6
        new = canvas.new_figure(width, height, layout="constrained")
        panels = list(new.subplots(1, values.shape[1], sharey=True, squeeze=False)[0])
    for panel, (header, column) in zip(panels, values.items(), strict=True):
        figure, own = canvas.open_axes(panel)
        if isinstance(column.dtype, pd.CategoricalDtype):
            _draw_groups(own, column, codes)
        else:
            _draw_numbers(own, column, codes)
        own.set_title(canvas.wrapped(str(header), 100), fontsize=10, **canvas.LITERAL)
        own.set_yticks(range(len(names)), labels, fontsize=_FONT, **canvas.LITERAL)
        own.set_ylim(len(names) - 0.5, -0.5)
        own.tick_params(labelsize=_FONT)
    if title:
        figure.suptitle(title, **canvas.LITERAL)
    return figure


def _draw_numbers(ax: Axes, column: pd.Series, rows: np.ndarray) -> None:
    medians = column.groupby(rows).median()
    ax.plot(column.to_numpy(), rows, "o", ms=4, color=canvas.ACCENT, alpha=0.5, mew=0)
    ax.plot(medians.to_numpy(), medians.index, "|", ms=11, mew=1.5, color=canvas.INK)
    ax.set_xlabel("Studies; median", fontsize=8)
    ax.locator_params(axis="x", nbins=4)
    ax.grid(axis="y", color="#eeeeee")


def _draw_groups(ax: Axes, column: pd.Series, rows: np.ndarray) -> None:
    left = np.zeros(rows.max() + 1)
    bars = []
    for code, colour in enumerate(_GROUP_COLOURS[: len(column.cat.categories)]):
        shares = 100 * np.bincount(rows, column.cat.codes == code) / np.bincount(rows)
        bars.append(ax.barh(range(len(left)), shares, 0.7, left, color=colour))
        left = left + shares
    ax.set_xlim(0, 100)
    ax.set_xlabel("Percent of studies", fontsize=8)
    legend = ax.legend(
        bars,
        [canvas.wrapped(str(name), 120) for name in column.cat.categories],
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4.5,
        frameon=False,
        fontsize=8,
    )
    for text in legend.get_texts():
        text.set(**canvas.LITERAL)
