"""Rows of text columns beside intervals: the drawing behind every forest-like plot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from metaframe._support import wording
from metaframe.data.scales import Scale
from metaframe.errors import NotApplicableError
from metaframe.report import journal
from metaframe.report.plots import canvas, lettering, risk_of_bias
from metaframe.report.plots.row import Look, Row
from metaframe.report.plots.row_layout import FONT, LIGHT, LINE, MARGIN, Line, Sheet
from metaframe.report.plots.row_marks import RowAxis, draw_marks
from metaframe.report.text import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["Look", "Row", "check_size", "draw_rows"]

MAX_STUDIES = 1_000
# A vertical line behind the rows: its value, the row where it ends, its colour and its style.
Rule = tuple[float, int, str, str]
_TICK_LABELS = 17.0


def check_size(k: int) -> None:
    """Refuse more studies than a plot of rows can show."""
    if k > MAX_STUDIES:
        raise NotApplicableError(
            f"{k:,} studies would not be legible; the limit is {MAX_STUDIES:,}. Plot a subset."
        )


def draw_rows(
    rows: Sequence[Row],
    headings: Sequence[str],
    after_headings: Sequence[str],
    scale: Scale,
    axis_label: str,
    level: float,
    ax: Axes | None,
    xlim: tuple[float, float] | None = None,
    *,
    look: Look | None = None,
    interval_name: str | None = "CI",
    footnotes: Sequence[str] = (),
    rules: Sequence[Rule] = (),
    domains: Sequence[str] = (),
) -> Figure:
    """Draw the rows, in a new figure sized to their text or shrunk into the place of `ax`.

    A newline in a heading starts a line. With no `interval_name` the numbers are not written.
    `domains` names those of the rows' lights.
    """
    from matplotlib.font_manager import FontProperties

    check_size(sum(row.marker == "square" and any(row.cells[:1]) for row in rows))
    look = Look(xlim=xlim) if look is None else look
    look = look if look.xlabel is not None else replace(look, xlabel=axis_label)
    n_after, n_lights = len(after_headings), max((len(row.lights) for row in rows), default=0)
    after_headings = [*after_headings, *risk_of_bias.headings(domains or [""] * n_lights)]
    rows = [
        replace(row, after=[*row.after, *[""] * (n_after - len(row.after)), *row.lights])
        if row.lights
        else row
        for row in rows
    ]
    estimate = f"Estimate\n[{wording.percent(level)} {interval_name}]"
    header = Line([*map(_tidy_lines, (*headings, estimate, *after_headings))], bold=True)
    numbers = _number_cells(rows, scale, look.digits) if interval_name else [""] * len(rows)
    body = [
        _line(row, cell, len(headings), len(after_headings))
        for row, cell in zip(rows, numbers, strict=True)
    ]
    title, xlabel = _tidy_lines(look.title or ""), _tidy_lines(look.xlabel or "")
    favours = [_tidy_lines(text) for text in look.favours or ()]
    texts = [title, xlabel, *favours, *footnotes]
    texts += [cell for line in (header, *body) for cell in line.cells]
    fonts = [lettering.with_fallbacks(FontProperties(weight=w), texts) for w in ("normal", "bold")]
    faces = lettering.face_of(fonts[0]), lettering.face_of(fonts[1])
    sheet = Sheet(faces, [header, *body], len(headings), 72 * (look.width or 0), n_lights)
    axis = RowAxis(rows, scale, look, sheet)

    if title:
        sheet.add_paragraph(title, bold=True)
        sheet.y += 3
    top = sheet.add_line(header, header=True)[1] + 1
    sheet.y = top + 2
    boxes = np.array([sheet.add_line(line) for line in body])
    bottom = sheet.y + 4
    sheet.y = bottom + _TICK_LABELS
    if favours:
        axis.add_favours((favours[0], favours[1]))
    label_top, centre = sheet.y, sum(sheet.panel) / 2
    label = sheet.wrap(xlabel, 2 * (min(centre, sheet.width - centre) - MARGIN))
    sheet.y += LINE * len(label) + 3
    axis_end = sheet.y
    for note in footnotes:
        sheet.add_paragraph(one_line(note))

    is_own_figure = ax is None
    ax, zoom = _place_panel(ax, sheet, top, bottom)
    if is_own_figure:
        cuts = [zoom * boxes[i, 0] for i in _page_starts(rows)]
        breaks = canvas.RowBreaks(zoom * (top + 1), cuts, zoom * (bottom - 2), zoom * axis_end)
        canvas.allow_pages(canvas.figure_of(ax), breaks)
    canvas.effect_axis(ax, scale, axis.limits, ticks=axis.ticks)
    ax.set(ylim=(bottom, top), yticks=[])
    _draw_lights(ax, sheet, n_lights, (top, bottom), zoom)
    _write(ax, sheet, fonts, zoom)
    _frame(ax, sheet, top, zoom)
    fonts[0].set_size(FONT * zoom)
    ax.set_xlabel("\n".join(label), font=fonts[0], linespacing=1.15, **canvas.LITERAL)
    ax.xaxis.set_label_coords(0.5, (bottom - label_top - 1) / (bottom - top))
    places = boxes[:, :2].mean(axis=1)
    ends = [(value, places[row], colour, style) for value, row, colour, style in rules]
    if scale.null is not None:
        ends.append((scale.null, bottom, canvas.MUTED, "-"))
    for value, end, colour, style in ends:
        if axis.limits[0] <= value <= axis.limits[1]:
            # The line is broken where a remark crosses it.
            crossed = boxes[(boxes[:, 2] > axis.place(value) - 2) & (boxes[:, 1] < end)]
            ys = [top, *(y for box in crossed for y in (box[0], math.nan, box[1])), end]
            ax.plot([value] * len(ys), ys, style, color=colour, lw=0.7 * zoom, zorder=1)
    draw_marks(ax, rows, places, axis.limits, zoom)
    return canvas.figure_of(ax)


def _page_starts(rows: Sequence[Row]) -> list[int]:
    """The rows that may open a page: a heading stays with its studies, and a total with its own."""
    starts = []
    for i in range(1, len(rows)):
        row, above = rows[i], rows[i - 1]
        is_heading = row.marker == "text" and row.bold and not any(row.cells[1:])
        follows_its_like = row.marker == above.marker and row.marker in ("square", "diamond")
        if is_heading or follows_its_like:
            starts.append(i)
    return starts


def _tidy_lines(text: str) -> str:
    return "\n".join(map(one_line, text.split("\n")))


def _line(row: Row, numbers: str, n_left: int, n_after: int) -> Line:
    def padded(cells: Sequence[str], length: int) -> list[str]:
        return [*map(one_line, cells), *[""] * (length - len(cells))]

    cells = [*padded(row.cells, n_left), numbers, *padded(row.after, n_after)]
    if row.marker == "text":
        cells[0] = journal.round_p_clauses(cells[0])
    return Line(cells, row.bold, spans=row.marker == "text" and not any(cells[1:]))


def _number_cells(rows: Sequence[Row], scale: Scale, digits: int | None) -> list[str]:
    results = [(row.estimate, row.low, row.high) for row in rows]
    cells = []
    for row, (estimate, low, high) in zip(
        rows, wording.results_alike(results, scale.null, digits), strict=True
    ):
        if row.marker == "text":
            cells.append("")
        elif math.isnan(row.low):
            cells.append("not estimable")
        else:
            text = f"{'' if math.isnan(row.estimate) else estimate} [{low}, {high}]"
            cells.append(wording.typeset(text.strip()))
    return cells


def _place_panel(ax: Axes | None, sheet: Sheet, top: float, bottom: float) -> tuple[Axes, float]:
    """Position the interval panel between the text columns. Also return how much to shrink text."""
    width, height = sheet.width, sheet.y + MARGIN
    if ax is None:
        inches = sheet.zoom / 72
        ax = canvas.new_figure(width * inches, height * inches, layout="none").add_axes(
            (0, 0, 1, 1)
        )
    box, points = ax.get_position(), 72 / canvas.figure_of(ax).dpi
    zoom = min(ax.bbox.width * points / width, ax.bbox.height * points / height, 1.0)
    left, right = sheet.panel
    ax.set_position(
        (
            box.x0 + box.width * left / width,
            box.y1 - box.height * bottom / height,
            box.width * (right - left) / width,
            box.height * (bottom - top) / height,
        )
    )
    return ax, zoom


def _draw_lights(ax: Axes, sheet: Sheet, n: int, span: tuple[float, float], zoom: float) -> None:
    """Take the last `n` columns' symbols off the sheet, and draw each in a coloured circle."""
    (left, right), ends, kept = sheet.panel, sheet.last_ends(n), []
    on_rows = ax.get_yaxis_transform()
    for placed in sheet.texts:
        if placed.x not in ends or placed.align != "right":
            kept.append(placed)
        elif not span[0] < placed.y < span[1]:
            kept.append(placed._replace(x=placed.x - LIGHT / 2, align="center", bold=False))
        else:
            light = risk_of_bias.BY_SYMBOL[placed.text]
            x = (placed.x - LIGHT / 2 - left) / (right - left)
            style: dict[str, Any] = {"transform": on_rows, "clip_on": False}
            ax.plot(
                x,
                placed.y,
                "o",
                ms=10.5 * zoom,
                mew=0,
                color=light.colour,
                scalex=False,
                scaley=False,
                **style,
            )
            style |= {"ha": "center", "va": "center_baseline", "weight": "bold"}
            ax.text(x, placed.y, light.symbol, size=FONT * zoom, color=light.ink, **style)
    sheet.texts = kept


