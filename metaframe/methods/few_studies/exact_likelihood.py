"""The likelihood-ratio test, calibrated at the heterogeneity that is worst for it.

- Given the residuals, the weighted estimate at the true τ² is normal and shifts the interval with
  it. So only residuals are simulated, and each gives its chance of a miss as two normal tails.
- One sample of `draws=6144` residuals serves every τ². It is drawn from a mixture over a grid of
  τ², by a randomly shifted quasi-random sequence, and is reweighted by the restricted likelihood.
  The grid's steps are half a standard error of the estimate of τ², or less. `seed=` changes the
  limits slightly.
- As τ² grows without end the test becomes Student's, whose critical value K·log(1 + t²/(K − p)) is
  the least that is used.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.options import check_finite, check_seed, check_whole
from metaframe._support.types import Floats
from metaframe.core import moderators
from metaframe.core.estimands import Estimand
from metaframe.core.heterogeneity import (
    estimate_tau2,
    heterogeneity_line,
    normal_likelihood,
)
from metaframe.core.hooks import LogLikelihood, TableNote, TargetTest
from metaframe.core.normal import critical_value
from metaframe.core.sparse import sparse_warning
from metaframe.core.strategy import FitT_co, Inference, with_options
from metaframe.core.target_fit import TargetsFit
from metaframe.core.views import bubble, shrunken
from metaframe.core.views.summary import prediction_lines
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.methods import pooled_variances
from metaframe.methods.few_studies import assumptions, tau_plot
from metaframe.methods.few_studies.assumptions import contradiction
from metaframe.methods.few_studies.likelihood_test import DRAWS, LikelihoodTest
from metaframe.methods.few_studies.residual_sample import MOST_CELLS
from metaframe.methods.possible_values import kept_possible
from metaframe.report.blocks import Block
from metaframe.report.plots import Plot

_WORTH = 30


@dataclass(frozen=True)
class LikelihoodOptions(Inference[FitT_co]):
    """The options of `ExactLikelihood`, which documents and checks them."""

    max_tau: float | None = None
    draws: int = DRAWS
    seed: int = 0
    variances: str = pooled_variances.OWN


class LikelihoodFit(TargetsFit):
    """Maximum-likelihood estimates, with tests that are calibrated at the worst τ².

    Attributes
    ----------
    tau2 : float
        The maximum-likelihood estimate, within any bound.
    """

    inference: LikelihoodOptions
    data: StudyData
    tau2: float

    def __init__(self, inference: LikelihoodOptions, data: StudyData, level: float) -> None:
        super().__init__(inference, data, level)
        self._weighted = pooled_variances.with_variances(data, inference.variances)
        self._tests = [self._test_of(row) for row in np.eye(len(data.design.columns))]
        self.tau2 = self._tests[0].tau2
        # Reweighting and exact normal tails make each draw worth about this many plain ones.
        self.monte_carlo_draws = None if inference.max_tau == 0 else _WORTH * inference.draws
        self.guarantee = assumptions.guarantee(data)
        self.title = "Random-effects model with exact likelihood-ratio inference"
        self.estimand, self.assumption = Estimand.MEAN, assumptions.normal_effects(data)
        if data.has_moderators:
            self.title = self.title.replace("model", "meta-regression")
            self.estimand = Estimand.COEFFICIENTS
        if inference.max_tau == 0 and not data.has_moderators:
            self.estimand = Estimand.COMMON
        if inference.max_tau is not None:
            self.assumption += f" The SD of the true effects is at most {inference.max_tau:g}."

    def analysis_estimate(self) -> float:
        return self._tests[0].estimate

    def analysis_interval(self, level: float) -> tuple[float, float]:
        return self.test_of(self.data.targets[0]).interval(level)

    def target_test(self, target: Target) -> TargetTest:
        j = target.position
        test = self._test_of(target.contrast) if j is None else self._tests[j]
        found = TargetTest(
            test.estimate,
            test.pvalue,
            test.interval,
            statistic=test.signed_root(0),
            tau2=self.tau2 if target.is_effect else None,
        )
        return kept_possible(found, self.data, target)

    def log_likelihood(self) -> LogLikelihood:
        if self.inference.max_tau == 0:
            return normal_likelihood(self.data, 0.0, 0.0)
        # The damping of a spike at τ = 0 is part of the test, and not of the likelihood.
        tau2 = estimate_tau2(self.data, "ML")
        if self.inference.max_tau is not None:
            tau2 = min(tau2, self.inference.max_tau**2)
        return normal_likelihood(self.data, tau2, "ML")

    def extra_blocks(self) -> list[Block]:
        return moderators.term_blocks(self.anova()) if self.data.has_moderators else []

    def critical_values(self, level: float | None = None) -> pd.Series:
        """The greatest likelihood ratio that is accepted, for each coefficient.

        Parameters
        ----------
        level : float, optional
            The default is the fit's own level.

        Returns
        -------
        pandas.Series
        """
        level = self._level_or_own(level)
        return pd.Series([test.critical(level) for test in self._tests], self.data.design.columns)

    def worst_coverage(self, level: float | None = None) -> float:
        """The least that this method covers over all values of τ², at these standard errors.

        The calibration makes that the level, for normal effects and known variances. With
        `max_tau` it is 0, as it is for `Wald` with τ² fixed: a bound may be wrong.

        Parameters
        ----------
        level : float, optional
            The default is the fit's own level.

        Returns
        -------
        float
        """
        level = self._level_or_own(level)
        if self.inference.max_tau is not None:
            return 0.0
        return min(test.worst_coverage(level) for test in self._tests)

    def available_plots(self) -> dict[str, Plot]:
        found = super().available_plots() | tau_plot.offered(self)
        return found | bubble.offered(self) | shrunken.offered(self)

    def details(self) -> list[tuple[str, str]]:
        options = self.inference
        bound = "" if options.max_tau is None else f", with τ at most {options.max_tau:g}"
        critical = wording.listing(wording.number(c, 3) for c in self.critical_values())
        usual = wording.number(critical_value(self.level, math.inf) ** 2, 3)
        return [
            *moderators.moderator_lines(self),
            heterogeneity_line(self),
            ("τ²", f"{wording.number(self.tau2)} (maximum likelihood{bound})"),
            *moderators.r2_lines(self),
            *prediction_lines(self),
            (
                "Critical ratio",
                f"{critical}, where χ² gives {usual}; {options.draws:,} draws, seed {options.seed}",
            ),
        ]

    def notes(self) -> list[str]:
        notes = super().notes()
        if self.data.has_moderators:
            notes.append(TableNote("The statistic is the signed root of the likelihood ratio."))
        if self.inference.variances == pooled_variances.POOLED:
            notes.append(pooled_variances.NOTE)
        if self._tests[0].is_damped:
            notes.append(
                "A study far more precise than the rest would put a spike in the likelihood at "
                "τ = 0, so that spike is damped. The test is calibrated with it, and stays exact."
            )
        return notes

    def cautions(self, level: float) -> list[str]:
        return [*sparse_warning(self.data), *contradiction(self.data, self.inference.max_tau)]

    def _test_of(self, contrast: Floats) -> LikelihoodTest:
        options = self.inference
        return LikelihoodTest(
            self._weighted, contrast, options.max_tau, options.draws, options.seed
        )


# These keep a calibration within a few hundred megabytes.
_MOST_DRAWS = 100_000
_MOST_RESIDUALS = 31_000_000
_MOST_COMPARED = 200


@dataclass(frozen=True)
class ExactLikelihood(LikelihoodOptions[LikelihoodFit]):
    """An exact, finite interval for the mean effect or a coefficient, from two studies.

    It is the profile-likelihood interval, with the critical value of whichever τ² needs the
    largest. It is exact for normal effects and known variances, and conservative at other τ².

    Parameters
    ----------
    max_tau : float, optional
        The most that the standard deviation of the true effects can be, on the analysis scale.
        Choose it before seeing the results. With two or three studies it shortens the interval
        greatly, and 0 gives the common-effect interval.
    draws : int
        The size of the simulation that finds the critical value. Studies times draws may be at
        most 31 million.
    seed : int
    variances : {"own", "pooled"}
        For ``smd(...)``: ``"pooled"`` evaluates each variance at the effects of all the studies,
        which removes a bias towards 0.

    Examples
    --------
    >>> import metaframe as mf
    >>> trials = mf.datasets.statins().head(4)
    >>> model = mf.MetaModel("effect(md, lower=lower, upper=upper) ~ 1", trials)
    >>> model.fit(mf.ExactLikelihood()).conf_int()[1] < 0
    True
    """

    takes_moderators: ClassVar[bool] = True
    min_studies: ClassVar[int] = 2
    max_studies: ClassVar[int] = 5_000
    needs_residual_df: ClassVar[bool] = True
    references: ClassVar[tuple[str, ...]] = (
        "Hardy RJ, Thompson SG (1996). A likelihood approach to meta-analysis with random "
        "effects. Statistics in Medicine 15:619–629.",
        "Michael H, Thornton S, Xie M, Tian L (2019). Exact inference on the random-effects model "
        "for meta-analyses with few studies. Biometrics. doi:10.1111/biom.12998.",
    )

    def __post_init__(self) -> None:
        if self.max_tau is not None:
            check_finite("max_tau", self.max_tau, least=0)
        check_whole("draws", self.draws, 1_000, _MOST_DRAWS)
        check_seed(self.seed)
        pooled_variances.check_variances(self.variances)

    @classmethod
    def for_comparison(cls, data: ModelData) -> tuple[Inference, ...]:
        return (cls(),) if data.k <= _MOST_COMPARED else ()

    def obstacle(self, data: Any) -> str | None:
        general = super().obstacle(data) or pooled_variances.pooling_obstacle(data, self.variances)
        if general is not None or data.as_studies is None:
            return general
        if data.design.matrix.size > MOST_CELLS:
            return f"studies times coefficients may be at most {MOST_CELLS:,}"
        if data.k * self.draws > _MOST_RESIDUALS:
            return (
                f"studies times draws may be at most {_MOST_RESIDUALS:,}, so lower draws to "
                f"{_MOST_RESIDUALS // data.k:,} or fewer"
            )
        return None

    def fit(self, data: StudyData, level: float) -> LikelihoodFit:
        return LikelihoodFit(self, data, level)

    def name_in_words(self, data: ModelData) -> str:
        return "Exact likelihood" + ("" if self.max_tau is None else f", τ ≤ {self.max_tau:g}")

    def methods_phrase(self, data: ModelData) -> str:
        model = "meta-regression" if data.has_moderators else "model"
        return with_options(
            f"a random-effects {model} with a likelihood-ratio test, calibrated by simulation at "
            "the least favourable between-study variance",
            "" if self.max_tau is None else f"τ at most {self.max_tau:g}",
            pooled_variances.phrase(self.variances),
            f"{self.draws:,} draws, seed {self.seed}",
        )

    def is_monotone(self, data: ModelData) -> bool:
        return True
