"""The density of a fit's confidence distribution."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from metaframe.inference.result import Result
from metaframe.report.plots import canvas, density

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


CAPTION = "The confidence density"
_POINTS = 241


def draw(fit: Result, ax: Axes | None, xlim: tuple[float, float] | None = None) -> Figure:
    """The slope of the one-sided p-value on the analysis scale, with the interval shaded."""
    scale = fit.data.scale
    low, high = _bulk(fit)
    margin = 0.3 * (high - low)
    grid = np.linspace(low - margin, high + margin, _POINTS)
    if xlim is None:
        start, stop = scale.to_natural(grid[[0, -1]])
        xlim = float(start), float(stop)
    shown = canvas.check_range(xlim, scale)
    # Differences across a short stretch smooth out the steps of a sampled distribution.
    step = grid[1] - grid[0]
    edges = np.linspace(grid[0] - 5.5 * step, grid[-1] + 5.5 * step, _POINTS + 11)
    masses = np.diff([fit.analysis_pvalue(edge, "greater") for edge in edges])
    window = np.hanning(13)[1:-1]
    heights = np.convolve(masses, window / window.sum(), "valid") / step

    curve = density.Density(
        scale.to_natural(grid),
        heights,
        fit.estimate,
        fit.conf_int(),
        fit.level,
        scale,
        fit.data.measure_label,
        fit.estimand,
    )
    return density.draw(curve, ax, shown)


def _bulk(fit: Result) -> tuple[float, float]:
    """Where nearly all the mass lies; the studies' range if it all lies on one point."""
    low, high = fit.analysis_interval(0.98)
    if low < high:
        return low, high
    y, v = fit.data.study_effects()
    return float(min(low, (y - np.sqrt(v)).min())), float(max(high, (y + np.sqrt(v)).max()))
