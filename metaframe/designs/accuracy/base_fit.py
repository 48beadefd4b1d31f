"""What every fit of a test's accuracy has, and what those of both sides together add."""

import math
from abc import abstractmethod
from dataclasses import replace

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Flags, Floats
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.moderators import borrowed_name
from metaframe.core.target_fit import TargetsFit
from metaframe.data.arguments import DEFAULT
from metaframe.designs.accuracy import results
from metaframe.designs.accuracy.data import CELLS, AccuracyData, Tables
from metaframe.designs.accuracy.targets import SIDES, in_group
from metaframe.designs.random_coefficients.components import correlation
from metaframe.errors import NotApplicableError, coded
from metaframe.methods.counts.study_rows import clopper_pearson
from metaframe.numerics.joint_tests import ModeratorTest
from metaframe.report.blocks import Block, Table
from metaframe.report.calls import kept

CHU = (
    "Chu H, Cole SR (2006). Bivariate meta-analysis of sensitivity and specificity with sparse "
    "data: a generalized linear mixed model approach. Journal of Clinical Epidemiology "
    "59:1331–1332."
)
# A logit's SD beyond this means that the studies' results are all or nothing.
_WILD = 6.0


def own_results(data: Tables, level: float) -> pd.DataFrame:
    """Each table's cells, and its sensitivity and specificity with exact limits."""
    table = pd.DataFrame(data.cells.astype(int), columns=CELLS)
    for side, right, n in zip(SIDES, data.right.T, data.sizes.T, strict=True):
        found = np.array([right / np.maximum(n, 1), *clopper_pearson(right, n, level)])
        table[[side, f"{side}_low", f"{side}_high"]] = np.where(n > 0, found, math.nan).T
    table.insert(0, "study", data.row_labels)
    return table


def prediction_line(fit: Fit, names: list[str]) -> list[tuple[str, str]]:
    """The summary's line on these targets' true values in a new study."""
    rules = [fit.prediction_rule(fit.data.target(name)) for name in names]
    if not names or rules[0] is None or None in rules:
        return []
    each = [f"{wording.interval(*fit[name].prediction_interval())} for {name}" for name in names]
    meaning = f"{wording.percent(fit.level)}, a new study's true values"
    if method := borrowed_name(fit, rules[0][0]):
        meaning += f"; {method}"
    return [("Prediction interval", f"{wording.listing(each, most=None)} ({meaning})")]


class AccuracyFit(TargetsFit):
    """A fit of a test's accuracy. ``fit["sensitivity"]`` is one target, as an ordinary result."""

    data: AccuracyData
    estimand: str = Estimand.TYPICAL_ACCURACY
    uses_counts = True

    @abstractmethod
    def region(self, row: Floats, new_study: bool) -> Floats:
        """The outline of both logits' joint region, for their means or for a new study."""

    @kept
    def predictive_values(self, prevalence: float, per: float = 1000) -> results.PredictiveValues:
        """What a result of the test means where the disease is this common.

        Parameters
        ----------
        prevalence : float
            From 0 to 1.
        per : float
            Counts are out of this many people tested.

        Returns
        -------
        PredictiveValues
        """
        return results.predictive_values(self, list(self.data.groups), prevalence, per)

    @kept
    def hsroc(self) -> results.Hsroc:
        """The parameters of the summary ROC curve, and those that RevMan asks for.

        A fit of each side by itself borrows them from the default, and the result says so.

        Returns
        -------
        Hsroc
        """
        found = None
        if self.estimand in (Estimand.TYPICAL_ACCURACY, Estimand.COMMON):
            found = self.lender(lambda each: each if isinstance(each, JointFit) else None)
        if found is None:
            raise NotApplicableError(
                "A curve needs two or more studies, and a model of how they differ. Use "
                "model.fit() if there are so many, and otherwise the summary point."
            )
        return results.hsroc(found[1])

    def study_table(self) -> pd.DataFrame:
        """Each table's cells, and its sensitivity and specificity with exact limits.

        A side with no people is NaN.
        """
        return own_results(self.data, self.level)

    def study_weights(self) -> Floats:
        return self.data.study_sizes.sum(axis=1)

    def details(self) -> list[tuple[str, str]]:
        if self.estimand != Estimand.TYPICAL_ACCURACY:
            return []
        names = [in_group(side, group) for group in self.data.groups for side in SIDES]
        return prediction_line(self, names)


