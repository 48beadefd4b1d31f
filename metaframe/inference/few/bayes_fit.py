"""The fit of `Bayes`."""

from functools import cached_property, partial

from metaframe._support import wording
from metaframe._support.types import Alternative, Floats
from metaframe.data.studies import StudyData
from metaframe.inference.base import MEAN_EFFECT, Inference
from metaframe.inference.few import posterior_plot
from metaframe.inference.few.assumptions import normal_effects
from metaframe.inference.few.posterior import Posterior
from metaframe.inference.few.priors import Prior
from metaframe.inference.fit import Fit
from metaframe.inference.sparse import sparse_warning
from metaframe.report.plots import Plot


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
        draw = partial(posterior_plot.draw, self, self._posterior, self._prior)
        return {**super().available_plots(), "posterior": Plot(posterior_plot.CAPTION, draw)}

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
