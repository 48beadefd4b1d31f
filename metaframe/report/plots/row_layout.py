"""Where the text of a plot of rows goes. Lengths are in points, at the usual size of type."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import NamedTuple

from metaframe.errors import OptionError
from metaframe.report.plots.lettering import Face

FONT, LINE, MARGIN = 8.0, 10.5, 6.0
_PADDING, _BLANK, _GAP = 2.5, 6.0, 9.0
# The usual and least widths of the intervals' panel, and of a column before its text wraps.
_PANEL, _LEAST_PANEL, _LABEL, _LEAST_LABEL, _CELL = 170.0, 80.0, 170.0, 70.0, 130.0
_SMALLEST_FONT = 6.0
# Hinting, and another viewer's font, make text a little wider than its outlines.
_SLACK = 1.04
# In a report: the least type, and the widths of a label and the panel for which type gives way.
SMALLEST_IN_PRINT, _EASY_LABEL, _EASY_PANEL = 7.05, 120.0, 110.0
# The width of a column of lights, and the gap before it.
LIGHT, _LIGHT_GAP = 13.0, 1.0
_page_width: ContextVar[float] = ContextVar("page_width", default=0.0)


@contextmanager
def on_page(inches: float) -> Iterator[None]:
    """Lay out for a page of this width every plot of rows that is drawn meanwhile."""
    token = _page_width.set(72 * inches)
    try:
        yield
    finally:
        _page_width.reset(token)


def page_width() -> float:
    """The width in inches of the page that a figure is being drawn for; 0 if there is none."""
    return _page_width.get() / 72


class TooNarrowError(OptionError):
    """The columns do not fit into the width that was asked for."""


class Line(NamedTuple):
    """The text of one row, a cell for each column. A line that `spans` may cross the panel."""

    cells: Sequence[str]
    bold: bool = False
    spans: bool = False


class Placed(NamedTuple):
    """One line of text. `y` is its middle, measured down from the top of the figure."""

    text: str
    x: float
    y: float
    align: str
    bold: bool


@dataclass
class Sheet:
    """Columns on both sides of a panel, filled with text from the top down.

    The first line is the header. With `width`, the panel and then the labels give way to fit it,
    and then the whole sheet shrinks by `zoom`. The last `n_lights` columns hold one symbol each.
    """

    faces: tuple[Face, Face]
    lines: Sequence[Line]
    n_left: int
    width: float
    n_lights: int = 0
    zoom: float = 1.0
    y: float = MARGIN
    texts: list[Placed] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._widths = [0.0, *map(self._column_width, range(1, len(self.lines[0].cells)))]
        gaps = [_GAP] * len(self._widths)
        for column in range(len(gaps) - self.n_lights, len(gaps)):
            self._widths[column] = LIGHT
            gaps[column] = _LIGHT_GAP
        if self.n_lights:
            gaps[-self.n_lights] = _GAP / 2
        used = [width + gap for width, gap in zip(self._widths, gaps, strict=True) if width]
        others = 2 * MARGIN + _GAP + sum(used)
        label, panel = self._label_width(), _PANEL
        least = others + min(label, _LEAST_LABEL) + _LEAST_PANEL
        if self.width:
            self.zoom = min(self.width / least, 1.0)
            if FONT * self.zoom < _SMALLEST_FONT:
                raise TooNarrowError(
                    f"width={self.width / 72:g} is too narrow for these columns, which need "
                    f"{least * _SMALLEST_FONT / FONT / 72 + 0.05:.1f} inches. Hide some, or widen."
                )
            room = self.width / self.zoom - others
            label = min(label, max(room / 2, _LEAST_LABEL))
            panel = room - label
        elif 0 < (page := _page_width.get()) < others + label + panel:
            # What cannot fit in legible type stays too wide, and the report turns the page.
            easy = others + min(label, _EASY_LABEL) + _EASY_PANEL
            self.zoom = min(max(page / easy, SMALLEST_IN_PRINT / FONT), 1.0)
            room = max(page / self.zoom, least) - others
            label = min(label, max(room - _EASY_PANEL, _LEAST_LABEL))
            panel = room - label
        self._widths[0], self.width = label, others + label + panel
        self._ends, x = [], MARGIN - _GAP
        for column, width in enumerate(self._widths):
            if column == self.n_left:
                self.panel = x + _GAP, x + _GAP + panel
                x += _GAP + panel
            x += width + gaps[column] if width or not column else 0
            self._ends.append(x)

    def last_ends(self, n: int) -> list[float]:
        """The right edges of the last `n` columns."""
        return self._ends[len(self._ends) - n :]

    def measure(self, text: str, bold: bool = False) -> float:
        """The width of a line of text."""
        return self.faces[bold].width(text) * FONT * _SLACK

    def wrap(self, text: str, room: float, bold: bool = False) -> list[str]:
        """The lines of `text` within `room`. A newline in it starts a line."""
        face, most = self.faces[bold], room / FONT / _SLACK + 1e-6
        return [line for part in text.split("\n") if part for line in face.wrap(part, most)]

    def add_line(self, line: Line, header: bool = False) -> tuple[float, float, float]:
        """Place a row. Return its top and bottom, and how far to the right its label reaches."""
        rooms = [self._label_room(line), *self._widths[1:]]
        # A light's heading is centred, so it may be a little wider than its column.
        rooms[len(rooms) - self.n_lights :] = [2 * LIGHT] * self.n_lights
        cells = [self.wrap(*pair, line.bold) for pair in zip(line.cells, rooms, strict=True)]
        depth, top = max(map(len, cells)), self.y
        for column, parts in enumerate(cells):
            x, align = (self._ends[column], "right") if column else (MARGIN, "left")
            start = top + _PADDING / 2 + LINE * (depth - len(parts)) * (1 if header else 0.5)
            self.put(parts, x, start, align, line.bold)
        self.y += depth * LINE + _PADDING if depth else _BLANK
        reach = max((self.measure(part, line.bold) for part in cells[0]), default=0.0)
        return top, self.y, MARGIN + reach

    def put(self, parts: Sequence[str], x: float, top: float, align: str, bold: bool) -> None:
        """Place lines of text one below another."""
        self.texts += [
            Placed(part, x, top + LINE * (i + 0.5), align, bold) for i, part in enumerate(parts)
        ]

    def add_paragraph(self, text: str, bold: bool = False) -> None:
        """Place text across the whole sheet."""
        self.add_line(Line([text, *[""] * (len(self._widths) - 1)], bold, spans=True))

    def _column_width(self, column: int) -> float:
        header, *body = self.lines
        cells = {(line.cells[column], line.bold) for line in body}
        widest = max((self.measure(*cell) for cell in cells), default=0.0)
        if not widest:
            # A column with nothing in it is left out, heading and all.
            header.cells[column] = ""  # type: ignore[index]
            return 0.0
        if column != self.n_left:
            widest = min(widest, _CELL)
        # A heading wraps to its column, unless that would leave a word to each line.
        parts = self.wrap(header.cells[column], max(widest, _LEAST_LABEL), True)
        return max([widest, *(self.measure(part, True) for part in parts)])

    def _label_width(self) -> float:
        needs = [
            self.measure(line.cells[0], line.bold) - self._free_width(line)
            for line in self.lines
            if not line.spans
        ]
        return min(max(*needs, 30.0), _LABEL)

    def _label_room(self, line: Line) -> float:
        return self.width - 2 * MARGIN if line.spans else self._widths[0] + self._free_width(line)

    def _free_width(self, line: Line) -> float:
        """The width of the empty cells that follow a line's label."""
        free = 0.0
        for cell, width in zip(line.cells[1 : self.n_left], self._widths[1:], strict=False):
            if cell:
                break
            free += width + _GAP if width else 0
        return free
