"""The fit under the reference prior, which is used for its coverage and assumes no size of τ."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from metaframe._support.parallel import with_progress
from metaframe._support.types import Floats
from metaframe.core import moderators
from metaframe.core.heterogeneity import estimate_tau2, normal_likelihood
from metaframe.core.hooks import LogLikelihood, TableNote, TargetTest
from metaframe.core.strategy import Inference
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.methods.bayes.fit import BayesFit
from metaframe.methods.bayes.normal_posterior import NormalPosterior
from metaframe.methods.few_studies.assumptions import contradiction, normal_effects
from metaframe.methods.priors import Prior
from metaframe.numerics.mixtures import NormalMixture, NormalMixtures

# With fewer degrees of freedom a coefficient's posterior SD is infinite, or set by its far tail.
LEAST_DF_FOR_SD = 5
_TARGETS_AT_ONCE = 200

Item = TypeVar("Item")


def summary_rows(posteriors: NormalMixtures, level: float, nulls: Floats) -> Floats:
    """The numeric columns of `tidy`, for many posteriors. A null of NaN has no test."""
    median = posteriors.limits(0.5, -1)
    sd = posteriors.sds()
    statistic = np.where(np.isnan(nulls), math.nan, median / sd)
    p = 2 * np.minimum(posteriors.tails(nulls[:, None], -1), posteriors.tails(nulls[:, None], 1))
    limits = [posteriors.limits((1 - level) / 2, side) for side in (-1, 1)]
    return np.column_stack([median, sd, statistic, np.minimum(p, 1), *limits])


def _null_of(target: Target) -> float:
    return math.nan if target.null is None else target.scale.analysis_null(None)


class ReferenceFit(BayesFit):
    """The posterior from normal estimates, under Berger and Deely's prior for τ."""

    posterior: NormalPosterior

    def __init__(
        self, inference: Inference, data: StudyData, level: float, prior: Prior, weighted: StudyData
    ) -> None:
        super().__init__(inference, data, level, prior, False, weighted)
        model = "meta-regression" if data.has_moderators else "model"
        self.title = f"Random-effects {model}, by the reference posterior"
        self.assumption = (
            f"{normal_effects(data)} The prior assumes no size for τ, and the level is close to "
            "the stated one at every τ, though not exact."
        )
        self._max_tau = None if math.isinf(prior.support[1]) else prior.support[1]
        if self._max_tau is not None:
            self.assumption = (
                f"{normal_effects(data)} The SD of the true effects is at most {self._max_tau:g}."
            )

    def target_test(self, target: Target) -> TargetTest:
        test = super().target_test(target)
        if self.data.residual_df < LEAST_DF_FOR_SD:
            return test
        mean = self.posterior.marginals(target.contrast).mean
        assert isinstance(mean, NormalMixture)
        return replace(test, std_error=mean.sd, statistic=test.estimate / mean.sd)

    def target_rows(self, targets: Sequence[Target]) -> list[tuple[Any, ...]]:
        rows = []
        for some in self._in_parts(targets):
            means = self.posterior.many_marginals(np.array([each.contrast for each in some]))[0]
            nulls = np.array([_null_of(each) for each in some])
            table = summary_rows(means, self.level, nulls)
            if self.data.residual_df < LEAST_DF_FOR_SD:
                table[:, 1:3] = math.nan
            rows += [(each.name, *row) for each, row in zip(some, table.tolist(), strict=True)]
        return rows

    def target_table(self, targets: Sequence[Target], level: float) -> Floats:
        tail = (1 - level) / 2
        table = np.zeros((len(targets), 6))
        positions = [i for i, each in enumerate(targets) if each.contrast.any()]
        for some in self._in_parts(positions):
            contrasts = np.array([targets[i].contrast for i in some])
            means, new = self.posterior.many_marginals(contrasts)
            limits = [each.limits(tail, side) for each in (means, new) for side in (-1, 1)]
            table[some] = np.column_stack([means.limits(0.5, -1), means.sds(), *limits])
        if self.data.residual_df < LEAST_DF_FOR_SD:
            table[positions, 1] = math.nan
        table[[i for i in positions if not targets[i].is_effect], 4:] = math.nan
        return table

    def _in_parts(self, items: Sequence[Item]) -> Iterable[list[Item]]:
        starts = range(0, len(items), _TARGETS_AT_ONCE)
        parts = (list(items[start : start + _TARGETS_AT_ONCE]) for start in starts)
        return with_progress(parts, len(starts), "Intervals")

    def log_likelihood(self) -> LogLikelihood:
        return normal_likelihood(self.data, estimate_tau2(self.data, "ML"), "ML")

    def details(self) -> list[tuple[str, str]]:
        return [*super().details(), *moderators.r2_lines(self)]

    def cautions(self, level: float) -> list[str]:
        return [*super().cautions(level), *contradiction(self.data, self._max_tau)]

    def notes(self) -> list[str]:
        notes = super().notes()
        if self.data.has_moderators and self.data.residual_df >= LEAST_DF_FOR_SD:
            notes.append(
                TableNote("SE is the posterior's SD, and the statistic is the estimate over it.")
            )
        if self._max_tau is not None:
            notes.append("The limits give extra weight to a τ at the bound, so as to hold there.")
        return notes
