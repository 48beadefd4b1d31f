"""Rows of text columns beside intervals: the layout behind every forest-like plot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from metaframe._support import wording
from metaframe.data.scales import Scale
from metaframe.errors import NotApplicableError
from metaframe.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


MAX_ROWS = 1_000
# Sizes in points.
_FONT, _ROW, _GAP, _PANEL, _MARGIN, _AXIS = 9.0, 16.0, 14.0, 230.0, 10.0, 38.0


@dataclass(frozen=True)
class Row:
    """One line of the plot, with numbers on the natural scale.

    `cells` go left of the interval, the label first; `after` goes right of the numbers. A
    ``"text"`` row is a heading or a blank. `weight` sets the area of a square.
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


def draw_rows(
    rows: Sequence[Row],
    headings: Sequence[str],
    after_headings: Sequence[str],
    scale: Scale,
    axis_label: str,
    level: float,
    ax: Axes | None,
    xlim: tuple[float, float] | None = None,
) -> Figure:
    """Draw the rows, in a new figure sized to their text or shrunk into the place of `ax`."""
    from matplotlib.transforms import offset_copy

    if len(rows) > MAX_ROWS:
        raise NotApplicableError(
            f"{len(rows):,} rows would not be legible; the limit is {MAX_ROWS:,}. Plot a subset."
        )
    limits = _axis_range(rows, scale) if xlim is None else canvas.check_range(xlim, scale)
    header = [*headings, f"Estimate [{wording.percent(level)} CI]", *after_headings]
    lines = [header] + [
        [*_padded(row.cells, len(headings)), numbers, *_padded(row.after, len(after_headings))]
        for row, numbers in zip(rows, _number_cells(rows), strict=True)
    ]
    bold = [True, *(row.bold for row in rows)]
    widths = [max(map(_text_width, column, bold)) + _GAP for column in zip(*lines, strict=True)]
    left, right = sum(widths[: len(headings)]), sum(widths[len(headings) :])
    ax, zoom = _place_panel(ax, left, right, len(lines))

    # The label starts at the left margin; every other column is set against its right edge.
    edges = np.cumsum(widths) - left
    edges[: len(headings)] -= _GAP
    edges[0] = -left
    figure = canvas.figure_of(ax)
    for column, edge in enumerate(edges):
        anchor = offset_copy(ax.get_yaxis_transform(), figure, x=edge * zoom, units="points")
        for line, cells in enumerate(lines):
            if cells[column]:
                ax.text(
                    0 if column < len(headings) else 1,
                    line - 1,
                    cells[column],
                    transform=anchor,
                    ha="left" if column == 0 else "right",
                    va="center",
                    size=_FONT * zoom,
                    weight="bold" if bold[line] else "normal",
                    **canvas.LITERAL,
                )
    ax.plot(
        [-left / _PANEL, 1 + right / _PANEL],
        [-0.5, -0.5],
        transform=ax.get_yaxis_transform(),
        color=canvas.INK,
        lw=0.7,
        clip_on=False,
    )
    if scale.null is not None and limits[0] <= scale.null <= limits[1]:
        ax.plot([scale.null] * 2, [-0.5, len(rows)], color=canvas.MUTED, lw=0.8, ls="--")
    heaviest = max((r.weight for r in rows if r.marker == "square" and r.weight > 0), default=1.0)
    for position, row in enumerate(rows):
        _draw_marks(ax, row, position, limits, row.weight / heaviest, zoom)

    canvas.effect_axis(ax, scale, limits)
    ax.set_ylim(len(rows) - 0.3, -1.7)
    ax.set_yticks([])
    ax.grid(False)
    ax.spines[["left", "right", "top"]].set_visible(False)
    ax.tick_params(labelsize=_FONT * zoom)
    ax.xaxis.get_offset_text().set_fontsize(_FONT * zoom)
    ax.set_xlabel(axis_label, size=_FONT * zoom, **canvas.LITERAL)
    return figure


def draw_rules(panel: Axes, rules: Sequence[tuple[float, int, str, str]]) -> None:
    """Vertical lines behind the rows, each given as (value, last row, colour, line style)."""
    for value, row, colour, style in rules:
        panel.plot([value, value], [-0.5, row], style, color=colour, lw=0.8, zorder=1)


def _padded(cells: Sequence[str], length: int) -> list[str]:
    return [" ".join(cell.split()) for cell in cells] + [""] * (length - len(cells))


