"""Each table's exact one-sided p-values, as monotone functions of the null value."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from metaframe._support.threads import map_chunks
from metaframe._support.types import Floats
from metaframe.inference.counts.pooled_trials import Margins
from metaframe.kernels.counts.difference_test import Arm, fill_greater_pvalues

# The chance that either true risk lies outside the range searched, which is added to each p-value
# (Berger and Boos 1994). A quarter goes to each end of each arm's range.
_OUTSIDE = 1e-6
# Steps across one arm's range. A table is tested at four times as many differences.
_STEPS = 64
# A straight line between two of those can pass under the true curve, by less than this factor.
_SAG = 1.001


class TablePvalues(ABC):
    """No null value beyond `reach`, in either direction, needs testing."""

    reach: float

    @abstractmethod
    def at(self, null: float) -> tuple[Floats, Floats]:
        """Each table's p-value against a greater effect, which rises; and against a lesser."""


class OddsRatioPvalues(TablePvalues):
    """Tails of the treated count, given the margins."""

    reach = 100.0

    def __init__(self, e1: Floats, n1: Floats, e0: Floats, n0: Floats, mid_p: bool) -> None:
        self._margins, self._events = Margins(n1, n0, e1 + e0), e1
        self._tied = 0.5 if mid_p else 1.0

    def at(self, null: float) -> tuple[Floats, Floats]:
        null = min(max(null, -self.reach), self.reach)
        fewer, same, more = self._margins.tails(self._events, null)
        return more + self._tied * same, fewer + self._tied * same


class DifferencePvalues(TablePvalues):
    """Tails of the score statistic at the least favourable control risk, tabulated once."""

    reach = 1.0

    def __init__(self, e1: Floats, n1: Floats, e0: Floats, n0: Floats, mid_p: bool) -> None:
        tables = [(_arm(a, b), _arm(c, d)) for a, b, c, d in np.array([e1, n1, e0, n0]).T.tolist()]
        chunks = map_chunks(
            lambda start, stop: [_tabulate(*arms, mid_p) for arms in tables[start:stop]],
            len(tables),
            32,
            "Exact tests",
        )
        self._curves = [curves for chunk in chunks for curves in chunk]

    def at(self, null: float) -> tuple[Floats, Floats]:
        return (
            np.array([np.interp(null, d, rising, _OUTSIDE, 1) for d, rising, _ in self._curves]),
            np.array([np.interp(null, d, falling, 1, _OUTSIDE) for d, _, falling in self._curves]),
        )


def _tabulate(treated: Arm, control: Arm, mid_p: bool) -> tuple[Floats, Floats, Floats]:
    """Null differences, and the two p-values at each."""
    risks1, risks0 = _risks(treated), _risks(control)
    # Where one arm's risk is at the end of its range, the p-value moves at the other arm's pace.
    nulls = np.append(risks1[:, None] - control[2:4], treated[2:4] - risks0[:, None])
    nulls = np.unique(np.append(nulls, np.clip(0, nulls.min(), nulls.max())))
    less = _greater(control, treated, -nulls[::-1], mid_p)[::-1]
    return nulls, _greater(treated, control, nulls, mid_p), less.copy()


def _arm(events: float, n: float) -> Arm:
    def lower(x: float) -> float:
        return float(special.betaincinv(x, n - x + 1, _OUTSIDE / 4)) if x else 0.0

    low, high = lower(events), 1 - lower(n - events)
    # Less than 10⁻⁹ lies beyond these counts.
    least = math.floor(n * low - 7 * math.sqrt(n * low * (1 - low)) - 10)
    most = math.ceil(n * high + 7 * math.sqrt(n * high * (1 - high)) + 10)
    return events, n, low, high, float(max(least, 0)), float(min(most, n))


def _risks(arm: Arm) -> Floats:
    """Risks across the arm's range, equally many standard errors apart."""
    first, last = np.arcsin(np.sqrt(arm[2:4]))
    inner = np.sin(np.linspace(first, last, _STEPS + 1)[1:-1]) ** 2
    return np.array([arm[2], *inner, arm[3]])


def _greater(one: Arm, other: Arm, nulls: Floats, mid_p: bool) -> Floats:
    """The p-value against a greater difference of `one` from `other`, made monotone."""
    size = int(max(one[5] - one[4], other[5] - other[4])) + 2
    borders, pvalues = np.empty((4, size), dtype=np.int64), np.empty(len(nulls))
    fill_greater_pvalues(one, other, nulls, mid_p, borders, np.empty((2, size)), pvalues)
    return np.minimum(np.maximum.accumulate(pvalues) * (1 if mid_p else _SAG) + _OUTSIDE, 1.0)
