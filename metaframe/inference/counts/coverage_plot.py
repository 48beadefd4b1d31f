"""The true coverage of an exact interval near its estimate, and what heterogeneity adds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from metaframe._support.options import check_whole
from metaframe.report.plots import canvas, coverage

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


CAPTION = "The interval's exact coverage, and what heterogeneity adds"


def draw(
    fit: Any,
    ax: Axes | None,
    xlim: tuple[float, float] | None = None,
    deltas: Sequence[float] | None = None,
    points: int = 301,
) -> Figure:
    """Exact coverage if all studies share one effect, above the excess for a few values of δ."""
    check_whole("points", points, 2, 100_000)
    scale = fit.data.scale
    shown = _default_range(fit) if xlim is None else canvas.check_range(xlim, scale)
    shown = max(shown[0], scale.bounds[0]), min(shown[1], scale.bounds[1])
    values = (np.geomspace if scale.name == "log" else np.linspace)(*shown, points)
    table = fit.coverage_table(values, _default_deltas(fit) if deltas is None else deltas)

    curves = coverage.CoverageCurves(
        table, fit.estimate, fit.level, scale, fit.data.measure_label, fit.title
    )
    return coverage.draw(curves, ax, shown)


def _default_range(fit: Any) -> tuple[float, float]:
    """Somewhat beyond the limits. A limit at the end of the scale is brought in."""
    scale = fit.data.scale
    if scale.name != "log":
        low, high = fit.conf_int()
        return low - (high - low) / 4, high + (high - low) / 4
    low, high = scale.to_analysis(np.array(fit.conf_int()))
    low, high = (high - 3 if math.isinf(low) else low), (low + 3 if math.isinf(high) else high)
    return math.exp(low - (high - low) / 4), math.exp(high + (high - low) / 4)


def _default_deltas(fit: Any) -> list[float]:
    """δ by study between two others, all above the δ of a common effect."""
    delta = fit.conservatism(n=1).delta
    common, gap = delta["common"], delta["by_study"] - delta["common"]
    if gap < 0.01 * common or gap == 0:
        gap = 0.05
    return [min(common + share * gap, 0.5) for share in (0.5, 1, 1.5)]
