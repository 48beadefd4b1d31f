"""Curves of a p-value, an interval or its coverage against what is assumed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.data.scales import Scale
from metaframe.report.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class PvalueCurve:
    """P-values at some null values, with the interval, on the natural scale."""

    nulls: Floats
    pvalues: list[float]
    limits: tuple[float, float]
    level: float
    scale: Scale
    measure: str
    title: str
    interval_name: str = "CI"


def draw_pvalues(curve: PvalueCurve, ax: Axes | None, shown: tuple[float, float]) -> Figure:
    """The curve over the range `shown`, with the confidence limits marked."""
    scale, limits, alpha = curve.scale, curve.limits, 1 - curve.level
    figure, ax = canvas.open_axes(ax)
    ax.plot(curve.nulls, curve.pvalues, color=canvas.ACCENT, lw=1.4)
    ax.axhline(alpha, color=canvas.MUTED, lw=0.8, ls=":", label=f"p = {alpha:.6g}")
    marked = [limit for limit in limits if shown[0] <= limit <= shown[1]]
    label = canvas.interval_label(limits, curve.level, scale, curve.interval_name)
    ax.plot(marked, [alpha] * len(marked), "o", color=canvas.SECOND, ms=5, label=label)
    for limit in marked:
        ax.axvline(limit, color=canvas.SECOND, lw=0.8, ls="--")
    canvas.effect_axis(ax, scale, shown)
    ax.set_ylim(0, 1.16)
    ax.set_yticks(np.linspace(0, 1, 6))
    ax.set_xlabel(f"Null value: {curve.measure}", **canvas.LITERAL)
    bayesian = curve.interval_name == "CrI"
    ax.set_ylabel("Twice the smaller posterior tail" if bayesian else "Two-sided p-value")
    ax.set_title(canvas.wrapped(curve.title, 380), size="medium", **canvas.LITERAL)
    ax.legend(loc="upper center", ncols=2, fontsize="small", framealpha=1, edgecolor="none")
    return figure


DELTAS = np.linspace(-1, 1, 41)


class Line(NamedTuple):
    """A null range, and its p-value at each of `DELTAS`."""

    lower: float
    upper: float
    pvalues: Sequence[float]


def draw_interval_nulls(lines: Sequence[Line], gamma: float, ax: Axes | None) -> Figure:
    """A line for each null, with the incoherent values of δ shaded."""
    figure, ax = canvas.open_axes(ax)
    colours, styles = cycle((canvas.ACCENT, canvas.SECOND, canvas.INK)), ("-", "--", "-.", ":")
    for (lower, upper, pvalues), colour, style in zip(lines, colours, cycle(styles), strict=False):
        ax.plot(DELTAS, pvalues, style, color=colour, label=f"{lower:g} to {upper:g}")
    low, high = ax.get_ylim()
    if low <= gamma <= high:
        ax.axhline(gamma, color=canvas.MUTED, lw=0.8, ls=":", label=f"γ = {gamma:g}")
    ax.axvspan(-1, 0, color=canvas.MUTED, alpha=0.12, lw=0)
    for centre, text in ((0.25, "not coherent"), (0.75, "coherent")):
        ax.text(centre, 0.98, text, transform=ax.transAxes, ha="center", va="top", size="small")
    ax.set(xlim=(-1, 1), ylim=(low, high + 0.08 * (high - low)), xticks=np.linspace(-1, 1, 5))
    ax.set(xlabel="δ", ylabel="p-value")
    ax.legend(
        title="Null range",
        fontsize="small",
        title_fontsize="small",
        frameon=False,
        loc="best",
        bbox_to_anchor=(0, 0, 1, 0.92),  # clear of the two captions
    )
    return figure


@dataclass(frozen=True)
class TauBands:
    """Limits on the analysis scale, a row per value of `tau`, beside one fit's own."""

    tau: Floats
    bounded: Floats
    known: Floats | None
    own: tuple[float, float]
    method: str
    contradicted_below: float
    level: float
    scale: Scale
    measure: str
    tipping: float
    prior: tuple[str, Floats, Floats] | None
    prior_beyond: float


