"""The fit of a Bayesian random-effects model, and the plot of its posterior."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.options import check_choice
from metaframe._support.types import Alternative, Floats
from metaframe.core import moderators
from metaframe.core.estimands import Estimand
from metaframe.core.heterogeneity import Heterogeneity, heterogeneity_line
from metaframe.core.hooks import TargetTest
from metaframe.core.predictions import shrinkage_table
from metaframe.core.sparse import sparse_warning
from metaframe.core.strategy import Inference
from metaframe.core.target_fit import TargetsFit
from metaframe.core.views import bubble, shrunken
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.errors import Caution
from metaframe.methods import pooled_variances
from metaframe.methods.bayes import count_tables
from metaframe.methods.bayes.count_posterior import CountPosterior
from metaframe.methods.bayes.count_shrinkage import true_effects
from metaframe.methods.bayes.normal_posterior import NormalPosterior
from metaframe.methods.counts import study_rows
from metaframe.methods.counts.count_fit import (
    events_in_words,
    heterogeneity_of,
    informative,
    silent_notes,
    uninformative,
)
from metaframe.methods.few_studies import tau_plot
from metaframe.methods.few_studies.assumptions import normal_effects
from metaframe.methods.few_studies.weighted_fits import weighted_fits
from metaframe.methods.possible_values import kept_possible
from metaframe.methods.priors import Prior
from metaframe.numerics.joint_tests import ModeratorTest
from metaframe.numerics.mixtures import Distribution
from metaframe.report.blocks import Block
from metaframe.report.plots import Plot, canvas
from metaframe.report.plots.distributions import Marginal, draw_posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Posterior = NormalPosterior | CountPosterior

_POSTERIOR_CAPTION = "The posterior distributions of the mean effect and of the heterogeneity τ"
_POINTS = 401
_CONTRADICTED = 0.05


def _draw_posterior(
    fit: Any,
    found: Posterior,
    prior: Prior,
    ax: Axes | None,
    parameter: str | None = None,
    xlim: tuple[float, float] | None = None,
) -> Figure:
    """Both posteriors, or that of one `parameter`: "mean", as on given axes, or "tau"."""
    if fit.data.has_moderators:
        parameter = "tau" if parameter is None else parameter
        check_choice("parameter", parameter, ("tau",))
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
    low, high = fit.analysis_interval(fit.level)
    marginals = found.marginals(np.ones(1))
    ends = np.array([low - 0.5 * (high - low), high + 0.5 * (high - low)])
    if xlim is not None:
        ends = scale.to_analysis(np.clip(canvas.check_range(xlim, scale), *scale.bounds))
    start, stop = ends if scale.name == "identity" else np.clip(ends, -700, 700)
    points = np.linspace(start, stop, _POINTS)
    return Marginal(
        values=scale.to_natural(points),
        density=marginals.mean.density(points),
        median=fit.estimate,
        limits=fit.conf_int(),
        level=fit.level,
        other=marginals.new_effect.density(points),
        other_label="A new study's effect",
        label=wording.sentence_case(f"{fit.data.measure_label}, mean of the studies"),
        scale=scale,
        interval_name="CrI" if fit.guarantee == wording.BAYESIAN else "CI",
    )


def _of_tau(fit: Any, found: Posterior, prior: Prior) -> Marginal:
    limits, scale = fit.tau_interval(), fit.data.scale.name
    points = np.linspace(0, 1.4 * limits[1], _POINTS)
    density = np.exp(prior.log_density(points))
    if not prior.proper:
        density /= density.sum() * points[1]
    return Marginal(
        values=points,
        density=found.tau_density(points),
        median=fit.tau,
        limits=limits,
        level=fit.level,
        other=density,
        other_label="Prior" if prior.proper else "Prior (its shape only)",
        label="τ, the SD of the true effects"
        + ("" if scale == "identity" else f" on the {scale} scale"),
    )


def central(distribution: Distribution, level: float) -> tuple[float, float]:
    """The central credible interval."""
    return distribution.limit((1 - level) / 2, -1), distribution.limit((1 - level) / 2, 1)


def tail_area(distribution: Distribution, null: float, alternative: Alternative) -> float:
    """The posterior probability that stands in for a p-value."""
    if alternative == "two-sided":
        return min(1.0, 2 * distribution.tail(null, -1), 2 * distribution.tail(null, 1))
    return distribution.tail(null, -1 if alternative == "greater" else 1)


def prior_predictive_p(data: StudyData, prior: Prior) -> float:
    """The chance of studies that differ this much, by Q, if τ is drawn from the prior."""
    if data.residual_df < 1:
        return 1.0
    taus = np.geomspace(prior.quantile(1e-3), prior.quantile(1 - 1e-6), 60)
    masses = np.diff(prior.below(np.sqrt(taus[1:] * taus[:-1])), prepend=0, append=1)
    deviance = weighted_fits(data.y, data.v, data.design.matrix, taus**2).deviance
    squares = deviance - np.log(data.v + taus[:, None] ** 2).sum(axis=1)
    return float(masses @ special.chdtrc(data.residual_df, np.maximum(squares, 0)))


def prior_conflict(data: StudyData, prior: Prior) -> list[str]:
    """The warning for studies that differ more than an informed prior expects."""
    if not prior.informed or (p := prior_predictive_p(data, prior)) >= _CONTRADICTED:
        return []
    text = (
        "The data contradict the prior: the studies differ more than it expects "
        f"({wording.p_clause(p)}), so the interval may be too narrow. Check the studies that stand "
        "apart, and report model.fit() beside it."
    )
    return [Caution(text, "prior-contradicted")]


class BayesFit(TargetsFit):
    """The posterior of the mean effect, or of the coefficients, and of the heterogeneity."""

    data: StudyData
    guarantee = wording.BAYESIAN
    title = "Bayesian random-effects model"

    def __init__(
        self,
        inference: Inference,
        data: StudyData,
        level: float,
        prior: Prior,
        counts: bool,
        weighted: StudyData | None = None,
    ) -> None:
        data = data.for_counts() if counts else data
        super().__init__(inference, data, level)
        # Tables and figures show each study with its own variance, whatever weighs it.
        self._variances = data.v if weighted is None else weighted.v
        self._prior, self.uses_counts = prior, counts
        self.estimand = Estimand.COEFFICIENTS if data.has_moderators else Estimand.MEAN
        self.posterior = self.make_posterior()
        if counts:
            opening = "Apart from the moderators, the" if data.has_moderators else "The"
            model = (
                f"{opening} true effects are normal, and each study's counts enter by their "
                f"{count_tables.likelihood_name(data)} likelihood."
            )
        else:
            model = normal_effects(data)
        mean = count_tables.mean_prior_words(data.measure) if counts else "flat"
        self.assumption = f"{model} The prior is {mean} for the mean, and {prior.words} for τ."
        if prior.informed:
            self.title = "Random-effects model with an informed prior on τ"
            self.assumption = (
                f"{model} The prior for the mean is {mean}. The level holds on average over "
                "reviews like those behind the prior for τ, and not at every τ."
            )

    def make_posterior(self) -> Posterior:
        """The posterior of this fit's data, under its prior."""
        data = self.data
        if self.uses_counts:
            return CountPosterior(data, self._prior)
        return NormalPosterior(data.y, self._variances, data.design.matrix, self._prior)

    def median_of(self, mean: Distribution) -> float:
        """The estimate that a marginal posterior gives."""
        return mean.limit(0.5, -1)

    @cached_property
    def tau(self) -> float:
        """The posterior median of τ, on the analysis scale. `tau2` is its square."""
        return self.posterior.tau_quantile(0.5)

    @property
    def tau2(self) -> float:  # type: ignore[override]
        return self.tau**2

    @property
    def references(self) -> tuple[str, ...]:
        return (*self.inference.references, *self._prior.references)

    @cached_property
    def heterogeneity(self) -> Heterogeneity | None:
        """Q and I² of the estimates that `Wald` would use; None with no residual df."""
        if self.uses_counts:
            return heterogeneity_of(informative(self.data), self.level)
        return super().heterogeneity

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
        return self.posterior.tau_quantile(tail), self.posterior.tau_quantile(1 - tail)

    def target_test(self, target: Target) -> TargetTest:
        mean, new = self.posterior.marginals(target.contrast)
        if (key := target.contrast.tobytes()) not in self._medians:
            self._medians[key] = self.median_of(mean)
        test = self._medians[key], partial(tail_area, mean), partial(central, mean)
        if not target.is_effect:
            return TargetTest(*test)
        tau2 = None if self.data.has_one_target else self.tau2
        found = TargetTest(*test, tau2=tau2, prediction=partial(central, new))
        return kept_possible(found, self.data, target)

    def joint_test(self, contrasts: Floats) -> ModeratorTest | None:
        if len(contrasts) > 1 or isinstance(self.posterior, NormalPosterior):
            return self.posterior.joint_test(contrasts)
        # The test of one contrast must agree with its interval.
        p = tail_area(self.posterior.marginals(contrasts[0]).mean, 0.0, "two-sided")
        return ModeratorTest(float(special.chdtri(1, p)), 1, math.inf, p)

    def shrinkage(self, level: float) -> pd.DataFrame | None:
        if isinstance(self.posterior, NormalPosterior):
            median, sd, low, high = self.posterior.true_effects(level)
        else:
            median, sd, low, high = true_effects(self.posterior, self.data.design.matrix, level)
        return shrinkage_table(self.data, median, sd, (low, high))

    def study_weights(self) -> Floats:
        weights = self.posterior.study_weights()
        return weights if weights.any() else np.full(self.data.k, math.nan)

    def study_table(self) -> pd.DataFrame:
        table = super().study_table()
        if self.uses_counts:
            return study_rows.with_raw_results(table, self.data, self.level)
        return table

    def available_plots(self) -> dict[str, Plot]:
        draw = partial(_draw_posterior, self, self.posterior, self._prior)
        found = {**super().available_plots(), "posterior": Plot(_POSTERIOR_CAPTION, draw)}
        found |= shrunken.offered(self)
        return found | tau_plot.offered(self, self._prior) | bubble.offered(self)

    def details(self) -> list[tuple[str, str]]:
        level, scale = wording.percent(self.level), self.data.scale
        tau = f"{wording.number(self.tau)} (posterior median)"
        lines = [("τ", f"{tau}; {level} CrI {wording.interval(*self.tau_interval())}")]
        if self.data.has_one_target:
            new = wording.interval(*self.prediction_interval())
            lines.append(("Prediction interval", f"{new} ({level}, a new study's true effect)"))
        if self.data.has_one_target and scale.null is not None:
            below, above = (wording.p_value(self.pvalue(None, to)) for to in ("greater", "less"))
            chances = f"{below} below {scale.null:g}, {above} above"
            lines.insert(0, ("Posterior probability", chances))
        lines = [*moderators.moderator_lines(self), *lines]
        if self.heterogeneity is not None:
            lines.append(heterogeneity_line(self))
        if self._prior.informed:
            prior = self._prior
            lines.append(("Prior for τ", f"{prior.words}. It expects {prior.expectation}"))
        return [*lines, ("Events", events_in_words(self.data))] if self.uses_counts else lines

    def extra_blocks(self) -> list[Block]:
        if not self.data.has_moderators:
            return []
        return moderators.term_blocks(self.anova())

    def notes(self) -> list[str]:
        notes = super().notes()
        if self.data.scale.null is not None or self.data.has_moderators:
            notes.append(
                "A Bayesian p is twice the chance that the effect lies on the other side of no "
                "effect."
            )
        telling = informative(self.data) if self.uses_counts else self.data
        if telling.residual_df == 0:
            studies = "One study says" if telling.k == 1 else "So few studies say"
            notes.append(f"{studies} nothing of τ, whose posterior is its prior.")
        if self._variances is not self.data.v:
            notes.append(pooled_variances.NOTE)
        return [*notes, *self.count_notes()] if self.uses_counts else notes

    def count_notes(self) -> list[str]:
        """The tables that took no part, and how the studies' own intervals were made."""
        return [*silent_notes(self.data), study_rows.rows_note(self.data)]

    def cautions(self, level: float) -> list[str]:
        found = [] if self.uses_counts else sparse_warning(self.data)
        if self.uses_counts and uninformative(self.data).all():
            text = (
                f"No study has information on the {self.data.measure_label}, so this interval is "
                "the prior's. To bound the difference, use risk_difference(...) with Tian()."
            )
            found.append(Caution(text, "no-information"))
        return found + self._conflict

    @cached_property
    def _conflict(self) -> list[str]:
        return prior_conflict(
            informative(self.data) if self.uses_counts else self.data, self._prior
        )

    @cached_property
    def _medians(self) -> dict[bytes, float]:
        return {}
