"""The paired forest plot, the ROC plane, and the report of a test's accuracy."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from metaframe._support import wording
from metaframe.core.estimands import Estimand
from metaframe.core.views.forest_rows import method_words
from metaframe.core.views.summary import fit_page
from metaframe.designs.accuracy.data import CELLS, SIDES, in_group
from metaframe.errors import NotApplicableError, OptionError
from metaframe.report.page import Page
from metaframe.report.plots import Plot, canvas, lettering
from metaframe.report.plots.interval_rows import check_size
from metaframe.report.text import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = (
    canvas.ACCENT,
    canvas.SECOND,
    "#2a7f62",
    "#7b3f98",
    "#8c6d1f",
    "#b03060",
    "#333",
    "#089",
)
_MARKERS = "os^Dv<>P"
# In points: the type, a line, the gap between columns, and a panel's width.
_FONT, _LINE, _GAP, _PANEL = 8, 13, 9, 95
Line = tuple[list[str], Any, bool]


def accuracy_plots(fit: Any) -> dict[str, Plot]:
    """Both plots."""
    forest = "Each study's sensitivity and specificity, with exact intervals"
    return {
        "forest": Plot(forest, partial(_draw_forests, fit)),
        "roc": Plot("The studies and their summary in the ROC plane", partial(_draw_roc, fit)),
    }


def accuracy_page(fit: Any) -> Page:
    """The report, with the curve's parameters where the fit has them."""
    page = fit_page(fit)
    if page.finding is not None and fit.data.groups:
        main = [each for each in page.finding.effects if each.target.label in SIDES]
        page = replace(page, finding=replace(page.finding, effects=main))
    with suppress(NotApplicableError):
        curve, tables = fit.hsroc(), page.tables
        return replace(page, extras=[curve], tables=lambda: tables() | {"HSROC": curve.tidy()})
    return page


def _text(estimate: float, low: float, high: float) -> str:
    return "no people" if math.isnan(estimate) else f"{estimate:.2f} [{low:.2f}, {high:.2f}]"


def _lines(fit: Any) -> list[Line]:
    """Each line's texts, its two intervals if it has any, and whether it is bold."""
    data, table = fit.data, fit.study_table()
    numbers = table.iloc[:, 5:].to_numpy().reshape(-1, 2, 3)
    lines: list[Line] = []
    for group, members in (data.groups or {"": np.ones(data.k, dtype=bool)}).items():
        lines += [([one_line(group)], None, True)] * bool(group)
        for i in np.flatnonzero(members):
            cells = [one_line(data.labels[i]), *(f"{n:.0f}" for n in data.cells[i])]
            lines.append(([*cells, *(_text(*side) for side in numbers[i])], numbers[i], False))
        if data.groups:
            ones = [fit[in_group(side, group)] for side in SIDES]
            pooled = np.array([[one.estimate, *one.conf_int()] for one in ones])
            cells = ["Summary", *data.total_cells(np.flatnonzero(members))]
            lines.append(([*cells, *(_text(*side) for side in pooled)], pooled, True))
    return lines


