"""A network's posterior, from its estimates or from its arms' counts."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import special

from metaframe._support import wording
from metaframe._support.types import Alternative, Floats
from metaframe.core.estimands import Estimand
from metaframe.core.heterogeneity import estimate_tau2, normal_likelihood
from metaframe.core.hooks import LogLikelihood, TargetTest
from metaframe.data.targets import Target
from metaframe.designs.networks.base_fit import silent_notes
from metaframe.designs.networks.count_posterior import CountPosterior, silent_studies
from metaframe.designs.networks.data import NetworkData
from metaframe.designs.networks.fit import NetworkFit
from metaframe.designs.networks.sparse import sparse_warning
from metaframe.methods.bayes.fit import prior_conflict
from metaframe.methods.bayes.reference import LEAST_DF_FOR_SD
from metaframe.methods.bayes.strategies import Bayes, InformedBayes
from metaframe.numerics.joint_tests import ModeratorTest
from metaframe.numerics.mixture_rows import MixtureRows


class PosteriorFit(NetworkFit):
    """Posterior medians and central intervals.

    Attributes
    ----------
    tau : float
        The posterior median of τ. `tau2` is its square.
    """

    guarantee = wording.BAYESIAN

    def __init__(
        self, inference: Bayes | InformedBayes, data: NetworkData, level: float, counts: bool
    ) -> None:
        super().__init__(inference, data, level)
        if isinstance(inference, Bayes) and inference.max_tau == 0:
            self.estimand = Estimand.COMMON
        else:
            self.tau_prior = inference.prior_for(data.regression_rows)
        prior = self.tau_prior
        self.uses_counts = counts
        self.pairs_at_once = 50 if counts else 1_000
        model = "common-effect model" if prior is None else "random-effects model"
        assumed = "each estimate is normal with the variance given. The effects' prior is flat"
        if counts:
            self.posterior = posterior = CountPosterior(data, prior)
            model += " of the counts"
            assumed = (
                f"each arm's count is {posterior.law.name}. Each comparison has a normal prior "
                f"with SD {posterior.law.effect_sd:g} on the analysis scale"
            )
        self.tau: float = self.posterior.tau_quantile(0.5)
        self.tau2 = self.tau**2
        if prior is None:
            self._describe(model, f"Each comparison has one true effect, and {assumed}.")
            return
        method = f"{model}, with a prior on τ"
        holds = f"The prior for τ is {prior.words}."
        if prior.informed:
            holds = "The level holds on average over past reviews, not at every τ."
        elif not prior.proper:
            method = f"{model}, by the reference posterior"
            holds = (
                "The prior for τ has no scale, so the level is close to the stated one at every τ, "
                "though not exact."
            )
        self._describe(method, f"The true effects are normal, and {assumed}. {holds}")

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
        mean = self.posterior.mixtures(target.contrast[None])

        @cache
        def central(level: float, is_new: bool) -> list[float]:
            return (self._of_new_study(mean) if is_new else mean).central(level)[:, 0].tolist()

        def interval(level: float) -> tuple[float, float]:
            return central(level, False)[1], central(level, False)[2]

        def prediction(level: float) -> tuple[float, float]:
            _, low, high = central(level, True)
            return min(low, interval(level)[0]), max(high, interval(level)[1])

        def pvalue(null: float, alternative: Alternative) -> float:
            if alternative == "two-sided":
                return float(mean.two_sided(null)[0])
            return float(mean.tails(np.array([null]), -1 if alternative == "greater" else 1)[0])

        estimate = central(self.level, False)[0]
        error = math.nan
        if self._has_sd:
            error = float(mean.sds[0])
        test = estimate, pvalue, interval, error, estimate / error
        if not target.is_effect:
            return TargetTest(*test)
        return TargetTest(*test, tau2=self.tau2, prediction=prediction)

    @property
    def _has_sd(self) -> bool:
        """Whether the posterior's SD serves as a standard error."""
        if self.tau_prior is None:
            return True
        df = self.data.regression_rows.residual_df
        return not self.tau_prior.proper and df >= LEAST_DF_FOR_SD

    def _of_new_study(self, mean: MixtureRows) -> MixtureRows:
        return mean.with_noise(self.posterior.grid.values**2)

    def comparison_table(self, contrasts: Floats) -> Floats:
        mean = self.posterior.mixtures(contrasts)
        centre, low, high = mean.central(self.level)
        _, least, most = self._of_new_study(mean).central(self.level)
        new = np.minimum(least, low), np.maximum(most, high)
        return np.column_stack([centre, low, high, *new, mean.two_sided(0.0)])

    def joint_test(self, contrasts: Floats) -> ModeratorTest | None:
        # One contrast has the test of its own interval, which allows for skew.
        if len(contrasts) == 1:
            own = self.test_of(Target("", contrasts[0], self.data.scale, "", is_effect=False))
            p = own.pvalue(0.0, "two-sided")
            return ModeratorTest(float(special.chdtri(1, p)), 1, math.inf, p)
        return self.posterior.joint_test(contrasts)

    def log_likelihood(self) -> LogLikelihood | None:
        if self.uses_counts:
            return None
        rows = self.data.regression_rows
        return normal_likelihood(rows, estimate_tau2(rows, "ML"), "ML")

    def _method_references(self) -> Sequence[str]:
        if self.tau_prior is None:
            return ()
        if not self.tau_prior.proper:
            return self.tau_prior.references
        return (*self.inference.references, *self.tau_prior.references)

    def tau_lines(self) -> list[tuple[str, str]]:
        if self.tau_prior is None:
            return [("τ", "0 (fixed, not estimated)")]
        limits = f"{wording.percent(self.level)} CrI {wording.interval(*self.tau_interval())}"
        lines = [("τ", f"{wording.number(self.tau)} (posterior median); {limits}")]
        if self.tau_prior.informed:
            prior = self.tau_prior
            lines.append(("Prior for τ", f"{prior.words}. It expects {prior.expectation}"))
        return lines

    def notes(self) -> list[str]:
        notes = super().notes()
        if self.uses_counts:
            notes += silent_notes(silent_studies(self.data))
        if self.tau_prior is not None and self.data.regression_rows.residual_df == 0:
            notes.append("These studies say nothing of τ, whose posterior is its prior.")
        return notes

    def cautions(self, level: float) -> list[str]:
        if self.tau_prior is None:
            return []
        found = prior_conflict(self.data.regression_rows, self.tau_prior)
        return found if self.uses_counts else found + sparse_warning(self.data)