def _number_cells(rows: Sequence[Row]) -> list[str]:
    values = [value for row in rows for value in (row.estimate, row.low, row.high)]
    texts = wording.numbers_alike(values)
    cells = []
    for i, row in enumerate(rows):
        estimate, low, high = texts[3 * i : 3 * i + 3]
        if row.marker == "text":
            cells.append("")
        elif math.isnan(row.low):
            cells.append("not estimable")
        else:
            cells.append(f"{'' if math.isnan(row.estimate) else estimate} [{low}, {high}]".strip())
    return cells


def _text_width(text: str, bold: bool) -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=_FONT, weight="bold" if bold else "normal")
    # Hinting makes text a little wider on screen than its outlines.
    return 1.06 * text_to_path.get_text_width_height_descent(text, font, False)[0] if text else 0.0


def _place_panel(ax: Axes | None, left: float, right: float, n_lines: int) -> tuple[Axes, float]:
    """Position the interval panel between the text columns. Also return how much to shrink text."""
    panel_height = (n_lines + 0.4) * _ROW
    width, height = left + _PANEL + right + 2 * _MARGIN, panel_height + _AXIS + _MARGIN
    if ax is None:
        ax = canvas.new_figure(width / 72, height / 72, layout="none").add_axes((0, 0, 1, 1))
    box, points = ax.get_position(), 72 / canvas.figure_of(ax).dpi
    zoom = min(ax.bbox.width * points / width, ax.bbox.height * points / height, 1.0)
    ax.set_position(
        (
            box.x0 + box.width * (left + _MARGIN) / width,
            box.y0 + box.height * _AXIS / height,
            box.width * _PANEL / width,
            box.height * panel_height / height,
        )
    )
    return ax, zoom


def _axis_range(rows: Sequence[Row], scale: Scale) -> tuple[float, float]:
    """Room for every estimate and summary; a study's very wide interval is clipped."""
    logarithmic = scale.name == "log"

    def finite(values: list[float]) -> np.ndarray:
        with np.errstate(divide="ignore"):
            positions = np.log(values) if logarithmic else np.array(values, dtype=float)
        return positions[np.isfinite(positions)]

    ends = finite([end for row in rows for end in (row.low, row.high)])
    needed = [row.estimate for row in rows] + ([] if scale.null is None else [scale.null])
    needed += [end for row in rows if row.marker == "diamond" for end in (row.low, row.high)]
    core = finite(needed)
    every = np.concatenate([core, ends])
    if len(every) == 0:
        return scale.bounds
    low, high = every.min(), every.max()
    if len(core) and len(ends):
        reach = max(np.ptp(core) / 2, np.subtract(*np.percentile(ends, [75, 25])))
        low, high = max(low, core.min() - reach), min(high, core.max() + reach)
    if logarithmic:
        # An estimate of 0 or infinity needs room on its open side.
        estimates = [row.estimate for row in rows if row.marker == "diamond"]
        low -= math.log(10) * (0 in estimates)
        high += math.log(10) * (math.inf in estimates)
    margin = 0.05 * (high - low) or 0.5 * abs(high) or 1.0
    if logarithmic:
        return math.exp(max(low - margin, -700)), math.exp(min(high + margin, 700))
    return max(low - margin, scale.bounds[0]), min(high + margin, scale.bounds[1])


def _draw_marks(
    ax: Axes, row: Row, y: int, limits: tuple[float, float], share: float, zoom: float
) -> None:
    if row.marker == "text" or math.isnan(row.low):
        return
    low, centre, high = np.clip([row.low, row.estimate, row.high], *limits)
    if row.marker == "diamond" and not math.isnan(centre):
        corners = [y, y - 0.32, y, y + 0.32]
        ax.fill([low, centre, high, centre], corners, color=row.colour, lw=0.6, zorder=3)
    else:
        thickness = 2.5 if row.marker == "bar" else 1.0
        ax.plot([low, high], [y, y], color=row.colour, lw=thickness * zoom, solid_capstyle="butt")
    if row.marker == "square" and centre == row.estimate:
        side = max(11 * math.sqrt(share), 2.5) if share > 0 else 2.5
        ax.plot(centre, y, "s", color=row.colour, ms=side * zoom, mew=0, clip_on=False, zorder=3)
    for clipped, end, arrow in ((row.low < limits[0], 0, "<"), (row.high > limits[1], 1, ">")):
        if clipped:
            ax.plot(limits[end], y, arrow, color=row.colour, ms=5 * zoom, clip_on=False, zorder=4)
