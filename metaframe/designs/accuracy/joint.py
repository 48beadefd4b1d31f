"""Ratios and regions from a separate test of each side."""

import math
from functools import partial

import numpy as np
from scipy import special

from metaframe._support.types import Alternative, Floats
from metaframe.core.hooks import TargetTest
from metaframe.designs.accuracy.targets import MEASURES, AccuracyTarget, measure_at
from metaframe.methods.counts.study_rows import clopper_pearson
from metaframe.numerics.roots import boundary


def all_alike(right: float, n: float) -> TargetTest:
    """The exact test of a proportion when everyone, or no one, was classed correctly."""
    sign = 1 if right else -1

    def interval(level: float) -> tuple[float, float]:
        low, high = special.logit(clopper_pearson(np.array(right), np.array(n), level))
        return float(low), float(high)

    def pvalue(null: float, alternative: Alternative) -> float:
        tail = math.exp(n * special.log_expit(sign * null))
        if alternative == "two-sided":
            return min(2 * tail, 1.0)
        return tail if (alternative == "greater") == (sign > 0) else 1.0

    return TargetTest(sign * math.inf, pvalue, interval, prediction=lambda _: (-math.inf, math.inf))


def is_one_measure(target: AccuracyTarget) -> bool:
    """Whether a target is a side, or a ratio of both, at one row of the model matrix."""
    if target.label not in MEASURES:
        return False
    own = measure_at(target.label, target.design_row, "")
    return np.array_equal(own.rows, target.rows) and np.array_equal(own.weights, target.weights)


def joint_box(tests: list[TargetTest], level: float, new_study: bool) -> Floats:
    """Two intervals, each at half the error rate, hold together whatever their dependence."""
    (a, b), (c, d) = (((new_study and t.prediction) or t.interval)((1 + level) / 2) for t in tests)
    return np.array([[a, c], [a, d], [b, d], [b, c], [a, c]])


def from_both(target: AccuracyTarget, tests: list[TargetTest]) -> TargetTest:
    """A ratio's range over that box, and the p-value at which the box meets a null value."""
    rising = 1 if target.slopes(np.zeros(2))[0] > 0 else -1

    def value(first: float, second: float) -> float:
        # At a corner where both parts are infinite, either answer would do.
        with np.errstate(invalid="ignore"):
            total = float(target.part(0, first) + target.part(1, second))
        return 0.0 if math.isnan(total) else total

    def interval(level: float, new_study: bool = False) -> tuple[float, float]:
        corners = joint_box(tests, level, new_study)
        low, high = (value(*corners[0]), value(*corners[2]))[::rising]
        return low, high

    def one_sided(null: float, side: Alternative) -> float:
        """Along the null's curve one side's p-value rises as the other's falls; they cross."""
        own: Alternative = "greater" if (side == "greater") == (rising > 0) else "less"
        grid = np.linspace(-25, 25, 5001)
        others, above, below = rising * target.part(1, grid), [1.0], [0.0]

        def before(first: float) -> bool:
            second = np.interp(rising * (null - target.part(0, first)), others, grid)
            p = tests[0].pvalue(first, own), tests[1].pvalue(float(second), own)
            above.append(max(p))
            below.append(min(p))
            return (p[0] < p[1]) == (own == "greater")

        boundary(before, -12.0, 12.0, 1e-4)
        # Simulated p-values are jagged, so the two bounds may pass each other by a draw.
        return min(2 * max(min(above), max(below)), 1.0)

    def pvalue(null: float, alternative: Alternative) -> float:
        if alternative != "two-sided":
            return one_sided(null, alternative)
        return min(2 * one_sided(null, "greater" if estimate > null else "less"), 1.0)

    estimate = value(tests[0].estimate, tests[1].estimate)
    return TargetTest(estimate, pvalue, interval, prediction=partial(interval, new_study=True))