def _write(ax: Axes, sheet: Sheet, fonts: Sequence[Any], zoom: float) -> None:
    from matplotlib.text import Text
    from matplotlib.transforms import TransformedPatchPath, blended_transform_factory, offset_copy

    left, right = sheet.panel
    drop = -0.35 * FONT * zoom
    # This is the y axis's own transform, without the logarithm that only the x axis has.
    on_rows = blended_transform_factory(ax.transAxes, ax.transLimits + ax.transAxes)
    baseline = offset_copy(on_rows, canvas.figure_of(ax), y=drop, units="points")
    # The axes would make a clip path for each cell that has none, which is slow.
    unused_clip = TransformedPatchPath(ax.patch)
    sized = [font.copy() for font in fonts]
    for font in sized:
        font.set_size(FONT * zoom)
    for text, x, y, align, bold in sheet.texts:
        style = {"horizontalalignment": align, "fontproperties": sized[bold], **canvas.LITERAL}
        cell = Text((x - left) / (right - left), y, text, **style)
        cell.set_transform(baseline)
        cell.set_clip_on(False)
        cell.set_clip_path(unused_clip)
        ax.add_artist(cell)


def _frame(ax: Axes, sheet: Sheet, top: float, zoom: float) -> None:
    left, right = sheet.panel
    ends = (np.array([MARGIN, sheet.width - MARGIN]) - left) / (right - left)
    style: dict[str, Any] = {"color": canvas.INK, "lw": 0.7 * zoom, "clip_on": False}
    ax.plot(ends, [top, top], transform=ax.get_yaxis_transform(), **style)
    ax.grid(False)
    ax.patch.set_visible(False)
    ax.spines[["left", "right", "top"]].set_visible(False)
    ax.spines["bottom"].set_linewidth(0.7 * zoom)
    ax.tick_params(labelsize=FONT * zoom, length=3 * zoom, pad=2.5 * zoom, width=0.7 * zoom)
