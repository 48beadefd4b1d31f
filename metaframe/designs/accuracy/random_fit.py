"""The default fit of a test's accuracy: the bivariate model, with allowance for few studies."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.types import Flags, Floats
from metaframe.core.hooks import TargetTest
from metaframe.core.normal import critical_value
from metaframe.core.strategy import Inference
from metaframe.data.targets import Target
from metaframe.designs.accuracy import ellipses
from metaframe.designs.accuracy.base_fit import CHU, JointFit
from metaframe.designs.accuracy.data import AccuracyData
from metaframe.designs.accuracy.targets import SIDES, both_sides, in_group, of_accuracy, on_side
from metaframe.designs.random_coefficients.components import component_table
from metaframe.designs.random_coefficients.counts import Counts, fit_counts, half_counts
from metaframe.designs.random_coefficients.strategy import NEAR_ITS_LEVEL
from metaframe.numerics.joint_tests import ModeratorTest

# The studies that a variance of a group's own, a random slope or a correlation of tests needs.
_ENOUGH = 3
_MOST_LINKED = 3


@dataclass(frozen=True, eq=False)
class RandomTerms:
    """What varies between studies on each side: ``rows @ weights + offsets`` of the model matrix.

    Attributes
    ----------
    weights, offsets : numpy.ndarray
    names : list of str
        Each term's group or slope; empty for an intercept that all tables share.
    linked : numpy.ndarray of bool
        Which terms may be correlated.
    """

    weights: Floats
    offsets: Floats
    names: list[str]
    linked: Flags

    def at(self, rows: Floats) -> Floats:
        """The random columns at rows of the model matrix."""
        return rows @ self.weights + self.offsets

    def of_logits(self, rows: Floats) -> Floats:
        """The weights on the random coefficients, of logits that each belong to one side."""
        halves = rows.reshape(len(rows), 2, -1)
        own = self.at(halves) * halves.any(axis=2, keepdims=True)
        return own.reshape(len(rows), -1)


def random_terms(data: AccuracyData) -> RandomTerms:
    """Each group's own logits, if it has the studies; else an intercept, and slopes in a study."""
    matrix = data.design.matrix
    p = matrix.shape[1]
    members = np.array(list(data.groups.values())).reshape(-1, data.n_tables)
    if len(members) == p > 1 and (members @ (data.sizes > 0).astype(int)).min() >= _ENOUGH:
        present = data.total_by_study(members.T)
        together = present.T @ present
        # A few pairs among many studies say too little of a correlation between tests to use it.
        paired = p <= _MOST_LINKED and together.min() >= max(_ENOUGH, np.diag(together).min() / 3)
        weights = np.linalg.inv(list(data.group_rows.values())).astype(float)
        return RandomTerms(weights, np.zeros(p), list(data.groups), np.eye(p, dtype=bool) | paired)
    varying = data.most_by_study(matrix) + data.most_by_study(-matrix) > 0
    slopes = np.flatnonzero(varying.sum(axis=0) >= _ENOUGH)[:_MOST_LINKED]
    if len(slopes) and np.linalg.matrix_rank(matrix[:, slopes] - matrix[0, slopes]) < len(slopes):
        slopes = slopes[:-1]
    scaled = np.eye(p)[:, slopes] / matrix[:, slopes].std(axis=0)
    return RandomTerms(
        np.column_stack([np.zeros(p), scaled]),
        np.r_[1.0, -matrix.mean(axis=0) @ scaled],
        ["", *(f"slope for one SD of {data.design.columns[j]}" for j in slopes)],
        np.ones((len(slopes) + 1,) * 2, dtype=bool),
    )


