"""Sensitivity and specificity, each fitted by itself as a proportion."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from metaframe._support import wording
from metaframe._support.types import Alternative, Floats
from metaframe.core.estimands import Estimand
from metaframe.core.hooks import TargetTest
from metaframe.core.strategy import Inference
from metaframe.data.targets import Target
from metaframe.designs.accuracy.base_fit import AccuracyFit
from metaframe.designs.accuracy.data import AccuracyData
from metaframe.designs.accuracy.joint import from_both, is_one_measure, joint_box
from metaframe.designs.accuracy.targets import SIDES, AccuracyTarget, of_accuracy
from metaframe.errors import NotApplicableError, prefixed

_QUANTILES = 500


class SidesFit(AccuracyFit):
    """Sensitivity and specificity, each by itself as a proportion.

    Attributes
    ----------
    sides : tuple of Fit
        The two fits.
    """

    pvalue_points = 41

    def __init__(
        self, inference: Inference, data: AccuracyData, level: float, each: Inference
    ) -> None:
        super().__init__(inference, data, level)
        self.sides: tuple[Any, ...] = tuple(each.fit(data.side(side), level) for side in (0, 1))
        first = self.sides[0]
        self.guarantee, self.monte_carlo_draws = first.guarantee, first.monte_carlo_draws
        self._bayesian = self.guarantee == wording.BAYESIAN
        self.title = (
            f"Sensitivity and specificity, each by itself: {each.name_in_words(first.data)}"
        )
        self.assumption = first.assumption
        if self._bayesian:
            self.assumption += " The two sides are taken as independent."
        if first.tau2 is None and first.estimand != Estimand.MEAN:
            self.estimand = "accuracy in these studies"

    @property
    def method_name(self) -> str:
        return self.sides[0].method_name

    @property
    def references(self) -> tuple[str, ...]:
        return self.sides[0].references

    @property
    def model_in_words(self) -> str:
        """What a methods paragraph adds about the model."""
        return f"We analysed sensitivity and specificity separately. {self.notes()[0]}"

    def _tests(self) -> list[TargetTest]:
        def new(fit: Any, level: float) -> tuple[float, float]:
            return tuple(special.logit(fit.prediction_interval(level)))

        return [
            TargetTest(
                fit.analysis_estimate(),
                fit.analysis_pvalue,
                fit._limits,
                tau2=fit.tau2,
                prediction=None if self.estimand.endswith("studies") else partial(new, fit),
            )
            for fit in self.sides
        ]

    def target_test(self, target: Target) -> TargetTest:
        own = of_accuracy(target)
        if not is_one_measure(own):
            raise NotApplicableError(
                f"{self.inference.label} has no test of '{target.name}'. Use model.fit()."
            )
        tests = self._tests()
        if len(own.sides) == 1:
            return tests[own.sides[0]]
        found = self._of_posteriors(own) if self._bayesian else from_both(own, tests)
        return found if tests[0].prediction else replace(found, prediction=None)

    def region(self, row: Floats, new_study: bool) -> Floats:
        return joint_box(self._tests(), self.level, new_study)

    def _of_posteriors(self, target: AccuracyTarget) -> TargetTest:
        def values(new_study: bool) -> Floats:
            first, second = (
                _quantiles(f.posterior.marginals(np.ones(1))[new_study]) for f in self.sides
            )
            return np.add.outer(target.part(0, first), target.part(1, second)).ravel()

        def central(of: Floats, level: float) -> tuple[float, float]:
            return tuple(np.quantile(of, [(1 - level) / 2, (1 + level) / 2]))

        def pvalue(null: float, alternative: Alternative) -> float:
            below = float(np.clip(np.mean(own < null), 0.5 / len(own), 1 - 0.5 / len(own)))
            tails = {"greater": below, "less": 1 - below, "two-sided": 2 * min(below, 1 - below)}
            return tails[alternative]

        own = values(False)
        return TargetTest(
            float(np.median(own)),
            pvalue,
            partial(central, own),
            prediction=lambda level: central(values(True), level),
        )

    def details(self) -> list[tuple[str, str]]:
        known = [
            (side, fit.tau2)
            for side, fit in zip(SIDES, self.sides, strict=True)
            if fit.tau2 is not None
        ]
        spreads = wording.listing(
            f"{wording.number(tau2**0.5, 3)} for {side}" for side, tau2 in known
        )
        lines = []
        if known:
            lines.append(("SD between studies", f"{spreads}, on the logit scale"))
        if self._bayesian:
            lines += [line for line in self.sides[0].details() if line[0] == "Prior for τ"]
        return lines + super().details()

    def notes(self) -> list[str]:
        if self._bayesian:
            return ["The three ratios follow from the two posteriors."]
        each = wording.percent((1 + self.level) / 2)
        return [
            f"The three ratios' limits combine a {each} interval for each side, which is cautious."
        ]

    def cautions(self, level: float) -> list[str]:
        pairs = zip(SIDES, self.sides, strict=True)
        return [
            prefixed(side.capitalize(), text) for side, fit in pairs for text in fit.cautions(level)
        ]


def _quantiles(distribution: Any) -> Floats:
    """Values that stand for equal shares of a posterior."""
    centre, (low, high) = (
        distribution.limit(0.5, -1),
        (distribution.limit(2e-4, s) for s in (-1, 1)),
    )
    unit = (high - low) / 50
    start, stop = math.asinh((low - centre) / unit), math.asinh((high - centre) / unit)
    grid = centre + unit * np.sinh(np.linspace(start, stop, 801))
    masses = distribution.density((grid[1:] + grid[:-1]) / 2) * np.diff(grid)
    below = 2e-4 + (1 - 4e-4) * np.r_[0, np.cumsum(masses)] / masses.sum()
    return np.interp((np.arange(_QUANTILES) + 0.5) / _QUANTILES, below, grid)
