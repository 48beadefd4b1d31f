"""The axis under a plot of rows: its range, ticks that fit, and which side favours what."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from metaframe._support.options import is_number
from metaframe.data.scales import Scale
from metaframe.errors import OptionError
from metaframe.report.plots import canvas
from metaframe.report.plots.row import Look, Row
from metaframe.report.plots.row_layout import LINE, MARGIN, Sheet
from metaframe.report.plots.row_marks import axis_range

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
