"""The funnel of a fit's studies."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from metaframe._support import wording
from metaframe._support.options import check_fraction
from metaframe.core.fit import Fit
from metaframe.data.scales import IDENTITY
from metaframe.errors import OptionError
from metaframe.report.plots.scatter import Funnel, draw_funnel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


CAPTION = "Funnel plot: each study's estimate against its standard error"


def draw(
    fit: Fit,
    n_filled: int,
    ax: Axes | None,
    xlim: tuple[float, float] | None = None,
    contours: tuple[float, ...] = (0.1, 0.05, 0.01),
) -> Figure:
    """Each study's estimate against its standard error. The last `n_filled` are invented.

    Shading shows where a study's own two-sided p-value falls below each of `contours`. With
    moderators the residuals are drawn, on the analysis scale.
    """
    if not isinstance(contours, tuple | list):
        raise OptionError("contours must be a list of p-values, such as (0.1, 0.05); () for none.")
    cutoffs = sorted({check_fraction("contours", p) for p in contours}, reverse=True)
    data = fit.data
    y, errors, scale = data.y, np.sqrt(data.v), data.scale
    label = wording.sentence_case(data.measure_label)
    if data.has_one_target:
        centre = fit.analysis_estimate()
        name = "Filled estimate" if n_filled else "Estimate"
    else:
        y = fit.residuals_for_funnel()
        centre = 0.0
        scale = IDENTITY
        label = f"Residual {_on_analysis_scale(data)}"
        name = "Model"
    plot = Funnel(
        y,
        errors,
        centre,
        name,
        n_filled,
        fit.level,
        scale,
        label,
        _on_analysis_scale(data),
        data.corrected,
        getattr(fit, "point_name", "Study"),
    )
    return draw_funnel(plot, ax, xlim, cutoffs)


def _on_analysis_scale(data: Any) -> str:
    scale = data.scale.name
    return data.measure_label if scale == "identity" else f"{scale} {data.measure_label}"
