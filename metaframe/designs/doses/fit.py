"""A dose–response curve in one stage, with random coefficients by study."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.core.estimands import Estimand
from metaframe.core.hooks import LogLikelihood, TargetTest
from metaframe.core.normal import critical_value, normal_test
from metaframe.core.strategy import Inference
from metaframe.core.target_fit import TargetsFit
from metaframe.data.targets import Target
from metaframe.designs.doses import contrasts
from metaframe.designs.doses.data import DoseData
from metaframe.designs.random_coefficients.components import component_table
from metaframe.designs.random_coefficients.few_studies import Uncertainty, independent
from metaframe.designs.random_coefficients.likelihood import Search, Solution
from metaframe.designs.random_coefficients.strategy import NEAR_ITS_LEVEL
from metaframe.errors import DataError
from metaframe.numerics.joint_tests import ModeratorTest, squares_test

_CRIPPA = (
    "Crippa A, Discacciati A, Bottai M, Spiegelman D, Orsini N (2019). One-stage dose–response "
    "meta-analysis for aggregated data. Statistical Methods in Medical Research 28:1579–1596."
)
_NORMAL = "The studies' own coefficients are normal about the mean curve's."
_MOST_ROUNDS = 200
# Changes in the arms' fitted effects, as shares of their standard errors.
_SETTLED = 1e-5
_UNSETTLED = 0.05


def _solved(data: DoseData, estimator: str | float) -> Solution:
    rows = data.observed.rows
    if estimator == 0:
        return Solution(rows, np.zeros((len(data.curve.names),) * 2))
    return Search(rows, restricted=estimator == "REML").best(rows)


class DoseFit(TargetsFit):
    """A dose–response curve. ``fit["30 vs 10"]`` is the effect at one dose against another.

    For a straight line the fit's own `estimate` is the slope, which is also ``fit["dose"]``.
    """

    data: DoseData
    estimand: str = Estimand.MEAN
    title = "Dose–response curve, with random coefficients"
    assumption = f"{_NORMAL} The level may not hold with few studies."

    def __init__(
        self, inference: Inference, data: DoseData, level: float, solution: Solution | None = None
    ) -> None:
        super().__init__(inference, data, level)
        estimator = inference.tau2_estimator()
        self._estimator = "REML" if estimator is None else estimator
        self.solution = solution or _solved(data, self._estimator)
        if self._estimator == 0:
            self.title = "Dose–response curve, common to all studies"
            self.estimand = Estimand.COMMON
            self.assumption = "Every study has the same true curve."
        if data.has_one_target:
            self.tau2 = self._variance_about(data.slope)
        if data.curve.shape == "linear":
            self.title = self.title.replace("curve", f"slope {data.increment}")

    @property
    def references(self) -> tuple[str, ...]:
        return (_CRIPPA,)

    @property
    def coefficients(self) -> Floats:
        """The curve's coefficients on the analysis scale, for the dose in its own units."""
        return self.solution.coefficients * self.data.curve.to_own_units

    def _variance_about(self, target: Target) -> float | None:
        if not target.is_effect:
            return None
        return float(np.sum((target.contrast @ self.solution.root) ** 2))

    def target_test(self, target: Target) -> TargetTest:
        contrast = target.contrast
        error = math.sqrt(contrast @ self.solution.covariance @ contrast)
        tau2 = None if self._estimator == 0 else self._variance_about(target)
        return normal_test(float(contrast @ self.solution.coefficients), error, tau2=tau2)

    def joint_test(self, contrasts: Floats) -> ModeratorTest:
        rows = independent(contrasts)
        values = rows @ self.solution.coefficients
        covariance = rows @ self.solution.covariance @ rows.T
        return squares_test(float(values @ np.linalg.solve(covariance, values)), len(rows))

    def log_likelihood(self) -> LogLikelihood | None:
        rows, log_determinant = self.data.observed
        n, p = rows.fixed.shape
        restricted = self._estimator == "REML"
        value = self.solution.full_log_likelihood(
            restricted,
            float(rows.weighted @ rows.weighted),
            log_determinant,
            self.data.fixed_matrix(),
        )
        n_variances = 0 if self._estimator == 0 else p * (p + 1) // 2
        size = n - p if restricted else n
        return LogLikelihood(value, p, n_variances, size, restricted, "normal estimates by dose")

    def component_table(self) -> pd.DataFrame | None:
        if self._estimator == 0:
            return None
        units = self.data.curve.to_own_units
        return component_table(
            self.data.curve.names, self.solution.between * np.outer(units, units)
        )

    def shrinkage(self, level: float) -> pd.DataFrame | None:
        if self._estimator == 0:
            return None
        data = self.data
        studies = np.repeat(np.arange(data.k), len(data.targets))
        rows = np.tile([target.contrast for target in data.targets], (data.k, 1))
        means, errors = self.solution.study_values(studies, rows, rows)
        margins = critical_value(level, self._first.df) * errors
        table = pd.DataFrame(
            {
                "study": [data.labels[i] for i in studies],
                "target": self.targets * data.k,
                "estimate": data.scale.to_natural(means),
                "std_error": errors,
                "conf_low": data.scale.to_natural(means - margins),
                "conf_high": data.scale.to_natural(means + margins),
            }
        )
        return table.drop(columns="target") if data.has_one_target else table

    def study_weights(self) -> Floats:
        return self.solution.fixed_information[:, 0, 0]

    def details(self) -> list[tuple[str, str]]:
        lines = curve_tests(self)
        if self._estimator != 0:
            sds = [
                f"{wording.number(math.sqrt(self._variance_about(each) or 0), 3)} for {each.name}"
                for each in self.data.targets
            ]
            scale = ", on the log scale" if self.data.scale.name == "log" else ""
            lines.append(("SD between studies", wording.listing(sds) + scale))
        return lines

    def notes(self) -> list[str]:
        data = self.data
        notes = list(data.how)
        if data.corrected.any() and not self.uses_counts:
            named = wording.name_studies(compress(data.labels, data.corrected))
            notes.append(f"Every arm of {named} had a continuity correction.")
        return notes


