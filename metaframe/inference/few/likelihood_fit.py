"""The fit of `ExactLikelihood`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from metaframe._support.types import Alternative, Floats
from metaframe.data.studies import StudyData
from metaframe.inference.base import FitT_co, Inference
from metaframe.inference.few.assumptions import NORMAL_EFFECTS
from metaframe.inference.few.likelihood_test import LikelihoodTest
from metaframe.inference.fit import Fit

# A bound on τ is called contradicted when the test of it has a p-value below this.
_CONTRADICTED = 0.05


@dataclass(frozen=True)
class LikelihoodOptions(Inference[FitT_co]):
    """The options of `ExactLikelihood`, which documents and checks them."""

    max_tau: float | None = None
    draws: int = 4_096
    seed: int = 0


class LikelihoodFit(Fit):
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
        self._tests = [self._test_of(row) for row in np.eye(len(data.design.columns))]
        self.tau2 = self._tests[0].tau2
        self.guarantee = "exact"
        self.title = "Random-effects model with exact likelihood-ratio inference"
        self.estimand, self.assumption = "mean effect", NORMAL_EFFECTS
        if data.has_moderators:
            self.title = self.title.replace("model", "meta-regression")
            self.estimand = "coefficients of the mean effect"
            self.assumption = "Apart from the moderators, " + self.assumption.lower()
        if inference.max_tau is not None:
            self.assumption += f" Their standard deviation τ is at most {inference.max_tau:g}."

    def analysis_estimate(self) -> float:
        return self._tests[0].estimate

    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        return self._tests[0].pvalue(null, alternative)

    def analysis_interval(self, level: float) -> tuple[float, float]:
        return self._tests[0].interval(level)

    def error_and_statistic(self) -> tuple[float, float]:
        tested = self.data.scale.null is not None
        return math.nan, self._tests[0].signed_root(0) if tested else math.nan

    def coefficient_rows(self) -> list[tuple[Any, ...]]:
        if not self.data.has_moderators:
            return super().coefficient_rows()
        return [
            (
                *(term, test.estimate, math.nan, test.signed_root(0)),
                *(test.pvalue(0, "two-sided"), *test.interval(self.level)),
            )
            for term, test in zip(self.data.design.columns, self._tests, strict=True)
        ]

    def _test_of(self, contrast: Floats) -> LikelihoodTest:
        options = self.inference
        return LikelihoodTest(self.data, contrast, options.max_tau, options.draws, options.seed)
