"""The usual fit of a test's accuracy, which takes its variances as known."""

import math
from functools import cached_property

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Flags, Floats
from metaframe.core import moderators
from metaframe.core.estimands import Estimand
from metaframe.core.hooks import LogLikelihood, TargetTest
from metaframe.core.normal import normal_test
from metaframe.core.strategy import Inference
from metaframe.data.targets import Target
from metaframe.designs.accuracy.base_fit import CHU, JointFit
from metaframe.designs.accuracy.bivariate import fit_bivariate, fit_normal
from metaframe.designs.accuracy.data import AccuracyData
from metaframe.designs.accuracy.ellipses import ellipse
from metaframe.designs.accuracy.joint import all_alike, from_both, is_one_measure, joint_box
from metaframe.designs.accuracy.targets import SIDES, both_sides, of_accuracy
from metaframe.designs.random_coefficients.components import component_table
from metaframe.errors import Caution
from metaframe.numerics.joint_tests import ModeratorTest, squares_test
from metaframe.numerics.newton import RUNAWAY_ERROR

_REITSMA = (
    "Reitsma JB, Glas AS, Rutjes AWS, Scholten RJPM, Bossuyt PM, Zwinderman AH (2005). Bivariate "
    "analysis of sensitivity and specificity produces informative summary measures in diagnostic "
    "reviews. Journal of Clinical Epidemiology 58:982–990."
)
_FEW = 10