def _draw_forests(
    fit: Any, ax: Axes | None, title: str | None = None, risk_of_bias: Any = None
) -> Figure:
    """Drawn in points. `risk_of_bias` comes with a report, which shows it as bars."""
    from matplotlib.font_manager import FontProperties

    check_size(fit.data.k)
    if ax is not None:
        raise OptionError("The paired forest plot makes a figure of its own. Leave ax= out.")
    level = f"[{wording.percent(fit.level)} {wording.interval_name(fit.guarantee)}]"
    header = ["Study", *map(str.upper, CELLS), *(f"{side.capitalize()} {level}" for side in SIDES)]
    lines = [(header, None, True), *_lines(fit)]
    font = lettering.with_fallbacks(FontProperties(weight="bold"), [each[0][0] for each in lines])
    face = lettering.face_of(font)
    widths = [max(face.width(c[j]) for c, *_ in lines if j < len(c)) * _FONT for j in range(7)]
    # Sensitivity's panel stands between the two columns of numbers.
    ends = np.cumsum(np.array(widths) + _GAP + np.r_[np.zeros(6), _PANEL + _GAP])
    starts, top = ends[5:] + _GAP, _LINE * (1 + 1.5 * bool(title))
    width, bottom = starts[1] + _PANEL + _GAP, top + _LINE * (len(lines) - 0.3)
    figure = canvas.new_figure(width / 72, (bottom + 3 * _LINE) / 72)
    ax = figure.add_axes((0, 0, 1, 1), xticks=[], yticks=[], frame_on=False)
    ax.set(xlim=(0, width), ylim=(bottom + 3 * _LINE, 0))
    write: Any = partial(ax.text, va="center", fontsize=_FONT, **canvas.LITERAL)
    write(_GAP, _LINE, one_line(title or ""), weight="bold")
    write(_GAP, bottom + 2.1 * _LINE, method_words(fit))
    ax.plot([_GAP, width - _GAP], [top + _LINE / 2] * 2, color=canvas.INK, lw=0.6)
    for i, (cells, limits, bold) in enumerate(lines):
        y, weight = top + i * _LINE, "bold" if bold else "normal"
        write(_GAP, y, cells[0], weight=weight)
        for end, cell in zip(ends[1:], cells[1:], strict=False):
            write(end, y, cell, ha="right", weight=weight)
        for centre, low, high in () if limits is None else starts[:, None] + _PANEL * limits:
            if bold:
                ax.fill(
                    [low, centre, high, centre], [y, y - 4, y, y + 4], color=canvas.ACCENT, lw=0.5
                )
            else:
                ax.plot(
                    [low, centre, high],
                    [y] * 3,
                    "s-",
                    color=canvas.INK,
                    lw=0.8,
                    ms=3,
                    markevery=[1],
                )
    for start in starts:
        ax.plot([start, start + _PANEL], [bottom] * 2, color=canvas.INK, lw=0.6)
        for tick in (0, 0.5, 1):
            x = start + tick * _PANEL
            ax.plot([x, x], [top + _LINE / 2, bottom + 2], color="#cccccc", lw=0.5, zorder=0)
            write(x, bottom + 0.7 * _LINE, f"{tick:g}", ha="center")
    return figure


def _draw_roc(fit: Any, ax: Axes | None, title: str | None = None) -> Figure:
    """A study's area follows its size. The curve spans only the specificities that were seen."""
    data, level = fit.data, wording.percent(fit.level)
    figure, ax = canvas.open_axes(ax, 7.2, 4.9)
    both = (data.sizes > 0).all(axis=1)
    seen, areas = data.right / np.maximum(data.sizes, 1), data.sizes.sum(axis=1)
    curve = None
    with suppress(NotApplicableError):
        curve = fit.hsroc()
    groups = data.groups or {"": both}
    for (group, members), colour, marker in zip(groups.items(), _COLOURS, _MARKERS, strict=False):
        own = members & both
        style: dict[str, Any] = {"facecolors": "none", "edgecolors": colour, "alpha": 0.6}
        sizes, name = 12 + 130 * areas[own] / areas.max(), one_line(group) or "Study"
        ax.scatter(
            seen[own, 1], seen[own, 0], sizes, marker=marker, label=name, clip_on=False, **style
        )
        if not data.groups:
            continue
        first = members is next(iter(groups.values()))
        centre = [fit[in_group(side, group)].estimate for side in SIDES[::-1]]
        ax.plot(*centre, marker, color=colour, ms=7, clip_on=False, label="Summary" * first)
        belief = "credible" if fit.guarantee == wording.BAYESIAN else "confidence"
        for new_study, dashes, kind in ((False, "-", belief), (True, ":", "prediction")):
            if not new_study or fit.estimand == Estimand.TYPICAL_ACCURACY:
                outline = special.expit(fit._region(data.design.matrix[members][0], new_study))
                name = f"{level} {kind} region" * first
                ax.plot(*outline[:, ::-1].T, dashes, color=colour, lw=1.1, label=name)
        if curve is not None and own.any():
            # A study with no false positive stands at half of one, or the curve would fall to 0.
            span = np.clip(data.right[own, 1], 0.5, data.sizes[own, 1] - 0.5) / data.sizes[own, 1]
            x, beta = np.linspace(span.min(), span.max(), 400), curve[in_group("beta", group)]
            y = curve[in_group("Lambda", group)] * math.exp(-beta / 2) - special.logit(
                x
            ) * math.exp(-beta)
            ax.plot(x, special.expit(y), "--", color=colour, lw=1.5, label="Summary curve" * first)
    ax.plot([1, 0], [0, 1], color="#cccccc", lw=0.7, zorder=0)
    ax.set(
        xlim=(1.01, 0), ylim=(0, 1.01), xlabel="Specificity", ylabel="Sensitivity", aspect="equal"
    )
    ax.set_title(title or "", **canvas.LITERAL)
    absent = f"Not drawn, with one side only:\n{wording.count(int((~both).sum()))}" * (
        not both.all()
    )
    legend = ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    ax.text(1.04, 0, absent, transform=ax.transAxes, fontsize=8)
    for text in legend.get_texts():
        text.set(**canvas.LITERAL)
    return figure
