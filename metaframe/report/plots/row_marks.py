"""The intervals' panel in a plot of rows: its range, its marks and its axis."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from metaframe._support.options import is_number
from metaframe._support.types import Floats
from metaframe.data.scales import Scale
from metaframe.errors import OptionError
from metaframe.report.plots import canvas
from metaframe.report.plots.row import Look, Row
from metaframe.report.plots.row_layout import LINE, MARGIN, Sheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In points: the largest and smallest side of a square, and half the height of a diamond.
_LARGEST, _SMALLEST, _DIAMOND = 9.5, 2.2, 4.4


def axis_range(rows: Sequence[Row], scale: Scale) -> tuple[float, float]:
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


def draw_marks(
    ax: Axes, rows: Sequence[Row], places: Floats, limits: tuple[float, float], zoom: float
) -> None:
    """Each row's interval and estimate, at its place. An arrow marks what runs off the axis."""
    from matplotlib.collections import LineCollection

    heaviest = max((r.weight for r in rows if r.marker == "square" and r.weight > 0), default=1.0)
    lines: list[Any] = []
    points: dict[str, list[Any]] = {"s": [], "<": [], ">": []}
    for row, y in zip(rows, places, strict=True):
        if row.marker == "text" or math.isnan(row.low):
            continue
        low, centre, high = (
            min(max(value, limits[0]), limits[1]) for value in (row.low, row.estimate, row.high)
        )
        fill = "white" if row.hollow else row.colour
        if row.marker == "diamond" and not math.isnan(centre):
            # An end that runs off the axis stays open, so that it is not read as a limit.
            left, right = 0.6 * (low > row.low), 0.6 * (high < row.high)
            heights = _DIAMOND * np.array([-left, -1, -right, right, 1, left])
            corners = [low, centre, high, high, centre, low], y + heights
            ax.fill(*corners, fc=fill, ec=row.colour, lw=0.8 * zoom, zorder=3, clip_on=False)
        else:
            thickness = 2.5 if row.marker == "bar" else 0.8
            lines.append(([(low, y), (high, y)], row.colour, thickness * zoom))
        if row.marker == "square" and centre == row.estimate:
            side = _LARGEST * math.sqrt(row.weight / heaviest) if row.weight > 0 else 0
            points["s"].append((centre, y, max(side, _SMALLEST), fill, row.colour))
        for off, end, arrow in ((row.low < limits[0], 0, "<"), (row.high > limits[1], 1, ">")):
            if off:
                points[arrow].append(
                    (limits[end], y, 9 if row.marker == "diamond" else 4, fill, row.colour)
                )
    if lines:
        # matplotlib 3.8.0 reads a tuple of two colours as one colour and its opacity.
        segments, colours, widths = map(list, zip(*lines, strict=True))
        style: dict[str, Any] = {"colors": colours, "linewidths": widths, "capstyle": "butt"}
        ax.add_collection(LineCollection(segments, gid="intervals", **style), autolim=False)
    for (marker, found), name in zip(points.items(), ("studies", "below", "above"), strict=True):
        if found:
            xs, ys, sides, fills, edges = map(list, zip(*found, strict=True))
            style = {"facecolors": fills, "edgecolors": edges, "linewidths": 0.6 * zoom}
            areas = np.square(np.multiply(sides, zoom))
            ax.scatter(xs, ys, areas, marker=marker, clip_on=False, zorder=4, gid=name, **style)


_CLEARANCE = 4.0


class RowAxis:
    """The range of the panel, on the natural scale, and where a value falls on the sheet."""

    def __init__(self, rows: Sequence[Row], scale: Scale, look: Look, sheet: Sheet) -> None:
        self._scale, self._sheet = scale, sheet
        given = None if look.ticks is None else _checked_ticks(look.ticks, scale)
        if look.xlim is not None:
            self.limits = canvas.check_range(look.xlim, scale)
        elif given and len(given) > 1:
            self.limits = given[0], given[-1]
        else:
            low, high = axis_range(rows, scale)
            self.limits = min([low, *(given or [])]), max([high, *(given or [])])
        inside = [tick for tick in given or [] if self.limits[0] <= tick <= self.limits[1]]
        self.ticks = self._fitting_ticks() if given is None else inside

    def place(self, value: float) -> float:
        """The distance of a value from the sheet's left edge."""
        ends = [value, *self.limits]
        at, low, high = np.log(ends) if self._scale.name == "log" else ends
        start, stop = self._sheet.panel
        return float(start + (stop - start) * (at - low) / (high - low))

    def add_favours(self, favours: tuple[str, str]) -> None:
        """Write each text on its own side of no effect."""
        sheet, null = self._sheet, self._scale.null
        if null is None or not self.limits[0] <= null <= self.limits[1]:
            raise OptionError(
                "favours= labels the two sides of no effect, which is not on this axis. "
                + ("Leave it out." if null is None else f"Let the axis include {null:g}.")
            )
        middle, depth = self.place(null), 0
        rooms = middle - MARGIN, sheet.width - MARGIN - middle
        for text, room, side, align in zip(favours, rooms, (-1, 1), ("right", "left"), strict=True):
            parts = sheet.wrap(text, min(room - _CLEARANCE, 150))
            sheet.put(parts, middle + side * _CLEARANCE, sheet.y, align, False)
            depth = max(depth, len(parts))
        sheet.y += depth * LINE + 1

    def _fitting_ticks(self) -> list[float]:
        for most in range(7, 1, -1):
            ticks = canvas.round_ticks(self._scale, self.limits, most)
            halves = [self._sheet.measure(canvas.tick_label(tick)) / 2 for tick in ticks]
            spans = zip(map(self.place, ticks), halves, strict=True)
            if all(a + i + _CLEARANCE < b - j for (a, i), (b, j) in pairwise(spans)):
                return ticks
        return ticks[:1]


def _checked_ticks(ticks: Iterable[float], scale: Scale) -> list[float]:
    floor = 0 if scale.name == "log" else -math.inf
    values = list(ticks) if isinstance(ticks, Iterable) else [None]
    if not all(is_number(value) and floor < value < math.inf for value in values):  # type: ignore[operator]
        kind = "positive" if floor == 0 else "finite"
        raise OptionError(f"ticks={ticks!r} must be a list of {kind} numbers on the natural scale.")
    return sorted(set(map(float, values)))  # type: ignore[arg-type]
