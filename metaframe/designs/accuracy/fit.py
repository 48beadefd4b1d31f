"""What every fit of a test's accuracy has, and the fit of both sides in one model."""

import math
from abc import abstractmethod
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.core import moderators
from metaframe.core.estimands import Estimand
from metaframe.core.hooks import TargetTest
from metaframe.core.normal import critical_value, normal_test, prediction_limits
from metaframe.core.target_fit import TargetsFit
from metaframe.data.frame import new_frame
from metaframe.designs.accuracy import results
from metaframe.designs.accuracy.bivariate import Bivariate, fit_bivariate
from metaframe.designs.accuracy.data import CELLS, SIDES, AccuracyData
from metaframe.designs.accuracy.joint import all_alike, from_both, joint_box
from metaframe.designs.clusters.components import Components
from metaframe.designs.clusters.formula import build_clusters
from metaframe.designs.clusters.likelihood import regress
from metaframe.errors import coded
from metaframe.formula.design import encode_new_rows
from metaframe.formula.left_side import read_left_side
from metaframe.formula.studies import build_studies
from metaframe.formula.syntax import split_formula
from metaframe.methods.counts.study_rows import clopper_pearson
from metaframe.numerics.joint_tests import ModeratorTest
from metaframe.numerics.newton import RUNAWAY_ERROR
from metaframe.report.blocks import Block, Table

_CHU = (
    "Chu H, Cole SR (2006). Bivariate meta-analysis of sensitivity and specificity with sparse "
    "data: a generalized linear mixed model approach. Journal of Clinical Epidemiology "
    "59:1331–1332."
)
_REITSMA = (
    "Reitsma JB, Glas AS, Rutjes AWS, Scholten RJPM, Bossuyt PM, Zwinderman AH (2005). Bivariate "
    "analysis of sensitivity and specificity produces informative summary measures in diagnostic "
    "reviews. Journal of Clinical Epidemiology 58:982–990."
)
_FEW = 10
# A logit's SD beyond this means that the studies' results are all or nothing.
_WILD = 6.0


class AccuracyFit(TargetsFit):
    """A fit of a test's accuracy. ``fit["sensitivity"]`` is one target, as an ordinary result."""

    data: AccuracyData
    estimand: str = Estimand.TYPICAL_ACCURACY
    uses_counts = True

    @abstractmethod
    def _region(self, row: Floats, new_study: bool) -> Floats:
        """The outline of both logits' joint region, for their means or for a new study."""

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
        return results.predictive_values(self, prevalence, per)

    def study_table(self) -> pd.DataFrame:
        """Each study's cells, and its sensitivity and specificity with exact limits.

        A side with no people is NaN.
        """
        data = self.data
        table = pd.DataFrame(data.cells.astype(int), columns=CELLS)
        for side, right, n in zip(SIDES, data.right.T, data.sizes.T, strict=True):
            found = np.array([right / np.maximum(n, 1), *clopper_pearson(right, n, self.level)])
            table[[side, f"{side}_low", f"{side}_high"]] = np.where(n > 0, found, math.nan).T
        table.insert(0, "study", data.labels)
        return table

    def study_weights(self) -> Floats:
        return self.data.sizes.sum(axis=1)


