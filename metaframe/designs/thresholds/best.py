"""The cut-off that does best, and the others that the data cannot tell from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special

from metaframe._support import wording
from metaframe._support.options import check_fraction
from metaframe._support.types import Floats
from metaframe.core.fit import Fit
from metaframe.core.normal import critical_value
from metaframe.designs.accuracy.targets import SIDES, both_sides
from metaframe.designs.random_coefficients.few_studies import Uncertainty
from metaframe.numerics.roots import root_between
from metaframe.report.blocks import Block, Statement, Table
from metaframe.report.results import remarks
from metaframe.report.summary import Summarised, Summary

_GRID = 201
_STEPS = 12


@dataclass(frozen=True, eq=False, repr=False)
class BestThreshold(Summarised):
    """The result of `ThresholdFit.best_threshold`.

    Attributes
    ----------
    estimate : float
        The cut-off, in the marker's own units.
    weight, level : float
    notes : list of str
    """

    estimate: float
    weight: float
    level: float
    notes: list[str]
    _table: pd.DataFrame

    def conf_int(self) -> tuple[float, float]:
        """The cut-offs around it that could be the best, among those that were studied."""
        return float(self._table["conf_low"][0]), float(self._table["conf_high"][0])

    def tidy(self) -> pd.DataFrame:
        """``quantity, estimate, conf_low, conf_high``: the threshold, then both sides at it."""
        return self._table.copy()

    @property
    def _aim(self) -> str:
        return f"{self.weight:g} × sensitivity + {1 - self.weight:g} × specificity"

    def _methods(self) -> list[Statement]:
        return [
            Statement(
                f"We took the best cut-off to be that with the greatest {self._aim}. Its interval "
                "holds the cut-offs at which a t test does not reject that this sum is level."
            )
        ]

    def summary(self) -> Summary:
        """The cut-off, and the accuracy there."""
        rows = [
            [wording.sentence_case(name), wording.number(estimate), wording.interval(low, high)]
            for name, estimate, low, high in self._table.itertuples(index=False)
        ]
        table: Block = Table(["", "Estimate", f"{wording.percent(self.level)} CI"], rows)
        fixed = "The intervals of sensitivity and specificity take this cut-off as given."
        title = f"The cut-off with the greatest {self._aim}"
        return Summary(title, [table, *remarks([fixed, *self.notes], [])])


def best_threshold(fit: Fit, found: Uncertainty, weight: float) -> BestThreshold:
    """The peak of the weighted sum, and the range around it where its slope could be 0."""
    weight = check_fraction("weight", weight)
    marker = fit.data.marker
    coefficients = found.solution.coefficients
    ends = marker.score_range

    def loss(scores: Floats) -> Floats:
        logits = coefficients[::2] + np.multiply.outer(scores, coefficients[1::2])
        return -special.expit(logits) @ [weight, 1 - weight]

    def margin(score: float) -> float:
        """How far the test of a level sum is from rejecting, in standard errors."""
        balance, gradient = _log_balance(coefficients, score, weight)
        error, df = found.error(gradient)
        return critical_value(fit.level, df) - abs(balance) / error

    grid = np.linspace(ends[0], ends[1], _GRID)
    place = int(np.argmin(loss(grid)))
    best = float(grid[place])
    if 0 < place < _GRID - 1:
        around = grid[place - 1], grid[place + 1]
        best = optimize.minimize_scalar(loss, bounds=around, options={"xatol": 1e-9}).x
    scores = np.array([best, *(_last_accepted(margin, best, end) for end in ends)])
    cut, *limits = marker.cuts(scores).clip(marker.low, marker.high).tolist()
    rows = [("threshold", cut, *sorted(limits))]
    for side, target in zip(SIDES, fit.data.effects_at(np.array([1, best]), ""), strict=True):
        test = fit.test_of(target)
        rows.append((side, *special.expit([test.estimate, *test.interval(fit.level)])))
    notes = []
    if np.isin(scores, ends).any():
        notes.append(
            "The interval of the best cut-off reaches an end of those that were studied, so a "
            "better one may lie beyond."
        )
    table = pd.DataFrame(rows, columns=["quantity", "estimate", "conf_low", "conf_high"])
    return BestThreshold(cut, weight, fit.level, notes, table)


def _log_balance(coefficients: Floats, score: float, weight: float) -> tuple[float, Floats]:
    """The log of what a stricter cut-off loses over what it gains, and its gradient."""
    rows = both_sides(np.array([1, score]))
    logits = rows @ coefficients
    slopes = coefficients[1::2]
    densities = np.log(abs(slopes)) + special.log_expit(logits) + special.log_expit(-logits)
    gradients = -np.tanh(logits / 2)[:, None] * rows + np.eye(4)[1::2] / slopes[:, None]
    return math.log(weight / (1 - weight)) + densities[0] - densities[1], gradients[0] - gradients[
        1
    ]


def _last_accepted(margin: Callable[[float], float], start: float, end: float) -> float:
    """From `start` towards `end`, the last point before `margin` falls below 0."""
    last = start
    if margin(start) < 0:
        return start
    for point in np.linspace(start, end, _STEPS + 1)[1:].tolist():
        if margin(point) < 0:
            return root_between(margin, min(last, point), max(last, point), 1e-7)
        last = point
    return end