class RandomAccuracyFit(JointFit):
    """Both logits in one model, fitted to the counts, with tests that allow for few studies."""

    title = "Bivariate model of test accuracy, with allowance for few studies"
    assumption = (
        "The studies' true logits of sensitivity and specificity are bivariate normal, and each "
        f"count is binomial. {NEAR_ITS_LEVEL}"
    )

    def __init__(self, inference: Inference, data: AccuracyData, level: float) -> None:
        super().__init__(inference, data, level)
        self.terms = random_terms(data)
        order = np.argsort(data.studies, kind="stable")
        tables, self._sides = np.nonzero(data.sizes[order] > 0)
        self._tables = order[tables]
        self._linked = np.tile(self.terms.linked, (2, 2))
        self._found = fit_counts(self._counts(), self._linked)
        self.between = self._found.solution.between
        self.coefficients = self._found.solution.coefficients
        self.covariance = self._found.of(np.eye(len(self.coefficients)))[0]

    def _counts(self) -> Counts:
        data = self.data
        rows = data.design.matrix[self._tables]
        right = data.right[self._tables, self._sides]
        sizes = data.sizes[self._tables, self._sides]
        studies = data.studies[self._tables]
        if not data.groups:
            # Along a number, such as a cut-off, a study's tables are of the same people again.
            repeats = np.bincount(data.studies)[studies]
            right = right / repeats
            sizes = sizes / repeats
        fixed = on_side(rows, self._sides)
        added = np.zeros(len(rows))
        for side in (0, 1):
            own = self._sides == side
            added[own] = half_counts(rows[own], right[own], sizes[own])
        self._halved = [SIDES[side] for side in np.unique(self._sides[added > 0])]
        wrong = sizes - right
        return Counts(
            studies,
            fixed,
            on_side(self.terms.at(rows), self._sides),
            right + added,
            wrong + added,
            np.zeros(len(rows)),
            np.log((right + 0.5) / (wrong + 0.5)),
        )

    @property
    def references(self) -> tuple[str, ...]:
        return CHU, *self.inference.references

    def between_at(self, row: Floats) -> Floats:
        both = both_sides(self.terms.at(row))
        return both @ self.between @ both.T

    def target_test(self, target: Target) -> TargetTest:
        random_rows = self.terms.of_logits(of_accuracy(target).rows)
        return ellipses.target_test(self._found, target, random_rows)

    def joint_test(self, contrasts: Floats) -> ModeratorTest:
        return self._found.joint_test(contrasts)

    def region(self, row: Floats, new_study: bool) -> Floats:
        if not new_study:
            return ellipses.confidence_region(self._found, both_sides(row), self.level)
        random = both_sides(self.terms.at(row))
        return ellipses.prediction_region(self._found, both_sides(row), random, self.level)

    def component_table(self) -> pd.DataFrame:
        names = [in_group(side, name) for side in SIDES for name in self.terms.names]
        return component_table(names, self.between, self._linked)

    def shrinkage(self, level: float) -> pd.DataFrame:
        rows = self._found.solution.rows
        means, errors = self._found.solution.study_values(rows.studies, rows.fixed, rows.random)
        margins = critical_value(level, self.data.k - 1) * errors
        groups = np.full(self.data.n_tables, "", dtype=object)
        for name, members in self.data.groups.items():
            groups[members] = name
        places = zip(self._sides, groups[self._tables], strict=True)
        return pd.DataFrame(
            {
                "study": [self.data.labels[i] for i in rows.studies],
                "target": [in_group(SIDES[side], group) for side, group in places],
                "estimate": special.expit(means),
                "std_error": errors,
                "conf_low": special.expit(means - margins),
                "conf_high": special.expit(means + margins),
            }
        )

    def spread_rows(self) -> dict[str, Floats]:
        if self.terms.offsets.any():
            return super().spread_rows()
        return self.data.group_rows

    @property
    def model_in_words(self) -> str:
        """What a methods paragraph adds about the model."""
        sentences = [
            "Ratios and differences took their limits from the joint region of two logits."
        ]
        if not self.terms.offsets.any():
            sentences.append("Each group had variances of its own.")
        return " ".join([*sentences, *self._halves()])

    def notes(self) -> list[str]:
        return [*super().notes(), *self._halves()]

    def _halves(self) -> list[str]:
        if not self._halved:
            return []
        return [
            f"The counts alone put {wording.listing(self._halved)} at 0% or 100%, in all the "
            "studies or in some group. To keep it finite, half a person for each coefficient was "
            "shared among the tables, as right and as wrong."
        ]
