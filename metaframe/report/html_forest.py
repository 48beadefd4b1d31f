"""A forest plot as an HTML table, for a page that has hundreds.

It takes a millisecond to make, its text can be searched, and on paper it breaks between rows.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from metaframe._support import wording
from metaframe.data.scales import Scale
from metaframe.report.formats import html_text
from metaframe.report.plots import canvas
from metaframe.report.plots.row import Row

# The panel's width and its margins, and a row's height, in pixels.
_WIDTH, _MARGIN, _HEIGHT = 230, 14, 16
STYLE = f"""
.forest {{ font-size: 0.86em; width: 100%; }}
.forest td, .forest th {{ border-bottom: 0; padding: 0 0.45em; text-align: right;
  vertical-align: middle; }}
.forest td {{ white-space: nowrap; }}
.forest thead th {{ border-bottom: 1px solid; vertical-align: bottom; }}
.forest tr > :first-child {{ text-align: left; white-space: normal; overflow-wrap: anywhere;
  min-width: 8em; }}
.forest .bold {{ font-weight: 600; }}
.forest .remark {{ color: var(--soft); }}
.forest .check svg {{ color: {canvas.SECOND}; }}
.forest .informed svg {{ color: var(--accent); }}
.forest .panel {{ width: {_WIDTH}px; min-width: {_WIDTH}px; padding: 0; text-align: center;
  white-space: normal; }}
.forest tbody .panel {{ background: linear-gradient({canvas.MUTED}, {canvas.MUTED}) var(--null) 0
  / 1px 100% no-repeat; print-color-adjust: exact; -webkit-print-color-adjust: exact; }}
.forest svg {{ display: block; fill: currentColor; stroke: currentColor; overflow: visible; }}
.forest text {{ stroke: none; font-size: 11px; text-anchor: middle; }}
.forest tfoot {{ display: table-row-group; }}
.forest tfoot tr {{ break-before: avoid; }}
.favours {{ display: flex; justify-content: space-between; gap: 1em; font-size: 0.9em;
  line-height: 1.2; text-align: left; overflow-wrap: anywhere; }}
.favours > :last-child {{ text-align: right; }}
"""


class ForestTable(NamedTuple):
    """A forest plot's content. A newline in a heading starts a line."""

    rows: Sequence[Row]
    headings: Sequence[str]
    scale: Scale
    axis_label: str
    level: float
    favours: tuple[str, str] | None
    limits: tuple[float, float]


def html_forest(forest: ForestTable) -> str:
    """The rows as a table, with a small drawing of each interval."""
    rows, scale, limits = forest.rows, forest.scale, forest.limits
    if all(row.marker == "text" for row in rows):
        return ""
    ends = scale.to_analysis(np.array(limits))

    def place(value: float) -> float:
        share = (scale.to_analysis(min(max(value, limits[0]), limits[1])) - ends[0]) / np.ptp(ends)
        return round(_MARGIN + (_WIDTH - 2 * _MARGIN) * float(share), 1)

    n_left = len(forest.headings)
    heaviest = max((row.weight for row in rows if row.marker == "square"), default=1.0)
    numbers = wording.results_alike([(r.estimate, r.low, r.high) for r in rows], scale.null)
    body = []
    for row, texts in zip(rows, numbers, strict=True):
        cells = [*map(html_text, row.cells)] or ["&nbsp;"]
        if row.marker == "text":
            kind = "bold" if row.bold else "remark"
            body.append(f'<tr class="{kind}"><td colspan="{n_left + 3}">{cells[0]}</td></tr>')
            continue
        known = not math.isnan(row.low)
        marks = _marks(row, row.weight / heaviest, place, limits) if known else ""
        result = wording.typeset("{} [{}, {}]".format(*texts)) if known else "not estimable"
        shade = {canvas.SECOND: ["check"], canvas.ACCENT: ["informed"]}.get(row.colour, [])
        kinds = " ".join(["bold"] * row.bold + shade)
        body.append(
            f'<tr class="{kinds}"><td colspan="{n_left + 1 - len(cells)}">'
            f'{"</td><td>".join(cells)}</td><td class="panel">{marks}</td><td>{result}</td>'
            f"<td>{html_text(''.join(row.after))}</td></tr>"
        )
    headings = [*forest.headings, "", f"Estimate\n[{wording.percent(forest.level)} CI]", "Weight"]
    head = "".join(f"<th>{'<br>'.join(map(html_text, h.splitlines()))}</th>" for h in headings)
    return "\n".join(
        [
            f'<table class="forest" style="--null:{place(scale.null or 0.0)}px">',
            f"<thead><tr>{head}</tr></thead><tbody>",
            *body,
            f'</tbody><tfoot><tr><td colspan="{n_left}"></td><td class="panel">'
            f'{_axis(forest, place)}</td><td colspan="2"></td></tr></tfoot></table>',
        ]
    )


def _marks(
    row: Row, share: float, place: Callable[[float], float], limits: tuple[float, float]
) -> str:
    low, high, y = place(row.low), place(row.high), _HEIGHT // 2
    centre = place(row.estimate) if limits[0] <= row.estimate <= limits[1] else None
    cut = row.low < limits[0], row.high > limits[1]
    if row.marker == "diamond" and centre is not None and not any(cut):
        shapes = [f'<path d="M{low} {y}L{centre} {y - 5}L{high} {y}L{centre} {y + 5}Z"/>']
    else:
        shapes = [f'<path d="M{low} {y}H{high}"/>']
        if centre is not None and row.marker == "diamond":
            shapes.append(f'<path d="M{centre} {y - 5}l5 5l-5 5l-5 -5Z"/>')
        elif centre is not None:
            half = round(max(5.5 * math.sqrt(share), 1.0), 1)
            shapes.append(
                f'<path d="M{centre} {y}m{-half} {-half}h{2 * half}v{2 * half}h{-2 * half}Z"/>'
            )
        for off, end, inward in zip(cut, (low, high), (5, -5), strict=True):
            shapes += [f'<path d="M{end} {y}l{inward} -2.5v5Z"/>'] * bool(off)
    return _drawing(_HEIGHT, shapes)


def _axis(forest: ForestTable, place: Callable[[float], float]) -> str:
    limits = forest.limits
    shapes = [f'<path d="M{place(limits[0])} 0.5H{place(limits[1])}"/>']
    for tick in canvas.round_ticks(forest.scale, limits, 5):
        x, label = place(tick), html_text(canvas.tick_label(tick))
        shapes.append(f'<path d="M{x} 0v4"/><text x="{x}" y="16">{label}</text>')
    sides = "".join(f"<span>{html_text(text)}</span>" for text in forest.favours or ())
    favours = f'<div class="favours">{sides}</div>' * bool(sides)
    return _drawing(20, shapes) + favours + html_text(forest.axis_label)


def _drawing(height: int, shapes: Sequence[str]) -> str:
    return f'<svg width="{_WIDTH}" height="{height}" aria-hidden="true">{"".join(shapes)}</svg>'
