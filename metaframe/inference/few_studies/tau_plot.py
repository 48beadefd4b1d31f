"""The interval against the assumed τ: what a bound on the heterogeneity buys."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from metaframe.data.scales import IDENTITY
from metaframe.errors import OptionError
from metaframe.inference.few_studies.assumptions import least_plausible_tau
from metaframe.inference.few_studies.likelihood_test import DRAWS, LikelihoodTest
from metaframe.inference.few_studies.weighted_fits import weighted_fits
from metaframe.inference.fit import Fit
from metaframe.inference.normal import critical_value
from metaframe.report.plots import Plot, canvas
from metaframe.report.plots.curves import TauBands, draw_tau_bands

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CAPTION = "The confidence interval against the heterogeneity τ that is assumed"
_POINTS = 21


def offered(fit: Fit) -> dict[str, Plot]:
    """The plot under its kind, for a fit of one mean effect."""
    return {} if fit.data.has_moderators else {"tau": Plot(_CAPTION, partial(_draw, fit))}


def _draw(fit: Fit, ax: Axes | None, xlim: tuple[float, float] | None = None) -> Figure:
    data, level, options = fit.data, fit.level, fit.inference
    least = least_plausible_tau(data)
    if xlim is None:
        spread = math.sqrt(data.y.var(ddof=1) + np.median(data.v))
        xlim = 0, max(3 * spread, 1.5 * (getattr(options, "max_tau", None) or 0))
    start, stop = canvas.check_range(xlim, IDENTITY)
    if start < 0:
        raise OptionError(f"xlim={xlim!r} is a range of τ, which cannot be below 0.")
    tau = start + (stop - start) * np.linspace(0, 1, _POINTS) ** 1.5
    draws, seed = getattr(options, "draws", DRAWS), getattr(options, "seed", 0)
    bounded = [LikelihoodTest(data, np.ones(1), most, draws, seed).interval(level) for most in tau]
    _, centre, variance = weighted_fits(data.y, data.v, data.design.matrix, tau**2)
    margin = critical_value(level, math.inf) * np.sqrt(variance)
    bands = TauBands(
        tau=tau,
        bounded=np.array(bounded),
        known=np.column_stack([centre - margin, centre + margin]),
        own=fit.analysis_interval(level),
        method=fit.method_name,
        contradicted_below=least,
        level=level,
        scale=data.scale,
        measure=data.measure_label,
    )
    return draw_tau_bands(bands, ax)
