"""Plots of a fit's test: its p-value function, and its permutation distribution."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from metaframe._support import wording
from metaframe._support.options import check_whole
from metaframe._support.types import Floats
from metaframe.core.fit import Fit
from metaframe.report.plots import Plot, canvas
from metaframe.report.plots.curves import PvalueCurve, draw_pvalues
from metaframe.report.plots.distributions import draw_permutation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CAPTION = "The p-value against the null value that is tested"


def draw(
    fit: Fit, ax: Axes | None, xlim: tuple[float, float] | None = None, points: int | None = None
) -> Figure:
    """The two-sided p-value against the null value, with the confidence limits marked."""
    points = fit.pvalue_points if points is None else points
    check_whole("points", points, 2, 100_000)
    scale, limits = fit.data.scale, fit.conf_int()
    shown = _default_range(fit, limits) if xlim is None else canvas.check_range(xlim, scale)
    grid = (np.geomspace if scale.name == "log" else np.linspace)(*shown, points)
    nulls: Floats = np.sort(np.append(grid, [*limits, fit.estimate]))
    nulls = nulls[(nulls >= shown[0]) & (nulls <= shown[1])]
    nulls = nulls[(nulls > scale.bounds[0]) & (nulls < scale.bounds[1])]

    pvalues, title = [fit.pvalue(null) for null in nulls], fit.method_name
    curve = PvalueCurve(
        nulls,
        pvalues,
        limits,
        fit.level,
        scale,
        fit.data.measure_label,
        title,
        wording.interval_name(fit.guarantee),
    )
    return draw_pvalues(curve, ax, shown)


def _default_range(fit: Fit, limits: tuple[float, float]) -> tuple[float, float]:
    """Somewhat beyond the limits, or beyond the studies where a limit is infinite."""
    scale = fit.data.scale
    low, high = scale.to_analysis(np.array(limits))
    if not (math.isfinite(high - low) and low < high):
        y, v = fit.data.study_effects()
        ends = np.concatenate([y - np.sqrt(v), y + np.sqrt(v), [low, high]])
        low, high = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    margin = 0.35 * (high - low)
    ends = np.array([low - margin, high + margin])
    start, stop = scale.to_natural(np.clip(ends, -700, 700) if scale.name == "log" else ends)
    return float(start), float(stop)


def permutation_plot(
    distribution: Callable[[float | None], Floats], observed: Callable[[float | None], float]
) -> Plot:
    """The plot, from the permuted statistics and the observed one as functions of the null."""

    def draw(ax: Axes | None, null: float | None = None) -> Figure:
        return draw_permutation(distribution(null), observed(null), null, ax)

    return Plot("The permutation distribution of the test statistic", draw)