def curve_tests(fit: DoseFit) -> list[tuple[str, str]]:
    """The rows of `anova` in words; none for a straight line."""
    if fit.data.curve.shape == "linear":
        return []
    headings = {"dose": "Any effect of dose", "non-linearity": "Non-linearity"}
    return [
        (headings[term], fit.joint_test(rows).describe())
        for term, rows in fit.data.term_contrasts().items()
    ]


class RandomDoseFit(DoseFit):
    """The same model, with tests that allow for few studies. Arms' counts are read as they are."""

    title = "Dose–response curve, with allowance for few studies"
    assumption = f"{_NORMAL} {NEAR_ITS_LEVEL}"

    def __init__(self, inference: Inference, data: DoseData, level: float) -> None:
        counts = data.measure in contrasts.COUNTED
        super().__init__(inference, data, level, _of_counts(data) if counts else None)
        self.uses_counts = counts

    @property
    def references(self) -> tuple[str, ...]:
        return _CRIPPA, *self.inference.references

    @cached_property
    def _found(self) -> Uncertainty:
        return Uncertainty(self.solution, Search(self.solution.rows, restricted=True).changes)

    def target_test(self, target: Target) -> TargetTest:
        contrast = target.contrast
        estimate = float(contrast @ self.solution.coefficients)
        test = normal_test(estimate, *self._found.error(contrast))
        if not target.is_effect:
            return test
        prediction = self._found.prediction(estimate, contrast, contrast)
        return replace(test, tau2=self._variance_about(target), prediction=prediction)

    def joint_test(self, contrasts: Floats) -> ModeratorTest:
        return self._found.joint_test(contrasts)

    def log_likelihood(self) -> LogLikelihood | None:
        return None if self.uses_counts else super().log_likelihood()


def _of_counts(data: DoseData) -> Solution:
    """Penalised quasi-likelihood, with a free baseline for each study."""
    # Half an event for each coefficient, over all the arms, keeps every estimate finite.
    added = data.terms.shape[1] / (2 * len(data.doses))
    events = data.raw["used_events"] + added
    n = data.raw["used_time"] if data.measure == "rate_ratio" else data.raw["used_n"] + 2 * added
    effects = np.zeros(len(events))
    point = None
    share = 1.0
    change = math.inf
    for _ in range(_MOST_ROUNDS):
        working = contrasts.smoothed(data.measure, events, n, effects, data.references)
        rows = data.independent(working).rows
        if point is None:
            search = Search(rows, restricted=True)
            point = search.highest(rows)
        else:
            point = search.climb(rows, point)[0]
        solution = search.solve(rows, point)
        own = solution.coefficients + solution.deviations
        steps = (data.terms * own[data.studies]).sum(axis=1) - effects
        previous = change
        change = float(np.max(abs(steps) / np.sqrt(working.variances)))
        if change < _SETTLED:
            break
        if change > previous:
            share = max(0.7 * share, 0.05)
        effects = effects + share * steps / max(abs(steps).max(), 1)
    if not change < _UNSETTLED:
        raise DataError(
            "The counts are too few, or too near all or nothing, for the curve to settle. Use "
            "Wald(), which corrects the zeros, and read its interval as too narrow."
        )
    return solution
