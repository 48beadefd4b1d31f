"""The Bayesian random-effects model, with a weakly informative prior on the heterogeneity."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from metaframe._support import wording
from metaframe._support.options import check_choice, is_number
from metaframe._support.types import Alternative, Floats
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.errors import OptionError
from metaframe.inference.base import MEAN_EFFECT, Inference
from metaframe.inference.few_studies.assumptions import normal_effects
from metaframe.inference.few_studies.posterior import (
    Posterior,
    Prior,
    call_of,
    from_scipy,
    half_normal,
)
from metaframe.inference.fit import Fit
from metaframe.inference.sparse import sparse_warning
from metaframe.report.plots import Plot, canvas
from metaframe.report.plots.distributions import Marginal, draw_posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POSTERIOR_CAPTION = "The posterior distributions of the mean effect and of the heterogeneity τ"
_POINTS = 401


def _draw_posterior(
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
        draw_posterior(_of_mean(fit, found, xlim), figure.add_subplot(1, 2, 1))
        draw_posterior(_of_tau(fit, found, prior), figure.add_subplot(1, 2, 2))
        return figure
    check_choice("parameter", "mean" if parameter is None else parameter, ("mean", "tau"))
    curve = _of_tau(fit, found, prior) if parameter == "tau" else _of_mean(fit, found, xlim)
    figure, ax = canvas.open_axes(ax)
    draw_posterior(curve, ax)
    return figure


def _of_mean(fit: Any, found: Posterior, xlim: tuple[float, float] | None) -> Marginal:
    scale = fit.data.scale
    low, high = found.mean.interval(fit.level)
    ends = np.array([low - 0.5 * (high - low), high + 0.5 * (high - low)])
    if xlim is not None:
        ends = scale.to_analysis(np.clip(canvas.check_range(xlim, scale), *scale.bounds))
    start, stop = ends if scale.name == "identity" else np.clip(ends, -700, 700)
    points = np.linspace(start, stop, _POINTS)
    return Marginal(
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


def _of_tau(fit: Any, found: Posterior, prior: Prior) -> Marginal:
    limits, scale = fit.tau_interval(), fit.data.scale.name
    points = np.linspace(0, 1.4 * limits[1], _POINTS)
    return Marginal(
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


class BayesFit(Fit):
    """The posterior of the mean effect and of the heterogeneity."""

    data: StudyData
    guarantee = "Bayesian"
    estimand = MEAN_EFFECT
    title = "Bayesian random-effects model"

    def __init__(self, inference: Inference, data: StudyData, level: float, prior: Prior) -> None:
        super().__init__(inference, data, level)
        self._prior, self._posterior = prior, Posterior(data.y, data.v, prior)
        self._median = self._posterior.mean.limit(0.5, -1)
        self.tau2 = self.tau**2
        self.assumption = (
            f"{normal_effects(data)} The prior is flat for the mean, and {prior.words} for τ."
        )

    @cached_property
    def tau(self) -> float:
        """The posterior median of τ, on the analysis scale. `tau2` is its square."""
        return self._posterior.tau_quantile(0.5)

    def tau_interval(self, level: float | None = None) -> tuple[float, float]:
        """The central credible interval of τ, on the analysis scale.

        Parameters
        ----------
        level : float, optional
            The default is the fit's own level.

        Returns
        -------
        tuple of float
        """
        tail = (1 - self._level_or_own(level)) / 2
        return self._posterior.tau_quantile(tail), self._posterior.tau_quantile(1 - tail)

    def prediction_interval(self, level: float | None = None) -> tuple[float, float]:
        """The central credible interval of a new study's true effect, on the natural scale.

        Parameters
        ----------
        level : float, optional
            The default is the fit's own level.

        Returns
        -------
        tuple of float
        """
        limits = self._posterior.new_effect.interval(self._level_or_own(level))
        low, high = self.data.scale.to_natural(limits)
        return float(low), float(high)

    def analysis_estimate(self) -> float:
        return self._median

    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        tail = self._posterior.mean.tail
        if alternative == "two-sided":
            return min(1.0, 2 * tail(null, -1), 2 * tail(null, 1))
        return tail(null, -1 if alternative == "greater" else 1)

    def analysis_interval(self, level: float) -> tuple[float, float]:
        return self._posterior.mean.interval(level)

    def study_weights(self) -> Floats:
        return self._posterior.study_weights()

    def available_plots(self) -> dict[str, Plot]:
        draw = partial(_draw_posterior, self, self._posterior, self._prior)
        return {**super().available_plots(), "posterior": Plot(_POSTERIOR_CAPTION, draw)}

    def details(self) -> list[tuple[str, str]]:
        level, scale = wording.percent(self.level), self.data.scale
        tau = f"{wording.number(self.tau)} (posterior median)"
        new = wording.interval(*self.prediction_interval())
        lines = [
            ("τ", f"{tau}; {level} CrI {wording.interval(*self.tau_interval())}"),
            ("Prediction interval", f"{new} ({level}, a new study's true effect)"),
        ]
        if scale.null is not None:
            below, above = (wording.p_value(self.pvalue(None, to)) for to in ("greater", "less"))
            chances = f"{below} below {scale.null:g}, {above} above"
            lines.insert(0, ("Posterior probability", chances))
        return lines

    def notes(self) -> list[str]:
        notes = super().notes()
        if self.data.scale.null is not None:
            notes.append("Here p is twice the smaller posterior tail, not the p-value of a test.")
        if self.data.k == 1:
            notes.append("One study says nothing of τ, whose posterior is its prior.")
        return notes

    def cautions(self, level: float) -> list[str]:
        return sparse_warning(self.data)


_LOG_RATIO_SCALE = 0.5


class _Named:
    """A frozen distribution that prints as the call that made it."""

    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._distribution, name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Named) and self._distribution is other._distribution

    def __hash__(self) -> int:
        return id(self._distribution)

    def __repr__(self) -> str:
        return call_of(self._distribution)


@dataclass(frozen=True)
class Bayes(Inference[BayesFit]):
    """The posterior of the mean effect, with a flat prior on it and a proper one on τ.

    The estimate is the posterior median, the interval is central, and ``pvalue()`` is a posterior
    tail. Nothing is sampled. The fit adds ``tau``, ``tau_interval()``, ``prediction_interval()``
    and the plot ``"posterior"``.

    Parameters
    ----------
    tau_scale : float, optional
        The scale of a half-normal prior on τ, on the analysis scale. About 95% of the prior lies
        below twice this. For a log ratio the default is 0.5; other data have no default.
    tau_prior : frozen scipy.stats distribution, optional
        Another prior on τ, such as ``stats.halfcauchy(scale=0.5)``. Give this or `tau_scale`.

    Examples
    --------
    >>> import pandas as pd
    >>> import metaframe as mf
    >>> trials = pd.DataFrame({"y": [-0.62, -0.18], "se": [0.21, 0.34]})
    >>> fit = mf.MetaModel("effect(y, se=se) ~ 1", trials).fit(mf.Bayes(tau_scale=0.5))
    >>> round(fit.estimate, 2)
    -0.46
    """

    tau_scale: float | None = None
    tau_prior: Any = None

    max_studies: ClassVar[int] = 100_000
    references: ClassVar[tuple[str, ...]] = (
        "Friede T, Röver C, Wandel S, Neuenschwander B (2017). Meta-analysis of few small studies "
        "in orphan diseases. Research Synthesis Methods 8:79–91.",
    )

    def __post_init__(self) -> None:
        scale = self.tau_scale
        if scale is not None and self.tau_prior is not None:
            raise OptionError("Give tau_scale= or tau_prior=, not both.")
        if scale is not None and not (is_number(scale) and 1e-100 < scale < 1e100):
            raise OptionError(
                f"tau_scale={scale!r} must be a finite number above 0. "
                "For no heterogeneity at all, use Wald(tau2=0)."
            )
        if self.tau_prior is not None and not isinstance(self.tau_prior, _Named):
            from_scipy(self.tau_prior)
            object.__setattr__(self, "tau_prior", _Named(self.tau_prior))

    def obstacle(self, data: ModelData) -> str | None:
        general = super().obstacle(data)
        if general is not None or self.tau_scale is not None or self.tau_prior is not None:
            return general
        if data.scale.name == "log" and data.scale.null is not None:
            return None
        return (
            "only a ratio has a default prior, so say how much the true effects may vary: give "
            "tau_scale=, about half the largest standard deviation that is plausible for them, in "
            + ("the data's own units" if data.scale.name == "identity" else "transformed units")
        )

    def fit(self, data: StudyData, level: float) -> BayesFit:
        return BayesFit(self, data, level, self._prior())

    def name_in_words(self, data: ModelData) -> str:
        return "Bayesian random effects"

    def methods_phrase(self, data: ModelData) -> str:
        return (
            "the posterior median and central credible interval of a Bayesian random-effects model"
        )

    def is_monotone(self, data: ModelData) -> bool:
        return True

    def _prior(self) -> Prior:
        if self.tau_prior is not None:
            return from_scipy(self.tau_prior)
        return half_normal(float(self.tau_scale or _LOG_RATIO_SCALE))
