"""The fit under the reference prior from raw counts: the default where counts are small."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from metaframe._support import wording
from metaframe.core import moderators
from metaframe.core.estimands import Estimand
from metaframe.core.heterogeneity import heterogeneity_line
from metaframe.core.hooks import Limits, LogLikelihood, TableNote, TargetTest
from metaframe.core.strategy import Inference
from metaframe.core.views.summary import prediction_lines
from metaframe.data.design import intercept_design
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.errors import Caution
from metaframe.methods.bayes import count_tables
from metaframe.methods.bayes.count_likelihood import count_likelihood, difference_likelihood
from metaframe.methods.bayes.count_reference import (
    LARGEST_TAU,
    Envelope,
    ReferenceCountPosterior,
    pooled_variances,
    prior_for_counts,
)
from metaframe.methods.bayes.fit import BayesFit, Posterior
from metaframe.methods.bayes.normal_posterior import NormalPosterior
from metaframe.methods.bayes.reference import LEAST_DF_FOR_SD
from metaframe.methods.counts.count_fit import (
    events_in_words,
    informative,
    require_coefficients,
    table_counts,
)
from metaframe.methods.few_studies import tau_plot
from metaframe.numerics.mixtures import Distribution, NormalMixture
from metaframe.report.plots import Plot

_RATIOS = ("odds_ratio", "risk_ratio", "rate_ratio")
_PLOTS_OF_TAU = ("posterior", "shrunken")


def reference_phrase(measure: str) -> str:
    """The method, for a methods paragraph."""
    opening = "the posterior of a random-effects model of the raw counts, under Berger and Deely's "
    if measure == "risk_difference":
        return f"{opening}reference prior for τ, with variances from the pooled risks"
    phrase = f"{opening}reference prior for τ and a wide prior for the mean"
    if measure not in _RATIOS:
        return phrase
    return f"{phrase}, with limits that allow for either arm's risks being the ones that vary"


class ReferenceCountFit(BayesFit):
    """The posterior from raw counts, with limits that are meant to keep their level at every τ."""

    guarantee = wording.APPROXIMATE

    def __init__(self, inference: Inference, data: StudyData, level: float, max_tau: float) -> None:
        data = data.for_counts()
        require_coefficients(data)
        self._df = informative(data).residual_df
        self._unasked_common = self._df < 1 and math.isinf(max_tau)
        self._max_tau = 0.0 if self._unasked_common else max_tau
        super().__init__(inference, data, level, prior_for_counts(data, self._max_tau), counts=True)
        self.title = "Random-effects model of the counts, by the reference posterior"
        effects = "the true effects are normal"
        spread = "No size is assumed for τ, so the level is near the stated one at every τ."
        if self._max_tau == 0:
            self.title = "Common-effect model of the counts, by its posterior"
            effects = "every study has the same true effect"
            spread = "τ is 0."
            if not data.has_moderators:
                self.estimand = Estimand.COMMON
        elif math.isfinite(max_tau):
            spread = f"τ is at most {max_tau:g}."
        if data.has_moderators:
            effects = f"apart from the moderators, {effects}"
        if data.measure == "risk_difference":
            counts = "each study's difference has the binomial variance of the pooled risks"
        else:
            counts = f"the counts enter by their {count_tables.likelihood_name(data)} likelihood"
        self.assumption = f"{wording.sentence_case(effects)}, and {counts}. {spread}"

    def make_posterior(self) -> Posterior:
        if self.data.measure != "risk_difference":
            return ReferenceCountPosterior(self.data, self._prior)
        e1, n1, e0, n0 = table_counts(self.data)
        variances = pooled_variances(self.data)
        return NormalPosterior(e1 / n1 - e0 / n0, variances, self.data.design.matrix, self._prior)

    def median_of(self, mean: Distribution) -> float:
        return super().median_of(mean.central if isinstance(mean, Envelope) else mean)

    @cached_property
    def tau(self) -> float:
        """The posterior median of τ, on the analysis scale. `tau2` is its square."""
        return 0.0 if self._max_tau == 0 else self.posterior.tau_quantile(0.5)

    def target_test(self, target: Target) -> TargetTest:
        test = super().target_test(target)
        if self._df >= LEAST_DF_FOR_SD:
            mean = self.posterior.marginals(target.contrast).mean
            assert isinstance(mean, Envelope | NormalMixture)
            test = replace(test, std_error=mean.sd, statistic=test.estimate / mean.sd)
        if test.prediction is None:
            return test
        return replace(test, prediction=partial(_around, test.prediction, test.interval))

    def log_likelihood(self) -> LogLikelihood:
        return self._likelihood

    @cached_property
    def _likelihood(self) -> LogLikelihood:
        if isinstance(self.posterior, NormalPosterior):
            return difference_likelihood(self.data, self._max_tau)
        return count_likelihood(self.data, self.posterior, self._max_tau)

    def available_plots(self) -> dict[str, Plot]:
        plots = super().available_plots()
        if self._max_tau == 0:
            return {kind: plot for kind, plot in plots.items() if kind not in _PLOTS_OF_TAU}
        # This prior says nothing of what τ to expect, so it is not drawn.
        return plots | tau_plot.offered(self) if "tau" in plots else plots

    def explained_share(self) -> float:
        data = self.data
        basis = np.linalg.qr(data.design.matrix)[0]
        if self._max_tau == 0 or not np.allclose(basis @ basis.sum(axis=0), 1, rtol=0, atol=1e-8):
            return math.nan
        return 100 * max(0.0, 1 - self.tau2 / self._total_tau2)

    @cached_property
    def _total_tau2(self) -> float:
        plain = replace(self.data, design=intercept_design(self.data.k))
        return ReferenceCountFit(self.inference, plain, self.level, self._max_tau).tau2

    def details(self) -> list[tuple[str, str]]:
        lines = [*moderators.moderator_lines(self), ("Events", events_in_words(self.data))]
        if self.heterogeneity is None:
            return lines
        limits = f"{wording.percent(self.level)} CrI {wording.interval(*self.tau_interval())}"
        lines.append(heterogeneity_line(self))
        if self._max_tau == 0:
            return lines
        lines.append(("τ", f"{wording.number(self.tau)} (posterior median); {limits}"))
        return [*lines, *moderators.r2_lines(self), *prediction_lines(self)]

    def notes(self) -> list[str]:
        notes = self.count_notes()
        if self.data.measure != "risk_difference":
            prior = count_tables.mean_prior_words(self.data.measure)
            notes.append(
                f"The prior for the mean is {prior}, and τ is taken to be below {LARGEST_TAU:g}. "
                "Where the counts set no limit, these do."
            )
        if self.data.measure in _RATIOS and self._max_tau > 0:
            notes.append(
                "Each limit allows for the worse of two cases: that the true effects differ "
                "through the treated arm, or through the controls."
            )
        if self.data.has_moderators and self._df >= LEAST_DF_FOR_SD:
            notes.append(
                TableNote("SE is the posterior's SD. The limits and p do not come from it.")
            )
        if self.heterogeneity is not None and informative(self.data).corrected.any():
            notes.append(
                f"A continuity correction of {float(self.data.zero_cells.correction):g} enters "
                "only Q and I², never the result."
            )
        return notes

    def cautions(self, level: float) -> list[str]:
        if not self._unasked_common:
            return []
        studies = wording.count(informative(self.data).k)
        text = (
            f"τ² cannot be estimated from {studies} with information and was set to 0, so the "
            "interval allows for no heterogeneity."
        )
        return [Caution(text, "mixed-model")]


def _around(prediction: Limits, interval: Limits, level: float) -> tuple[float, float]:
    """A new effect is no better known than the mean."""
    limits = *prediction(level), *interval(level)
    return min(limits), max(limits)
