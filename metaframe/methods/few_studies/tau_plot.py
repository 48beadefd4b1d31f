"""The interval against the assumed τ: what a bound on the heterogeneity buys."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from metaframe._support.parallel import with_progress
from metaframe._support.wording import listing
from metaframe.core.fit import Fit
from metaframe.core.normal import critical_value
from metaframe.data.scales import IDENTITY
from metaframe.errors import OptionError
from metaframe.methods.few_studies.assumptions import least_plausible_tau
from metaframe.methods.few_studies.likelihood_test import DRAWS
from metaframe.methods.few_studies.tau_bounds import BoundedTests
from metaframe.methods.few_studies.weighted_fits import weighted_fits
from metaframe.methods.priors import FIELDS, Prior, informed_prior
from metaframe.report.plots import Plot, canvas
from metaframe.report.plots.curves import TauBands, draw_tau_bands

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CAPTION = "The confidence interval against the heterogeneity τ that is assumed"
_POINTS, _POINTS_FOR_COUNTS, _MOST_STUDIES = 21, 6, 40


def offered(fit: Fit, prior: Prior | None = None) -> dict[str, Plot]:
    """The plot under its kind, for a fit of one mean effect. `prior` is the fit's own."""
    if not fit.data.has_one_target or (prior is not None and fit.data.k > _MOST_STUDIES):
        return {}
    if prior is not None and not prior.proper:
        prior = None
    return {"tau": Plot(_CAPTION, partial(_draw, fit, prior))}


def _draw(
    fit: Fit,
    prior: Prior | None,
    ax: Axes | None,
    xlim: tuple[float, float] | None = None,
    field: str | None = None,
) -> Figure:
    """`field` adds that field's prior to the plot of a fit that has none of its own."""
    data, level, options = fit.data, fit.level, fit.inference
    prior, name = (prior, "Prior") if field is None else (_prior_of(field, data), f"Prior, {field}")
    draws, seed = getattr(options, "draws", DRAWS), getattr(options, "seed", 0)
    tests = BoundedTests(data, np.ones(1), level, draws, seed)
    null = data.scale.null
    tipping = math.nan if null is None else tests.tipping_point(data.scale.analysis_null(null))
    if xlim is None:
        reach = 3 * math.sqrt((data.y.var(ddof=1) if data.k > 1 else 0) + np.median(data.v))
        if prior is not None:
            reach = prior.quantile(0.95)
        marked = 1.3 * tipping if tipping < 5 * reach else 0
        xlim = 0, max(reach, marked, 1.5 * (getattr(options, "max_tau", None) or 0))
    start, stop = canvas.check_range(xlim, IDENTITY)
    if start < 0:
        raise OptionError(f"xlim={xlim!r} is a range of τ, which cannot be below 0.")
    points = _POINTS_FOR_COUNTS if tests.reads_counts else _POINTS
    tau = start + (stop - start) * np.linspace(0, 1, points) ** 1.5
    tau = np.union1d(tau, [tipping] if start < tipping < stop else [])
    bounded = np.array([*with_progress(map(tests.interval, tau), len(tau), "Bounds on τ")])
    _, centre, variance = weighted_fits(data.y, data.v, data.design.matrix, tau**2)
    margin = critical_value(level, math.inf) * np.sqrt(variance)
    fine = np.linspace(start, stop, 301)
    bands = TauBands(
        tau=tau,
        bounded=bounded,
        known=None if tests.reads_counts else np.column_stack([centre - margin, centre + margin]),
        own=fit.analysis_interval(level),
        method=fit.method_name,
        contradicted_below=least_plausible_tau(data) if data.k > 1 else 0.0,
        level=level,
        scale=data.scale,
        measure=data.measure_label,
        tipping=tipping,
        prior=None if prior is None else (name, fine, np.exp(prior.log_density(fine))),
        prior_beyond=math.nan if prior is None else 1 - prior.below(np.array([tipping]))[0],
    )
    return draw_tau_bands(bands, ax)


def _prior_of(field: str, data: Any) -> Prior:
    if field not in FIELDS or data.yardstick is None:
        raise OptionError(
            f"field={field!r} gives no prior here. Use {listing(map(repr, FIELDS), 'or')}; for "
            "effect(...), plot a fit by InformedBayes(scale=...)."
        )
    return informed_prior(field, data.yardstick)