def draw_tau_bands(plot: TauBands, ax: Axes | None) -> Figure:
    """The bands over τ, with the fit's limits ruled across them."""
    figure, ax = canvas.open_axes(ax, 7.0, 4.8)
    tau, scale, natural = plot.tau, plot.scale, plot.scale.to_natural
    label = "τ is at most this"
    finite = np.append(plot.bounded, plot.own)
    finite = finite[np.isfinite(finite)]
    bounded = np.clip(plot.bounded, *(finite.mean() + 5 * np.ptp(finite) * np.array([-1, 1])))
    ax.fill_between(tau, *natural(bounded).T, color=canvas.ACCENT, alpha=0.2, lw=0, label=label)
    ax.plot(tau, natural(bounded), color=canvas.ACCENT, lw=1.2)
    if plot.known is not None:
        known = ax.plot(tau, natural(plot.known), color=canvas.INK, lw=1, ls=":")
        known[0].set_label("τ is known to be this")
    own = [ax.axhline(end, color=canvas.SECOND, lw=1.2, ls="--") for end in natural(plot.own)]
    own[0].set_label(f"This fit: {plot.method}")
    if plot.contradicted_below > 0:
        span = ax.axvspan(0, plot.contradicted_below, label="Too small for these data")
        span.set(fc="none", ec=canvas.MUTED, lw=0, hatch="///", alpha=0.6)
    ends = finite
    if scale.null is not None:
        ax.axhline(scale.null, color=canvas.MUTED, lw=0.8)
        ends = np.append(ends, scale.to_analysis(scale.null))
    shown = np.array([ends.min(), ends.max()]) + 0.06 * np.ptp(ends) * np.array([-1, 1])
    if plot.prior is not None:
        # The prior takes the lowest fifth of the panel, below every interval.
        name, points, density = plot.prior
        shown[0] -= 0.28 * np.ptp(shown)
        heights = 0.2 * density / density.max()
        style = {"transform": ax.get_xaxis_transform(), "color": canvas.MUTED, "alpha": 0.45}
        ax.fill_between(points, heights, lw=0, label=f"{name} for τ", **style)  # type: ignore[arg-type]
    if tau[0] < plot.tipping < tau[-1]:
        label = f"Tipping τ = {wording.number(plot.tipping, 2)}"
        if plot.prior is not None:
            label += f"; {plot.prior_beyond:.0%} of the prior is beyond"
        ax.axvline(plot.tipping, color=canvas.INK, lw=1.2, label=label)
    low, high = natural(np.clip(shown, -700, 700) if scale.name == "log" else shown)
    canvas.effect_axis(ax, scale, (float(low), float(high)), "y")
    ax.set_xlim(tau[0], tau[-1])
    units = "" if scale.name == "identity" else f" on the {scale.name} scale"
    ax.set_xlabel(f"Assumed τ, the SD of the true effects{units}")
    measure = wording.sentence_case(plot.measure)
    ax.set_ylabel(f"{measure}, {wording.percent(plot.level)} CI", **canvas.LITERAL)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize="small", frameon=False)
    return figure


_STYLES = (":", "-", "--", "-.")


@dataclass(frozen=True)
class CoverageCurves:
    """`table` has the columns value and coverage, then the excess for each δ."""

    table: pd.DataFrame
    estimate: float
    level: float
    scale: Scale
    measure: str
    title: str


def draw_coverage(curves: CoverageCurves, ax: Axes | None, shown: tuple[float, float]) -> Figure:
    """Exact coverage above the excess, over the range `shown`."""
    from matplotlib import ticker

    table, scale, values = curves.table, curves.scale, curves.table["value"]
    figure, top, bottom = _panels(ax)
    top.plot(values, table["coverage"], color=canvas.ACCENT, lw=1.2)
    nominal = f"Nominal {wording.percent(curves.level)}"
    top.axhline(curves.level, color=canvas.MUTED, lw=0.8, ls=":", label=nominal)
    top.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    top.set_ylabel("Exact coverage,\none common effect")
    top.set_title(curves.title, size="medium", **canvas.LITERAL)
    for i, delta in enumerate(table.columns[2:]):
        style, label = _STYLES[i % len(_STYLES)], f"δ = {delta:.3g}"
        bottom.plot(values, 100 * table[delta], style, color=canvas.SECOND, lw=1.2, label=label)
    bottom.axhline(0, color=canvas.MUTED, lw=0.8)
    bottom.set_ylabel("Approximate excess,\npercentage points")
    bottom.set_xlabel(f"True overall {curves.measure}", **canvas.LITERAL)
    for panel in (top, bottom):
        if shown[0] <= curves.estimate <= shown[1]:
            label = "Estimate" if panel is top else "_"
            panel.axvline(curves.estimate, color=canvas.INK, lw=0.8, ls="--", label=label)
        canvas.effect_axis(panel, scale, shown)
        low, high = panel.get_ylim()
        # Room for the legend under the curves, since nothing lies above 100%.
        panel.set_ylim(low - 0.2 * (high - low), high)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(
                loc="lower center", ncols=4, fontsize="small", framealpha=1, edgecolor="none"
            )
    top.tick_params(labelbottom=False)
    return figure


def _panels(ax: Axes | None) -> tuple[Figure, Axes, Axes]:
    if ax is None:
        top, bottom = canvas.new_figure(6.4, 5.6, layout="constrained").subplots(2)
    else:
        ax.set_axis_off()
        top, bottom = ax.inset_axes((0, 0.53, 1, 0.47)), ax.inset_axes((0, 0, 1, 0.47))
    canvas.open_axes(bottom)
    return *canvas.open_axes(top), bottom
