"""The graph of a network, and the rankogram."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from metaframe.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FONT, _LABEL_POINTS = 9, 150


def _inches(labels: list[str]) -> tuple[float, float]:
    """The room that the widest and the tallest label need."""
    lines = [label.split("\n") for label in labels]
    letters = max(sum(1 + (ord(c) > 0x2E00) for c in line) for each in lines for line in each)
    return 0.7 * _FONT * letters / 72, 1.3 * _FONT * max(map(len, lines)) / 72


def _around(nodes: Mapping[str, int], edges: Mapping[tuple[str, str], int]) -> list[str]:
    """An order that keeps linked treatments near each other, so that fewer lines cross."""
    order = [min(nodes, key=lambda name: (-nodes[name], name))]
    while rest := sorted(set(nodes) - set(order)):
        links = {n: edges.get((n, order[-1]), 0) + edges.get((order[-1], n), 0) for n in rest}
        order.append(max(rest, key=links.__getitem__))
    return order


def draw_graph(
    nodes: Mapping[str, int],
    edges: Mapping[tuple[str, str], int],
    reference: str,
    title: str | None,
    ax: Axes | None,
) -> Figure:
    """Nodes stand on a circle at even heights, so that each label has a line of its own."""
    order = _around(nodes, edges)
    labels = [canvas.wrapped(f"{name} ({nodes[name]})", _LABEL_POINTS) for name in order]
    half, (wide, tall) = math.ceil(len(order) / 2), _inches(labels)
    heights = np.r_[_evenly(half), -_evenly(len(order) - half)]
    sides = np.where(np.arange(len(order)) < half, -1, 1)
    places = dict(zip(order, np.c_[sides * np.sqrt(1 - heights**2), heights], strict=True))
    size, margin = max(3.6, half * max(tall + 0.08, 0.3)), wide + 0.35
    if ax is None:
        figure = canvas.new_figure(size + 2 * margin, size + 0.7)
        ax = figure.add_axes((0, 0.35 / (size + 0.7), 1, size / (size + 0.7)))
    ax.set(xlim=np.array([-1, 1]) * (1 + 2 * margin / size), ylim=(-1, 1))
    ax.set_axis_off()
    ax.set(xticks=[], yticks=[])
    most = max(edges.values())
    for (first, second), n in sorted(edges.items(), key=lambda item: item[1]):
        width = 0.7 + min(5.0, most - 1) * (n - 1) / max(most - 1, 1)
        ax.plot(*np.c_[places[first], places[second]], color=canvas.MUTED, lw=width, zorder=1)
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
    ax.set_title(title or "", fontsize=11, **canvas.LITERAL)
    return canvas.figure_of(ax)


def _evenly(n: int) -> np.ndarray:
    return 1 - (2 * np.arange(n) + 1) / n


def draw_rankogram(
    probabilities: pd.DataFrame, ax: Axes | None, title: str | None = None
) -> Figure:
    """A row of bars for each treatment, all on one scale."""
    from matplotlib import ticker

    n, labels = (
        len(probabilities),
        [canvas.wrapped(name, _LABEL_POINTS) for name in probabilities.index],
    )
    wide, tall = _inches(labels)
    row = max(tall + 0.1, 0.55 if n <= 12 else 0.3)
    figure, ax = canvas.open_axes(ax, wide + min(max(0.5 * n, 3.6), 7), n * row + 0.9)
    chances = probabilities.to_numpy()
    for i, own in enumerate(chances):
        floor, heights = n - 1 - i, 0.7 * own / chances.max()
        ax.bar(np.arange(1, n + 1), heights, 0.8, floor, color=canvas.ACCENT)
        ax.axhline(floor, color=canvas.MUTED, lw=0.5)
        for rank in np.flatnonzero(own >= 0.005) if n <= 12 else ():
            top = floor + heights[rank] + 0.02
            ax.text(
                int(rank) + 1, top, f"{100 * own[rank]:.0f}", ha="center", va="bottom", fontsize=7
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
