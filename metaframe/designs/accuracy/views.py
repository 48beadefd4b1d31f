"""The paired forest plot, the ROC plane, and the report of a test's accuracy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.views.forest_rows import method_words
from metaframe.core.views.summary import fit_page
from metaframe.designs.accuracy.base_fit import AccuracyFit
from metaframe.designs.accuracy.data import CELLS, Tables
from metaframe.designs.accuracy.odds_ratios import FUNNEL, draw_funnel
from metaframe.designs.accuracy.results import Hsroc
from metaframe.designs.accuracy.targets import SIDES, in_group
from metaframe.errors import NotApplicableError, OptionError
from metaframe.report import journal
from metaframe.report.methods import Effect
from metaframe.report.page import Page
from metaframe.report.plots import Plot, canvas, lettering
from metaframe.report.plots.interval_rows import check_size
from metaframe.report.plots.row_layout import page_width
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
_FONT = 8
_LINE = 13
_GAP = 9
_WIDEST_PANEL = 95
_NARROWEST_PANEL = 50
# A line's texts, its two intervals if it has any, and whether it is bold.
Line = tuple[list[str], Any, bool]


def accuracy_plots(fit: AccuracyFit) -> dict[str, Plot]:
    """The paired forests, the ROC plane and the funnel."""
    forest = "Each study's sensitivity and specificity, with exact intervals"
    plane = "The studies and their summary in the ROC plane"
    return {
        "forest": Plot(forest, partial(_draw_forests, fit)),
        "roc": Plot(plane, partial(_draw_roc, fit), in_report=True),
        "funnel": Plot(FUNNEL, partial(draw_funnel, fit)),
    }


def accuracy_page(fit: Any) -> Page:
    """The report, with the curve's parameters where the fit has them."""
    page = fit_page(fit)
    if page.finding is not None and fit.data.groups:
        main = [each for each in page.finding.effects if each.target.label in SIDES]
        remarks = [*page.finding.remarks, *_differences(page.finding.effects, fit)]
        page = replace(page, finding=replace(page.finding, effects=main, remarks=remarks))
    with suppress(NotApplicableError):
        curve = fit.hsroc()
        tables = page.tables
        return replace(
            page,
            supplements=[*page.supplements, curve],
            tables=lambda: tables() | {"HSROC": curve.tidy()},
        )
    return page


def _differences(effects: Sequence[Effect], fit: Fit) -> list[str]:
    """A sentence for each difference between two tests."""
    interval = f"{wording.percent(fit.level)} {wording.interval_name(fit.guarantee)}"
    sentences = []
    for effect in effects:
        if effect.target.label.startswith("difference in"):
            estimate, low, high = journal.numbers(effect.limits, effect.target.null)
            sentences.append(
                f"The {effect.target.name} was {estimate} ({interval} {low} to {high})."
            )
    return sentences


def _text(estimate: float, low: float, high: float) -> str:
    return "no people" if math.isnan(estimate) else f"{estimate:.2f} [{low:.2f}, {high:.2f}]"


def study_lines(table: pd.DataFrame) -> list[Line]:
    """A line for each row of a `study_table`."""
    numbers = table.iloc[:, -6:].to_numpy().reshape(-1, 2, 3)
    rows = zip(table["study"], table[list(CELLS)].to_numpy(), numbers, strict=True)
    return [
        ([one_line(study), *map(str, cells), *(_text(*side) for side in own)], own, False)
        for study, cells, own in rows
    ]


def summary_line(fit: Fit, names: Sequence[str], cells: list[str]) -> Line:
    """The line of two targets, a sensitivity and a specificity."""
    pooled = np.array([[fit[name].estimate, *fit[name].conf_int()] for name in names])
    return [*cells, *(_text(*side) for side in pooled)], pooled, True


