"""The posteriors of a Bayesian fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from metaframe._support import wording
from metaframe._support.options import check_choice
from metaframe.inference.few.posterior import Posterior
from metaframe.inference.few.priors import Prior
from metaframe.report.plots import canvas, posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CAPTION = "The posterior distributions of the mean effect and of the heterogeneity τ"
_POINTS = 401


def draw(
    fit: Any,
    found: Posterior,
    prior: Prior,
    ax: Axes | None,
    parameter: str | None = None,
    xlim: tuple[float, float] | None = None,
) -> Figure:
    """Both posteriors, or that of one `parameter`: "mean", as on given axes, or "tau"."""
    if parameter is None and ax is None:
        figure = canvas.new_figure(8.6, 3.8, layout="constrained")
        posterior.draw(_of_mean(fit, found, xlim), figure.add_subplot(1, 2, 1))
        posterior.draw(_of_tau(fit, found, prior), figure.add_subplot(1, 2, 2))
        return figure
    check_choice("parameter", "mean" if parameter is None else parameter, ("mean", "tau"))
    curve = _of_tau(fit, found, prior) if parameter == "tau" else _of_mean(fit, found, xlim)
    figure, ax = canvas.open_axes(ax)
    posterior.draw(curve, ax)
    return figure


def _of_mean(fit: Any, found: Posterior, xlim: tuple[float, float] | None) -> posterior.Marginal:
    scale = fit.data.scale
    low, high = found.mean.interval(fit.level)
    ends = np.array([low - 0.5 * (high - low), high + 0.5 * (high - low)])
    if xlim is not None:
        ends = scale.to_analysis(np.clip(canvas.check_range(xlim, scale), *scale.bounds))
    start, stop = ends if scale.name == "identity" else np.clip(ends, -700, 700)
    points = np.linspace(start, stop, _POINTS)
    return posterior.Marginal(
        values=scale.to_natural(points),
        density=found.mean.density(points),
        median=fit.estimate,
        limits=fit.conf_int(),
        level=fit.level,
        other=found.new_effect.density(points),
        other_label="A new study's effect",
        label=wording.sentence_case(f"{fit.data.measure_label}, mean of the studies"),
        scale=scale,
    )


def _of_tau(fit: Any, found: Posterior, prior: Prior) -> posterior.Marginal:
    limits, scale = fit.tau_interval(), fit.data.scale.name
    points = np.linspace(0, 1.4 * limits[1], _POINTS)
    return posterior.Marginal(
        values=points,
        density=found.tau_density(points),
        median=fit.tau,
        limits=limits,
        level=fit.level,
        other=np.exp(prior.log_density(points)),
        other_label="Prior",
        label="τ, the SD of the true effects"
        + ("" if scale == "identity" else f" on the {scale} scale"),
    )
