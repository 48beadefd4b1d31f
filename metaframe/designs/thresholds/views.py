"""The plots of a test at several cut-offs."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from metaframe._support import wording
from metaframe.core.views.summary import fit_page
from metaframe.data.scales import IDENTITY, LOG
from metaframe.designs.accuracy import views
from metaframe.designs.accuracy.ellipses import confidence_region
from metaframe.designs.accuracy.odds_ratios import FUNNEL, draw_funnel
from metaframe.designs.accuracy.targets import SIDES, both_sides
from metaframe.designs.thresholds.data import AREA
from metaframe.designs.thresholds.fit import ThresholdFit
from metaframe.report.page import Page
from metaframe.report.plots import Plot, canvas
from metaframe.report.text import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 50


def threshold_plots(fit: ThresholdFit) -> dict[str, Plot]:
    """The paired forests, both sides against the cut-off, the ROC plane and the funnel."""
    forest = f"Each study at its cut-off nearest to {fit.data.shown[0]:.6g}, with exact intervals"
    curves = "Sensitivity and specificity against the cut-off, over the studies' own"
    return {
        "forest": Plot(forest, partial(_draw_forests, fit)),
        "curve": Plot(curves, partial(_draw_curves, fit), in_report=True),
        "roc": Plot("The studies and the summary ROC curve", partial(_draw_roc, fit), True),
        "funnel": Plot(FUNNEL, partial(draw_funnel, fit)),
    }


def threshold_page(fit: ThresholdFit) -> Page:
    """The report, with the best cut-off."""
    page = fit_page(fit)
    best = fit.best_threshold()
    return replace(page, extras=[best], tables=lambda: page.tables() | {"Cut-off": best.tidy()})


def _draw_forests(
    fit: ThresholdFit, ax: Axes | None, title: str | None = None, risk_of_bias: Any = None
) -> Figure:
    data = fit.data
    table = fit.study_table()
    table["study"] += [f", at {cut:.6g}" for cut in data.cuts]
    lines = views.study_lines(table.iloc[data.nearest_tables(data.shown[0])])
    heading = f"Summary, at {data.shown[0]:.6g}"
    lines.append(views.summary_line(fit, fit.targets[:2], [heading, "", "", "", ""]))
    return views.draw_paired(fit, lines, ax, title)


def _draw_curves(
    fit: ThresholdFit, ax: Axes | None, title: str | None = None, xlabel: str | None = None
) -> Figure:
    data = fit.data
    figure, ax = canvas.open_axes(ax, 7.2, 4.4)
    scores = np.linspace(data.marker.score_range[0], data.marker.score_range[1], _POINTS)
    cuts = data.marker.cuts(scores)
    breaks = np.flatnonzero(np.diff(data.studies)) + 1
    seen = data.right / np.where(data.sizes > 0, data.sizes, math.nan)
    paths = np.insert(np.column_stack([data.cuts, seen]), breaks, math.nan, axis=0)
    for side, colour in enumerate((canvas.ACCENT, canvas.SECOND)):
        tests = [fit.target_test(data.effects_at(np.array([1, z]), "")[side]) for z in scores]
        band = special.expit([[test.estimate, *test.interval(fit.level)] for test in tests])
        ax.plot(paths[:, 0], paths[:, side + 1], ".-", color=colour, lw=0.5, ms=3, alpha=0.4)
        ax.fill_between(cuts, band[:, 1], band[:, 2], color=colour, alpha=0.2, lw=0)
        name = f"{SIDES[side].capitalize()}, {wording.percent(fit.level)} CI"
        ax.plot(cuts, band[:, 0], ("-", "--")[side], color=colour, lw=2, label=name)
    ax.axvline(fit.best_threshold().estimate, color=canvas.INK, ls=":", lw=1, label="Best cut-off")
    canvas.effect_axis(ax, LOG if data.marker.is_log else IDENTITY, (cuts.min(), cuts.max()))
    ax.set(ylim=(0, 1.01), ylabel="Share classed correctly")
    ax.set_xlabel(one_line(xlabel or data.column.text), **canvas.LITERAL)
    ax.set_title(title or "", **canvas.LITERAL)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    return figure


def _draw_roc(fit: ThresholdFit, ax: Axes | None, title: str | None = None) -> Figure:
    """The curve is solid over the cut-offs that were studied, and dotted beyond."""
    data = fit.data
    figure, ax = canvas.open_axes(ax, 7.2, 4.9)
    both = (data.sizes > 0).all(axis=1)
    seen = data.right[both] / data.sizes[both]
    views.join_tables(ax, data, "One study's cut-offs")
    ax.plot(seen[:, 1], seen[:, 0], "o", color=canvas.MUTED, ms=2.5, clip_on=False)
    lines = fit.coefficients.reshape(2, 2)
    low, high = data.marker.score_range
    beyond = 10 / abs(lines[:, 1]).min()
    for ends, dashes, name in (
        ((low, high), "-", f"Summary curve, area {fit[AREA].estimate:.2f}"),
        ((low - beyond, high + beyond), ":", "Beyond those studied"),
    ):
        curve = special.expit(lines[:, :1] + lines[:, 1:] * np.linspace(ends[0], ends[1], 400))
        ax.plot(curve[1], curve[0], dashes, color=canvas.ACCENT, lw=1.8, label=name)
    best = fit.best_threshold().estimate
    rows = both_sides(data.marker.rows(np.array([best]))[0])
    point = special.expit(rows @ fit.coefficients)
    ax.plot(point[1], point[0], "D", color=canvas.SECOND, label=f"Best cut-off, {best:.3g}")
    outline = special.expit(confidence_region(fit.uncertainty, rows, fit.level))
    name = f"Its {wording.percent(fit.level)} confidence region"
    ax.plot(outline[:, 1], outline[:, 0], color=canvas.SECOND, lw=1.1, label=name)
    views.finish_plane(ax, title, int((~both).sum()))
    return figure