def _draw_forests(
    fit: AccuracyFit, ax: Axes | None, title: str | None = None, risk_of_bias: Any = None
) -> Figure:
    """`risk_of_bias` comes with a report, which shows it as bars."""
    table = fit.study_table()
    lines = [] if fit.data.groups else study_lines(table)
    for group, members in fit.data.groups.items():
        if group:
            lines.append(([one_line(group)], None, True))
        totals = ["Summary", *map(str, table.loc[members, list(CELLS)].sum())]
        lines += study_lines(table[members])
        lines.append(summary_line(fit, [in_group(side, group) for side in SIDES], totals))
    return draw_paired(fit, lines, ax, title)


def draw_paired(fit: Fit, body: list[Line], ax: Axes | None, title: str | None) -> Figure:
    """The forests of sensitivity and specificity side by side, drawn in points."""
    from matplotlib.font_manager import FontProperties

    check_size(len(body))
    if ax is not None:
        raise OptionError("The paired forest plot makes a figure of its own. Leave ax= out.")
    level = f"[{wording.percent(fit.level)} {wording.interval_name(fit.guarantee)}]"
    header = ["Study", *map(str.upper, CELLS), *(f"{side.capitalize()} {level}" for side in SIDES)]
    lines = [(header, None, True), *body]
    font = lettering.with_fallbacks(FontProperties(weight="bold"), [each[0][0] for each in lines])
    face = lettering.face_of(font)
    widths = [max(face.width(c[j]) for c, *_ in lines if j < len(c)) * _FONT for j in range(7)]
    panel: float = _WIDEST_PANEL
    if page_width():
        panel = float(
            np.clip((72 * page_width() - sum(widths) - 10 * _GAP) / 2, _NARROWEST_PANEL, panel)
        )
    # Sensitivity's panel stands between the two columns of numbers.
    ends = np.cumsum(np.array(widths) + _GAP + np.r_[np.zeros(6), panel + _GAP])
    starts = ends[5:] + _GAP
    top = _LINE * (2.5 if title else 1)
    width = starts[1] + panel + _GAP
    bottom = top + _LINE * (len(lines) - 0.3)
    figure = canvas.new_figure(width / 72, (bottom + 3 * _LINE) / 72)
    ax = figure.add_axes((0, 0, 1, 1), xticks=[], yticks=[], frame_on=False)
    ax.set(xlim=(0, width), ylim=(bottom + 3 * _LINE, 0))
    write: Any = partial(ax.text, va="center", fontsize=_FONT, **canvas.LITERAL)
    write(_GAP, _LINE, one_line(title or ""), weight="bold")
    write(_GAP, bottom + 2.1 * _LINE, method_words(fit))
    ax.plot([_GAP, width - _GAP], [top + _LINE / 2] * 2, color=canvas.INK, lw=0.6)
    for i, (cells, limits, bold) in enumerate(lines):
        y = top + i * _LINE
        weight = "bold" if bold else "normal"
        write(_GAP, y, cells[0], weight=weight)
        for end, cell in zip(ends[1:], cells[1:], strict=False):
            write(end, y, cell, ha="right", weight=weight)
        for centre, low, high in () if limits is None else starts[:, None] + panel * limits:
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
        ax.plot([start, start + panel], [bottom] * 2, color=canvas.INK, lw=0.6)
        for tick in (0, 0.5, 1):
            x = start + tick * panel
            ax.plot([x, x], [top + _LINE / 2, bottom + 2], color="#cccccc", lw=0.5, zorder=0)
            write(x, bottom + 0.7 * _LINE, f"{tick:g}", ha="center")
    edges = [top + _LINE * (i + 0.5) for i in range(len(lines) - 1)]
    breaks = canvas.RowBreaks(edges[0] + 1, edges[1:], bottom - 1, bottom + 1.4 * _LINE)
    canvas.allow_pages(figure, breaks)
    return figure


