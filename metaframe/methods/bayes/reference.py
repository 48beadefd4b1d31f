"""The fit under the reference prior, which is used for its coverage and assumes no size of τ."""

from dataclasses import replace

from metaframe.core import moderators
from metaframe.core.heterogeneity import estimate_tau2, normal_likelihood, q_and_i2
from metaframe.core.hooks import LogLikelihood, TargetTest
from metaframe.core.strategy import Inference
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.methods import pooled_variances
from metaframe.methods.bayes.fit import BayesFit
from metaframe.methods.bayes.normal_posterior import NormalPosterior
from metaframe.methods.few_studies.assumptions import normal_effects
from metaframe.methods.priors import Prior
from metaframe.numerics.mixtures import NormalMixture

# With fewer degrees of freedom a coefficient's posterior SD is infinite, or set by its far tail.
LEAST_DF_FOR_SD = 5


class ReferenceFit(BayesFit):
    """The posterior from normal estimates, under Berger and Deely's prior for τ."""

    posterior: NormalPosterior

    def __init__(
        self, inference: Inference, data: StudyData, level: float, prior: Prior, weighted: StudyData
    ) -> None:
        super().__init__(inference, weighted, level, prior, counts=False)
        # Tables and figures show each study with its own variance, whatever weighs it.
        self.data = self.given = data
        self._pooled = weighted is not data
        model = "meta-regression" if data.has_moderators else "model"
        self.title = f"Random-effects {model}, by the reference posterior"
        self.assumption = (
            f"{normal_effects(data)} The prior is flat for the mean, and has no scale for τ, so "
            "the level is close to the stated one at every τ, though not exact."
        )

    def target_test(self, target: Target) -> TargetTest:
        test = super().target_test(target)
        if self.data.residual_df < LEAST_DF_FOR_SD:
            return test
        mean = self.posterior.marginals(target.contrast).mean
        assert isinstance(mean, NormalMixture)
        return replace(test, std_error=mean.sd, statistic=test.estimate / mean.sd)

    def log_likelihood(self) -> LogLikelihood:
        return normal_likelihood(self.data, estimate_tau2(self.data, "ML"), "ML")

    def details(self) -> list[tuple[str, str]]:
        found = self.heterogeneity
        assert found is not None
        heading = "Residual heterogeneity" if self.data.has_moderators else "Heterogeneity"
        return [*super().details(), (heading, q_and_i2(found)), *moderators.r2_lines(self)]

    def notes(self) -> list[str]:
        notes = super().notes()
        if self.data.has_moderators and self.data.residual_df >= LEAST_DF_FOR_SD:
            notes.append("SE is the posterior's SD, and the statistic is the estimate over it.")
        if self._pooled:
            notes.append(pooled_variances.NOTE)
        return notes