class BivariateFit(AccuracyFit):
    """Both logits in one model, with Wald's tests and the delta method.

    Attributes
    ----------
    coefficients, covariance : numpy.ndarray
        Sensitivity's coefficients, then specificity's, on the logit scale.
    """

    def __init__(self, inference: Any, data: AccuracyData, level: float, counts: bool) -> None:
        super().__init__(inference, data, level)
        self.uses_counts = counts
        self._fitted = fit_bivariate(data) if counts else _normal_fit(data, inference.tau2)
        self.coefficients, self.covariance, self._between = self._fitted[:3]
        self.title = f"Bivariate {'binomial' if counts else 'normal'} model of test accuracy"
        law = "count is binomial" if counts else "estimated logit is normal with a known variance"
        self.assumption = (
            f"The studies' true logits of sensitivity and specificity are bivariate normal, and "
            f"each {law}. The level may not hold with few studies."
        )
        if getattr(inference, "tau2", None) == 0:
            self.estimand = Estimand.COMMON
            self.assumption = f"Every study has the same true accuracy, and each {law}."

    @property
    def references(self) -> tuple[str, ...]:
        return (_CHU if self.uses_counts else _REITSMA,)

    @property
    def random_covariance(self) -> pd.DataFrame:
        """The covariance between studies of the two logits."""
        return pd.DataFrame(self._between, SIDES, SIDES, copy=True)

    def hsroc(self) -> results.Hsroc:
        """The parameters of the summary ROC curve, and those that RevMan asks for.

        Returns
        -------
        Hsroc
        """
        return results.hsroc(self)

    def target_test(self, target: Any) -> TargetTest:
        value, gradient = target.at(self.coefficients)
        if self._perfect.any() and len(target.rows) == 1 and target.is_effect:
            return self._beside_perfect(target)
        error = math.sqrt(abs(gradient @ self.covariance @ gradient))
        tau2 = None
        if target.is_effect:
            row = target.rows[0]
            slopes = gradient.reshape(2, -1) @ row / (row @ row)
            tau2 = float(slopes @ self._between @ slopes)
        return normal_test(value, error if error < RUNAWAY_ERROR else math.inf, tau2=tau2)

    @cached_property
    def _perfect(self) -> np.ndarray:
        """For each side, whether some coefficient has run off, as when no study has an error."""
        rows = self.data.design.matrix
        variances = [((rows @ block) * rows).sum(axis=1).max() for block in self._blocks()]
        return np.array(variances) > RUNAWAY_ERROR**2

    def _blocks(self) -> list[Floats]:
        p = len(self.covariance) // 2
        return [self.covariance[:p, :p], self.covariance[p:, p:]]

    def _beside_perfect(self, target: Any) -> TargetTest:
        row, data, tests = target.rows[0], self.data, []
        own = (data.design.matrix == row).all(axis=1)
        for side, block in enumerate(self._blocks()):
            centre, error = (
                row @ self.coefficients.reshape(2, -1)[side],
                abs(row @ block @ row) ** 0.5,
            )
            right, n = data.right[own, side].sum(), data.sizes[own, side].sum()
            if error > RUNAWAY_ERROR and right in (0, n):
                tests.append(all_alike(right, n))
            else:
                error = error if error < RUNAWAY_ERROR else math.inf
                tests.append(normal_test(centre, error, tau2=self._between[side, side]))
        return tests[target.sides[0]] if len(target.sides) == 1 else from_both(target, tests)

    def _region(self, row: Floats, new_study: bool) -> Floats:
        both, angles = np.kron(np.eye(2), row), np.linspace(0, 2 * math.pi, 721)
        if self._perfect.any():
            targets: Any = self.data.targets
            side = [t for t in targets if len(t.sides) == 1 and (t.rows == row).all()]
            return joint_box(
                [self.target_test(target) for target in side[:2]], self.level, new_study
            )
        sizes, axes = np.linalg.eigh(both @ self.covariance @ both.T + new_study * self._between)
        radius = math.sqrt(special.chdtri(2, 1 - self.level)) * np.sqrt(abs(sizes))
        return both @ self.coefficients + (np.c_[np.cos(angles), np.sin(angles)] * radius) @ axes.T

    def joint_test(self, contrasts: Floats) -> ModeratorTest | None:
        matrix = self.data.design.matrix
        picked = moderators.columns_of(contrasts)
        if picked is None:
            return None
        columns = [j for j in picked if j < matrix.shape[1]]
        at = [*columns, *(matrix.shape[1] + j for j in columns)]
        if self.uses_counts:
            rest = np.delete(matrix, columns, axis=1)
            without = fit_bivariate(self.data, rest if rest.size else np.ones((self.data.k, 1)))
            statistic = max(2 * (self._fitted.log_likelihood - without.log_likelihood), 0.0)
            at = at if rest.size else at[2:]
        else:
            own = self.coefficients[at]
            statistic = float(own @ np.linalg.solve(self.covariance[np.ix_(at, at)], own))
        p = float(special.chdtrc(len(at), statistic))
        return ModeratorTest(float(statistic), len(at), math.inf, p)

    def predict(self, newdata: Any = None, level: float | None = None) -> pd.DataFrame:
        """Sensitivity and specificity at given values of the moderators.

        Parameters
        ----------
        newdata : pandas.DataFrame or dict, optional
            The default is the studies themselves.
        level : float, optional
            The default is the fit's own level.

        Returns
        -------
        pandas.DataFrame
            ``sensitivity`` and ``specificity``, each with ``_low`` and ``_high``.
        """
        rows, index = self.data.design.matrix, pd.Index(self.data.labels, name="study")
        if newdata is not None:
            frame = new_frame(newdata)
            rows, index = encode_new_rows(self.data.design, frame), frame.index
        critical = critical_value(self._level_or_own(level), math.inf)
        table: dict[str, Floats] = {}
        for side, own, block in zip(
            SIDES, self.coefficients.reshape(2, -1), self._blocks(), strict=True
        ):
            centre, error = rows @ own, abs(((rows @ block) * rows).sum(axis=1)) ** 0.5
            found = special.expit([centre, *prediction_limits(centre, error, 0, critical)])
            table |= dict(zip((side, f"{side}_low", f"{side}_high"), found, strict=True))
        return pd.DataFrame(table, index)

    @property
    def _correlation(self) -> float:
        product = self._between[0, 0] * self._between[1, 1]
        if not product > 0 or self._perfect.any():
            return math.nan
        return float(np.clip(self._between[0, 1] / math.sqrt(product), -1, 1))

    def details(self) -> list[tuple[str, str]]:
        spreads = [
            f"{'not estimable' if lost else wording.number(variance**0.5, 3)} for {side}"
            for side, variance, lost in zip(
                SIDES, np.diag(self._between), self._perfect, strict=True
            )
        ]
        correlation = "not defined" if math.isnan(self._correlation) else f"{self._correlation:.3f}"
        return [
            ("SD between studies", f"{wording.listing(spreads)}, on the logit scale"),
            ("Correlation", correlation),
        ]

    def extra_blocks(self) -> list[Block]:
        if not self.data.has_moderators:
            return []
        tests = (ModeratorTest(*row[1:]) for row in self.anova().itertuples(index=False))
        rows = [
            [term, test.describe()] for term, test in zip(self.anova()["term"], tests, strict=True)
        ]
        return [Table(["Term", "Test on both sides together"], rows, text_columns=2)]

    def notes(self) -> list[str]:
        notes, flat = [], (np.diag(self._between) == 0) & ~self._perfect
        if flat.any() and self.estimand != Estimand.COMMON:
            sides = wording.listing(side for side, zero in zip(SIDES, flat, strict=True) if zero)
            notes.append(
                f"The variance of {sides} between studies is estimated as 0: they differ no more "
                "than chance explains. The result stands, but with few studies a real variance "
                "often looks like 0."
            )
        if abs(self._correlation) > 0.9999:
            notes.append(
                f"The correlation is estimated as {self._correlation:+.0f}, the end of its range. "
                "That is common with few studies and leaves the estimates usable; read nothing "
                "into it, or into the shape of the curve and the regions."
            )
        if self.data.k < _FEW and not self.data.has_moderators:
            notes.append("With so few studies, report model.fit(model.recommended()) beside this.")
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
        named = wording.name_studies(np.array(data.labels)[data.logits[2]])
        return [
            f"For a zero cell, {data.zero_cells.correction:g} was added to each cell of {named}."
        ]

    @coded("mixed-model")
    def cautions(self, level: float) -> list[str]:
        found = [
            f"The counts put no bound on the logit of {side}, as when no study has an error. Where "
            "it is 100%, its interval comes from the pooled counts and allows for no "
            "heterogeneity. Use model.recommended()."
            for side, lost in zip(SIDES, self._perfect, strict=True)
            if lost
        ]
        if (np.diag(self._between)[~self._perfect] > _WILD**2).any():
            found.append(
                "The studies' results are nearly all or nothing, so a variance is too large to "
                "estimate well, and the summary means little. Use Bayes(), or show the studies."
            )
        return found


def _normal_fit(data: AccuracyData, estimator: str | float) -> Bivariate:
    """Reitsma's model is that of two outcomes in each study."""
    y, v, _ = data.logits
    rows, sides = np.nonzero(data.sizes > 0)
    both = (np.eye(2)[sides][:, :, None] * data.design.matrix[rows, None]).reshape(len(rows), -1)
    table = pd.DataFrame(both).add_prefix("x")
    formula = f"effect(y, var=v) ~ 0 + {' + '.join(table.columns)} + (0 + side | unit)"
    table = table.assign(y=y[rows, sides], v=v[rows, sides], unit=data.shared[rows])
    parts = split_formula(formula)
    effects = partial(build_studies, parts, *read_left_side(parts.left), study=None, missing="drop")
    fitted = Components(
        build_clusters(parts.random, effects, table.assign(side=np.array(SIDES)[sides])), estimator
    )
    found, factor = regress(fitted.layout, fitted.factors), fitted.factors[0]
    return Bivariate(found.coefficients, found.root @ found.root.T, factor @ factor.T)