class JointFit(AccuracyFit):
    """A fit of both logits in one model.

    Attributes
    ----------
    coefficients, covariance : numpy.ndarray
        Sensitivity's coefficients, then specificity's, on the logit scale.
    """

    coefficients: Floats
    covariance: Floats

    @abstractmethod
    def between_at(self, row: Floats) -> Floats:
        """The covariance between studies of the two logits, at a row of the model matrix."""

    @property
    def unbounded(self) -> Flags:
        """For each side, whether some coefficient has run off, as when no study has an error."""
        return np.zeros(2, dtype=bool)

    def spread_rows(self) -> dict[str, Floats]:
        """By group, the rows of the model matrix at which the summary gives the spread."""
        return {"": self.data.design.matrix.mean(axis=0)}

    @property
    def random_covariance(self) -> pd.DataFrame:
        """The covariance between studies of the two logits, at the moderators' means.

        `variance_components` has each group's own.
        """
        between = self.between_at(self.data.design.matrix.mean(axis=0))
        return pd.DataFrame(between, SIDES, SIDES, copy=True)

    def _spreads(self) -> dict[str, Floats]:
        return {group: self.between_at(row) for group, row in self.spread_rows().items()}

    def _correlation(self, between: Floats) -> float:
        return math.nan if self.unbounded.any() else correlation(between, 0, 1)

    def details(self) -> list[tuple[str, str]]:
        lines = []
        for group, between in self._spreads().items():
            sds = [
                f"{'not estimable' if lost else wording.number(abs(variance) ** 0.5, 3)} for {side}"
                for side, variance, lost in zip(
                    SIDES, np.diag(between), self.unbounded, strict=True
                )
            ]
            rho = self._correlation(between)
            lines += [
                (in_group("SD between studies", group), f"{' and '.join(sds)}, on the logit scale"),
                (
                    in_group("Correlation", group),
                    "not defined" if math.isnan(rho) else f"{rho:.3f}",
                ),
            ]
        return lines + super().details()

    def extra_blocks(self) -> list[Block]:
        if not self.data.has_moderators:
            return []
        table = self.anova()
        rows = [[row[0], ModeratorTest(*row[1:]).describe()] for row in table.to_numpy()]
        return [Table(["Term", "Test on both sides together"], rows, text_columns=2)]

    def notes(self) -> list[str]:
        notes = []
        if self.uses_counts and replace(self.data.zero_cells, double_zero=None) != DEFAULT:
            notes.append(
                "This model reads the counts as they are. The options for zero cells act only on "
                "the normal model and on the test for small-study effects."
            )
        spreads = self._spreads()
        flat = [
            in_group(side, group)
            for group, between in spreads.items()
            for side, variance, lost in zip(SIDES, np.diag(between), self.unbounded, strict=True)
            if variance == 0 and not lost
        ]
        if flat and self.estimand != Estimand.COMMON:
            notes.append(
                f"The variance of {wording.listing(flat)} between studies is estimated as 0: they "
                "differ no more than chance explains. With few studies a real variance often "
                "looks like 0."
            )
        ends = [rho for rho in map(self._correlation, spreads.values()) if abs(rho) > 0.9999]
        if ends:
            notes.append(
                f"The correlation is estimated as {ends[0]:+.0f}, the end of its range. That is "
                "common with few studies and leaves the estimates usable; read nothing into it, or "
                "into the shape of the curve."
            )
        return notes

    @coded("mixed-model")
    def cautions(self, level: float) -> list[str]:
        variances = np.array([np.diag(between) for between in self._spreads().values()])
        if not (variances[:, ~self.unbounded] > _WILD**2).any():
            return []
        return [
            "The studies' results are nearly all or nothing, so a variance is too large to "
            "estimate well, and the summary means little. Show the studies, as with plot()."
        ]