class BivariateFit(JointFit):
    """Both logits in one model, with Wald's tests and the delta method.

    Attributes
    ----------
    coefficients, covariance : numpy.ndarray
        Sensitivity's coefficients, then specificity's, on the logit scale.
    """

    def __init__(
        self, inference: Inference, data: AccuracyData, level: float, counts: bool
    ) -> None:
        super().__init__(inference, data, level)
        self.uses_counts = counts
        estimator = inference.tau2_estimator()
        self._estimator = "ML" if estimator is None else estimator
        self._fitted = fit_bivariate(data) if counts else fit_normal(data, self._estimator)
        self.coefficients, self.covariance, self._between = self._fitted[:3]
        self.title = f"Bivariate {'binomial' if counts else 'normal'} model of test accuracy"
        law = "count is binomial" if counts else "estimated logit is normal with a known variance"
        self.assumption = (
            f"The studies' true logits of sensitivity and specificity are bivariate normal, and "
            f"each {law}. The level may not hold with few studies."
        )
        if self._estimator == 0:
            self.estimand = Estimand.COMMON
            self.assumption = f"Every study has the same true accuracy, and each {law}."

    @property
    def references(self) -> tuple[str, ...]:
        return (CHU if self.uses_counts else _REITSMA,)

    def between_at(self, row: Floats) -> Floats:
        return self._between

    def target_test(self, target: Target) -> TargetTest:
        own = of_accuracy(target)
        if self.unbounded.any() and is_one_measure(own):
            tests = self._side_tests(own.design_row)
            return tests[own.sides[0]] if len(own.sides) == 1 else from_both(own, tests)
        value, gradient = own.at(self.coefficients)
        error = math.sqrt(abs(gradient @ self.covariance @ gradient))
        tau2 = None
        if own.is_effect:
            sides = own.rows.reshape(len(own.rows), 2, -1).any(axis=2)
            slopes = own.slopes(own.rows @ self.coefficients) @ sides
            tau2 = float(slopes @ self._between @ slopes)
        return normal_test(value, error if error < RUNAWAY_ERROR else math.inf, tau2=tau2)

    @cached_property
    def unbounded(self) -> Flags:
        rows = self.data.design.matrix
        p = rows.shape[1]
        blocks = self.covariance[:p, :p], self.covariance[p:, p:]
        variances = [((rows @ block) * rows).sum(axis=1).max() for block in blocks]
        return np.array(variances) > RUNAWAY_ERROR**2

    def _side_tests(self, row: Floats) -> list[TargetTest]:
        """Each side's test; from the pooled counts, where they leave its logit infinite."""
        own = (self.data.design.matrix == row).all(axis=1)
        tests = []
        for side, contrast in enumerate(both_sides(row)):
            error = math.sqrt(abs(contrast @ self.covariance @ contrast))
            right = self.data.right[own, side].sum()
            n = self.data.sizes[own, side].sum()
            if error > RUNAWAY_ERROR and right in (0, n):
                tests.append(all_alike(right, n))
                continue
            error = error if error < RUNAWAY_ERROR else math.inf
            centre = float(contrast @ self.coefficients)
            tests.append(normal_test(centre, error, tau2=self._between[side, side]))
        return tests

    def region(self, row: Floats, new_study: bool) -> Floats:
        if self.unbounded.any():
            return joint_box(self._side_tests(row), self.level, new_study)
        both = both_sides(row)
        covariance = both @ self.covariance @ both.T
        if new_study:
            covariance = covariance + self._between
        # Harbord and others' (2007) radius, on the studies of this group less two.
        df = max(int((self.data.design.matrix == row).all(axis=1).sum()) - 2, 1)
        return ellipse(both @ self.coefficients, covariance, self.level, df)

    def joint_test(self, contrasts: Floats) -> ModeratorTest | None:
        matrix = self.data.design.matrix
        p = matrix.shape[1]
        picked = moderators.columns_of(contrasts) or ()
        columns = [j for j in picked if j < p]
        if not self.uses_counts or not columns or {*picked} != {*columns, *np.add(columns, p)}:
            values = contrasts @ self.coefficients
            covariance = contrasts @ self.covariance @ contrasts.T
            return squares_test(float(values @ np.linalg.solve(covariance, values)), len(values))
        rest = np.delete(matrix, columns, axis=1)
        if not rest.size:
            rest = np.ones((len(matrix), 1))
        fall = self._fitted.log_likelihood - fit_bivariate(self.data, rest).log_likelihood
        return squares_test(max(2 * fall, 0.0), 2 * (p - rest.shape[1]))

    def log_likelihood(self) -> LogLikelihood:
        restricted = self._estimator == "REML"
        n = int((self.data.sizes > 0).sum())
        return LogLikelihood(
            self._fitted.log_likelihood,
            len(self.coefficients),
            0 if self._estimator == 0 else 3,
            n - len(self.coefficients) if restricted else n,
            restricted,
            "binomial counts" if self.uses_counts else "normal logits",
        )

    def component_table(self) -> pd.DataFrame:
        return component_table(SIDES, self._between)

    def notes(self) -> list[str]:
        notes = super().notes()
        if self.data.k < _FEW:
            notes.append("With so few studies, report model.fit() beside this.")
        return notes + self._corrections()

    @property
    def model_in_words(self) -> str:
        """What a methods paragraph adds about the model."""
        return " ".join(
            ["Ratios took their intervals from the delta method.", *self._corrections()]
        )

    def _corrections(self) -> list[str]:
        data = self.data
        if self.uses_counts or not data.logits[2].any():
            return []
        named = wording.name_studies(dict.fromkeys(np.array(data.row_labels)[data.logits[2]]))
        return [
            f"For a zero cell, {data.zero_cells.correction:g} was added to each cell of {named}."
        ]

    def cautions(self, level: float) -> list[str]:
        found: list[str] = [
            Caution(
                f"The counts put no bound on the logit of {side}, as when no study has an error. "
                "Where it is 100%, its interval comes from the pooled counts and allows for no "
                "heterogeneity. Use model.fit().",
                "mixed-model",
            )
            for side, lost in zip(SIDES, self.unbounded, strict=True)
            if lost
        ]
        if not self.data.groups and self.data.n_tables > self.data.k:
            text = (
                "This model takes a study's tables to be of different people. If they are the "
                "same people, as at several cut-offs, its intervals are too narrow. Use "
                "model.fit(), or ~ threshold(cut)."
            )
            found.append(Caution(text, "repeated-study"))
        return found + super().cautions(level)