def _draw_roc(fit: AccuracyFit, ax: Axes | None, title: str | None = None) -> Figure:
    """A study's area follows its size, and a line joins the tables of one study."""
    data = fit.data
    figure, ax = canvas.open_axes(ax, 7.2, 4.9)
    both = (data.sizes > 0).all(axis=1)
    seen = data.right / np.maximum(data.sizes, 1)
    areas = 12 + 130 * data.sizes.sum(axis=1) / data.sizes.sum(axis=1).max()
    join_tables(ax, data, "One study's tables")
    curve = None
    with suppress(NotApplicableError):
        curve = fit.hsroc()
    groups = data.groups or {"": np.asarray(both)}
    for i, (group, members) in enumerate(groups.items()):
        own = members & both
        ax.scatter(
            seen[own, 1],
            seen[own, 0],
            areas[own],
            marker=_MARKERS[i],
            label=one_line(group) or "Study",
            clip_on=False,
            facecolors="none",
            edgecolors=_COLOURS[i],
            alpha=0.6,
        )
        if data.groups:
            _draw_summary(fit, ax, group, i)
        if curve is not None and own.any():
            name = "Summary curve"
            if curve.method != fit.method_name:
                name += "\n" + canvas.wrapped(f"({curve.method})", 130)
            line = _curve_points(curve, group, data.right[own, 1], data.sizes[own, 1])
            ax.plot(*line, "--", color=_COLOURS[i], lw=1.5, label=_once(name, i))
    finish_plane(ax, title, int((~both).sum()))
    return figure


def _once(name: str, group: int) -> str:
    """A legend's entry, which the first group gives for all."""
    return name if group == 0 else ""


def _draw_summary(fit: AccuracyFit, ax: Axes, group: str, i: int) -> None:
    centre = [fit[in_group(side, group)].estimate for side in SIDES[::-1]]
    ax.plot(*centre, _MARKERS[i], color=_COLOURS[i], ms=7, clip_on=False, label=_once("Summary", i))
    regions = [(False, "-", "credible" if fit.guarantee == wording.BAYESIAN else "confidence")]
    if fit.estimand == Estimand.TYPICAL_ACCURACY:
        regions.append((True, ":", "prediction"))
    for new_study, dashes, kind in regions:
        outline = special.expit(fit.region(fit.data.group_rows[group], new_study))
        name = _once(f"{wording.percent(fit.level)} {kind} region", i)
        ax.plot(*outline[:, ::-1].T, dashes, color=_COLOURS[i], lw=1.1, label=name)


def _curve_points(curve: Hsroc, group: str, cleared: Floats, n: Floats) -> tuple[Floats, Floats]:
    """The curve, over only the specificities that were seen."""
    # A study with no false positive stands at half of one, or the curve would fall to 0.
    span = np.clip(cleared, 0.5, n - 0.5) / n
    x = np.linspace(span.min(), span.max(), 400)
    ratio = math.exp(-curve[in_group("beta", group)])
    logits = curve[in_group("Lambda", group)] * math.sqrt(ratio) - special.logit(x) * ratio
    return x, special.expit(logits)


def join_tables(ax: Axes, data: Tables, name: str) -> None:
    """Draw a thin line through the tables of each study that has several."""
    rows = np.flatnonzero((data.sizes > 0).all(axis=1))
    seen = data.right[rows] / data.sizes[rows]
    order = np.lexsort((-seen[:, 0], seen[:, 1], data.studies[rows]))
    breaks = np.flatnonzero(np.diff(data.studies[rows][order])) + 1
    if len(breaks) + 1 < len(rows):
        path = np.insert(seen[order], breaks, math.nan, axis=0)
        ax.plot(path[:, 1], path[:, 0], color=canvas.MUTED, lw=0.7, zorder=1, label=name)


def finish_plane(ax: Axes, title: str | None, n_absent: int) -> None:
    """Give the ROC plane its diagonal, axes and legend, and say how many tables it lacks."""
    ax.plot([1, 0], [0, 1], color="#cccccc", lw=0.7, zorder=0)
    ax.set(
        xlim=(1.01, 0), ylim=(0, 1.01), xlabel="Specificity", ylabel="Sensitivity", aspect="equal"
    )
    ax.set_title(title or "", **canvas.LITERAL)
    legend = ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    for text in legend.get_texts():
        text.set(**canvas.LITERAL)
    if n_absent:
        absent = f"Not drawn, with one side only:\n{wording.count(n_absent, 'table', 'tables')}"
        ax.text(1.04, 0, absent, transform=ax.transAxes, fontsize=8)
