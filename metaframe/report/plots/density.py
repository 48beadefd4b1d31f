"""The density of a fit's confidence distribution."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metaframe import wording
from metaframe.inference.fit import Fit
from metaframe.report.plots import canvas

_POINTS = 241


def draw(fit: Fit, ax: Axes | None, xlim: tuple[float, float] | None = None) -> Figure:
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
    density = np.convolve(masses, window / window.sum(), "valid") / step

    figure, ax = canvas.open_axes(ax)
    values, limits = scale.to_natural(grid), fit.conf_int()
    ax.plot(values, density, color=canvas.ACCENT, lw=1.4)
    inside = np.clip(values, *limits)
    label = f"{wording.percent(fit.level)} CI {wording.interval(*limits)}"
    heights = np.interp(inside, values, density)
    ax.fill_between(inside, heights, color=canvas.ACCENT, alpha=0.18, lw=0, label=label)
    label = f"Estimate {wording.number(fit.estimate)}"
    height = np.interp(fit.estimate, values, density)
    ax.plot([fit.estimate] * 2, [0, height], color=canvas.SECOND, lw=1.2, label=label)
    if scale.null is not None:
        ax.plot([scale.null] * 2, [0, density.max()], color=canvas.MUTED, lw=0.8, ls="--")
    canvas.effect_axis(ax, scale, shown)
    ax.set_ylim(0, 1.18 * density.max())
    ax.set_xlabel(wording.sentence_case(fit.data.measure_label), **canvas.LITERAL)
    per = "" if scale.name == "identity" else f" ({scale.name} scale)"
    ax.set_ylabel(f"Confidence density{per}")
    ax.set_title(wording.sentence_case(fit.estimand), size="medium", **canvas.LITERAL)
    ax.legend(loc="upper center", ncols=2, fontsize="small", frameon=False)
    return figure


def _bulk(fit: Fit) -> tuple[float, float]:
    """Where nearly all the mass lies; the studies' range if it all lies on one point."""
    low, high = fit.analysis_interval(0.98)
    if low < high:
        return low, high
    y, v = fit.data.study_effects()
    return float(min(low, (y - np.sqrt(v)).min())), float(max(high, (y + np.sqrt(v)).max()))
