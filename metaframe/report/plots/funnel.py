"""The funnel plot, with contours of significance."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import special

from metaframe import wording
from metaframe._typing import Floats
from metaframe.errors import OptionError
from metaframe.options import check_fraction
from metaframe.report.plots import canvas
from metaframe.scales import IDENTITY


def draw(
    subject: Any,
    ax: Axes | None,
    xlim: tuple[float, float] | None = None,
    contours: tuple[float, ...] = (0.1, 0.05, 0.01),
) -> Figure:
    """Each study's estimate against its standard error, for a fit or a trim-and-fill result.

    Shading shows where a study's own two-sided p-value falls below each of `contours`. With
    moderators the residuals are drawn, on the analysis scale.
    """
    if not isinstance(contours, tuple | list):
        raise OptionError("contours must be a list of p-values, such as (0.1, 0.05); () for none.")
    cutoffs = sorted({check_fraction("contours", p) for p in contours}, reverse=True)
    fit, n_filled = getattr(subject, "filled", subject), getattr(subject, "n_missing", 0)
    data = fit.data
    y, errors, scale = data.y, np.sqrt(data.v), data.scale
    label = wording.sentence_case(data.measure_label)
    if data.has_moderators:
        # A table would wait for a permutation fit's intervals.
        found = fit.coefficients if hasattr(fit, "coefficients") else fit.tidy()["estimate"]
        y, centre = y - data.design.matrix @ np.asarray(found), 0.0
        scale, label = IDENTITY, f"Residual {_on_analysis_scale(data)}"
    else:
        centre = fit.analysis_estimate()
    depth = np.linspace(0, 1.08 * errors.max(), 60)
    reach = special.ndtri((1 + fit.level) / 2) * depth
    funnel = [centre - reach, centre + reach] if math.isfinite(centre) else []
    null = [] if scale.null is None else [np.zeros(1)]
    shown = _range(np.concatenate([y, *funnel, *null]), scale)

    figure, ax = canvas.open_axes(ax, 7.0, 4.4)
    edges = shown if xlim is None else canvas.check_range(xlim, scale)
    bands = _shade(ax, cutoffs if null else [], depth, scale, edges)
    for i, side in enumerate(funnel):
        name = None if i else f"{wording.percent(fit.level)} range without\nheterogeneity"
        ax.plot(scale.to_natural(side), depth, color=canvas.ACCENT, lw=0.9, ls=":", label=name)
    if funnel:
        name = "Model" if data.has_moderators else "Filled estimate" if n_filled else "Estimate"
        ax.axvline(scale.to_natural(centre), color=canvas.ACCENT, lw=1.1, label=name)
    x, k = scale.to_natural(y), data.k - n_filled
    size = 5 if data.k <= 300 else 2
    ax.plot(x[:k], errors[:k], "o", color=canvas.INK, ms=size, mew=0, label="Study")
    if n_filled:
        style: dict[str, Any] = {"color": canvas.SECOND, "mfc": "white", "ms": size}
        ax.plot(x[k:], errors[k:], "o", label="Filled study", **style)
    canvas.effect_axis(ax, scale, edges)
    ax.set_ylim(depth[-1], 0)
    ax.set_xlabel(label, **canvas.LITERAL)
    ax.set_ylabel(f"Standard error of the {_on_analysis_scale(data)}", **canvas.LITERAL)
    handles = ax.get_legend_handles_labels()[0][::-1] + bands
    ax.legend(
        handles=handles, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False
    )
    return figure


def _on_analysis_scale(data: Any) -> str:
    scale = data.scale.name
    return data.measure_label if scale == "identity" else f"{scale} {data.measure_label}"


def _range(values: Floats, scale: Any) -> tuple[float, float]:
    margin = 0.06 * np.ptp(values)
    ends = np.array([values.min() - margin, values.max() + margin])
    low, high = scale.to_natural(np.clip(ends, -700, 700) if scale.name == "log" else ends)
    return float(low), float(high)


def _shade(
    ax: Axes, cutoffs: list[float], depth: Floats, scale: Any, edges: tuple[float, float]
) -> list[Patch]:
    """Darken the plot outside each contour, and return the legend's patches."""
    patches = []
    for p, grey in zip(cutoffs, np.linspace(0.93, 0.77, len(cutoffs)), strict=True):
        for sign, edge, clip in ((1, edges[0], np.maximum), (-1, edges[1], np.minimum)):
            contour = scale.to_natural(sign * special.ndtri(p / 2) * depth)
            ax.fill_betweenx(depth, edge, clip(contour, edge), color=str(grey), lw=0, zorder=0)
        patches.append(Patch(color=str(grey), label=f"p < {p:g}"))
    return patches
