"""The permutation test of a meta-regression: moderators shuffled among studies, each refitted."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import NoReturn

import numpy as np

from metaframe._support import wording
from metaframe._support.types import Alternative, Flags, Floats, Ints
from metaframe.core import moderators
from metaframe.core.estimands import Estimand
from metaframe.core.hooks import TargetTest
from metaframe.core.sparse import sparse_warning
from metaframe.data.design import INTERCEPT
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.errors import NotApplicableError, coded
from metaframe.kernels.refitting import shuffled_statistics
from metaframe.methods.refitting.aggregate_permutation import RefittingFit
from metaframe.methods.refitting.rearrangements import (
    ENUMERATED,
    PermutationOptions,
    Rearrangements,
)
from metaframe.numerics.joint_tests import ModeratorTest
from metaframe.report.blocks import Block

HIGGINS_2004 = (
    "Higgins JPT, Thompson SG (2004). Controlling the risk of spurious findings from "
    "meta-regression. Statistics in Medicine 23:1663–1682."
)


class _PermutedTest(ModeratorTest):
    def describe(self) -> str:
        return f"{super().describe()} by permutation"


class ModeratorPermutationFit(RefittingFit):
    """Wald statistics, referred to their values when the rows of the model matrix are shuffled."""

    title = "Meta-regression with permutation inference"
    estimand: str = Estimand.COEFFICIENTS
    assumption = (
        "Studies are independent, and under the null the moderators are unrelated to their "
        "estimates and variances. The omnibus test is then exact; the test of one coefficient "
        "among several is approximate."
    )

    def __init__(self, inference: PermutationOptions, data: StudyData, level: float) -> None:
        super().__init__(inference, data, level)
        rows, groups, counts = np.unique(
            data.design.matrix, axis=0, return_inverse=True, return_counts=True
        )
        groups = groups.ravel().astype(np.int64)
        order = np.lexsort((data.v, data.y, groups))
        self._rows, self._groups = np.ascontiguousarray(rows), groups[order]
        self._y, self._v = data.y[order], data.v[order]
        self._shuffles = _shuffles(counts.tolist(), int(inference.n), int(inference.seed))
        self._limits_found: dict[tuple[int, float], tuple[float, float]] = {}

    @property
    def references(self) -> tuple[str, ...]:
        return (HIGGINS_2004,)

    def analysis_pvalue(self, null: float, alternative: Alternative) -> NoReturn:
        raise NotApplicableError("With moderators there is no single p-value. Use tidy().")

    def joint_test(self, contrasts: Floats) -> ModeratorTest | None:
        columns = moderators.columns_of(contrasts)
        if columns is None:
            return None
        if columns not in self._tests:
            self._tests.update(self._shuffled([columns]))
        return self._tests[columns]

    def target_test(self, target: Target) -> TargetTest:
        if target.is_effect:
            raise NotApplicableError(
                "Permutation() shuffles the moderators, which says nothing of the level of the "
                "effects. Use pairwise() for differences, or model.fit() for means and predictions."
            )
        j = target.position
        if j is None:
            data, j = moderators.with_coefficient(self.data, target.contrast)
            recoded = ModeratorPermutationFit(self.inference, data, self.level)
            return recoded.target_test(data.targets[j])
        value, error = float(self.coefficients[j]), float(self._errors[j])
        tests = partial(self._pvalue, j), partial(self._interval, j)
        return TargetTest(value, *tests, error, value / error)

    def _pvalue(self, column: int, null: float, alternative: Alternative) -> float:
        if alternative != "two-sided":
            raise NotApplicableError(
                "Permutation() gives a coefficient only two-sided p-values. Use model.fit() for "
                "a one-sided test."
            )
        if null == 0:
            return self._tests[(column,)].p_value
        return float(self._extreme(column, null, np.arange(self._shuffles.size)).mean())

    def details(self) -> list[tuple[str, str]]:
        every = f"all {self._shuffles.size:,} distinct orders of the moderators"
        return [
            *moderators.moderator_lines(self),
            self._shuffles.describe(every, "shuffles of the moderators"),
            self._tau2_line(),
        ]

    def extra_blocks(self) -> list[Block]:
        return moderators.term_blocks(self.anova())

    def notes(self) -> list[str]:
        note = (
            "Shuffling leaves the overall level of the effects as it is, so the intercept's "
            "p-value (metafor's too) and interval are no evidence about that level."
            if INTERCEPT in self.data.design.columns
            else "Shuffling asks whether the effects depend on the moderators. Without an "
            "intercept, that is not the same as asking whether the coefficients are 0."
        )
        return [*super().notes(), f"{note} Use HartungKnapp() for that."]

    def cautions(self, level: float) -> list[str]:
        return [*self._too_few_orders(level), *sparse_warning(self.data)]

    @coded("unbounded")
    def _too_few_orders(self, level: float) -> list[str]:
        shuffles, columns = self._shuffles, self.data.design.columns
        # Only a handful of orders is worth searching before anyone has asked for an interval.
        if not shuffles.complete or shuffles.needed(level) > 6:
            return shuffles.too_few_drawn(level)
        unbounded = [
            f"'{columns[j]}'"
            for j in moderators.omnibus_columns(self.data.design)
            if np.isinf(self._interval(j, level)).any()
        ]
        if not unbounded:
            return []
        return [
            f"The moderators have only {shuffles.size} distinct orders, so the "
            f"{wording.percent(level)} interval of {wording.listing(unbounded)} is unbounded. "
            "HartungKnapp() gives a finite, approximate interval."
        ]

    @cached_property
    def _tests(self) -> dict[tuple[int, ...], ModeratorTest]:
        """Every coefficient, every term and the omnibus test, from one pass over the shuffles."""
        design = self.data.design
        singles = [(j,) for j in range(len(design.columns))]
        omnibus = moderators.omnibus_columns(design)
        return self._shuffled(list(dict.fromkeys([*singles, *design.terms.values(), omnibus])))

    def _shuffled(self, tests: list[tuple[int, ...]]) -> dict[tuple[int, ...], ModeratorTest]:
        roots = self._statistics(self._y, tests, np.arange(self._shuffles.size))
        shares = (roots >= roots[0] - self._tolerance(roots[0])).mean(axis=0)
        return {
            columns: _PermutedTest(float(root**2), len(columns), math.inf, float(share))
            for columns, root, share in zip(tests, roots[0], shares, strict=True)
        }

    def _interval(self, column: int, level: float | None = None) -> tuple[float, float]:
        key = column, level or self.level
        if key not in self._limits_found:
            extreme = partial(self._extreme, column)
            self._limits_found[key] = self._invert(extreme, column, self._shuffles, key[1])
        return self._limits_found[key]

    def _extreme(self, column: int, null: float, shuffles: Ints) -> Flags:
        y = self._y - null * self._rows[self._groups, column]
        roots = self._statistics(y, [(column,)], np.append(0, shuffles))[:, 0]
        return roots[1:] >= roots[0] - self._tolerance(roots[0])

    def _statistics(self, y: Floats, tests: list[tuple[int, ...]], shuffles: Ints) -> Floats:
        marks = np.zeros((len(tests), self._rows.shape[1]), dtype=bool)
        for row, columns in zip(marks, tests, strict=True):
            row[list(columns)] = True
        among, data = self._shuffles, (y, self._v, self._rows, self._groups)
        return self._refit(
            lambda some: shuffled_statistics(
                some, among.seed, among.size, *data, self._method, self.tau2, marks
            ),
            shuffles,
        )


def _shuffles(counts: list[int], n: int, seed: int) -> Rearrangements:
    """Every distinct order of rows with these counts, or a sample if there are more than `n`."""
    total, placed = 1, max(counts)
    for count in sorted(counts)[:-1]:
        for taken in range(1, count + 1):
            placed += 1
            total = total * placed // taken
            if total > n:
                return Rearrangements(n + 1, seed)
    return Rearrangements(total, ENUMERATED)
