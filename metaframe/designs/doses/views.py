"""The plots of a dose–response fit."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from metaframe._support import wording
from metaframe.core.kind import pvalue_plots
from metaframe.core.strategy import run
from metaframe.core.views import forest, funnel, target_forest
from metaframe.core.views.summary import fit_page
from metaframe.designs.doses.fit import DoseFit, curve_tests
from metaframe.methods.weighted.wald import Wald
from metaframe.report import journal
from metaframe.report.blocks import Statement
from metaframe.report.page import Page
from metaframe.report.plots import Plot, canvas
from metaframe.report.text import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 80


def dose_plots(fit: DoseFit) -> dict[str, Plot]:
    """The forest, the curve and the funnel of the studies' slopes."""
    first = Plot(target_forest.CAPTION, partial(target_forest.draw, fit))
    if fit.data.has_one_target:
        slopes = partial(forest.draw, fit, xlabel=wording.sentence_case(fit.data.slope_in_words))
        first = Plot("Each study's own slope, and the pooled one", slopes)
    caption = "The dose–response curve and its band, over the studies' results"
    return {
        "forest": first,
        "curve": Plot(caption, partial(_draw_curve, fit), in_report=True),
        "funnel": Plot(funnel.CAPTION, partial(_draw_funnel, fit)),
        **pvalue_plots(fit),
    }


def dose_page(fit: DoseFit) -> Page:
    """The report, whose results give a curve's tests."""
    page = fit_page(fit)
    if page.finding is None or not curve_tests(fit):
        return page
    tests = [f"{name}: {journal.round_p_clauses(test)}." for name, test in curve_tests(fit)]
    how = Statement("We tested for non-linearity by a joint test of all terms but the linear one.")
    return replace(
        page,
        finding=replace(page.finding, remarks=[*page.finding.remarks, *tests]),
        statements=[*page.statements, how],
    )


def _draw_funnel(
    fit: DoseFit,
    ax: Axes | None,
    xlim: tuple[float, float] | None = None,
    contours: tuple[float, ...] = (0.1, 0.05, 0.01),
) -> Figure:
    slopes = run(Wald(), fit.data.slopes(), fit.level)
    figure = funnel.draw(slopes, 0, ax, xlim, contours)
    on_scale = ", on the log scale" if fit.data.scale.name == "log" else ""
    (ax or figure.axes[0]).set_ylabel(f"Standard error of the slope{on_scale}")
    return figure


def _draw_curve(
    fit: DoseFit,
    ax: Axes | None,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
) -> Figure:
    """Each study's points are moved together, so that its reference lies on the curve."""
    data = fit.data
    curve = data.curve
    natural = data.scale.to_natural
    figure, ax = canvas.open_axes(ax)
    grid = np.union1d(np.linspace(data.doses.min(), data.doses.max(), _POINTS), [curve.reference])
    band = np.zeros((len(grid), 3))
    for i, contrast in enumerate(curve.between(grid, curve.reference)):
        if contrast.any():
            test = fit.target_test(replace(data.slope, contrast=contrast))
            band[i] = test.estimate, *test.interval(fit.level)
    name = f"{wording.percent(fit.level)} CI, at each dose"
    ax.fill_between(
        grid, *natural(band[:, 1:].T), color=canvas.ACCENT, alpha=0.18, lw=0, label=name
    )
    ax.plot(grid, natural(band[:, 0]), color=canvas.ACCENT, lw=1.8, label="Mean curve", zorder=3)
    ax.axhline(natural(0.0), color=canvas.MUTED, lw=0.7, zorder=0)
    fitted = curve.between(data.doses, curve.reference) @ fit.solution.coefficients
    heights = fitted[data.references] + data.contrasts.y
    compared = ~data.is_reference
    precisions = 1 / data.contrasts.variances[compared]
    ax.scatter(
        data.doses[compared],
        natural(heights[compared]),
        12 + 130 * precisions / precisions.max(),
        facecolors="none",
        edgecolors=canvas.INK,
        alpha=0.6,
        label="A study's dose",
    )
    bases = data.doses[~compared], natural(heights[~compared])
    ax.plot(*bases, "+", color=canvas.SECOND, zorder=4, label="Its reference")
    # With two or three studies the band can be so wide as to flatten the points.
    reach = np.ptp(np.r_[heights, band[:, 0]]) or 1.0
    shown = np.r_[heights, band.clip(heights.min() - reach, heights.max() + reach).ravel()]
    low, high = natural(np.array([shown.min() - reach / 20, shown.max() + reach / 20]))
    canvas.effect_axis(ax, data.scale, (float(low), float(high)), "y")
    against = f"{wording.sentence_case(data.measure_label)}, against {curve.reference:.4g}"
    ax.set_xlabel(one_line(xlabel or data.name), **canvas.LITERAL)
    ax.set_ylabel(one_line(ylabel or against), **canvas.LITERAL)
    ax.set_title(title or "", **canvas.LITERAL)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    return figure
