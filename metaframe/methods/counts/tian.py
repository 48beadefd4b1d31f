"""Tian's exact interval for a common effect: a weighted sum of each table's exact p-values.

`Tian` (Tian and others 2009) sums each study's one-sided p-value with weights n₁n₀/(n₁ + n₀), and
refers the sum to that of weighted uniform numbers, found by convolution. The estimate is where the
two sides' p-values are equal.

- For an odds ratio a study's test is conditional on its margins.
- For a difference it is the unconditional score test (Chan and Zhang 1999), at the least favourable
  control risk. Risks are searched within a range that misses the truth with chance 10⁻⁶, which is
  added to the p-value (Berger and Boos 1994). Each p-value is tabulated at about 250 differences,
  made monotone, and joined by straight lines, with an allowance for what lies between the points.
- R's exactmeta uses another statistic, so its limits differ a little.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import special

from metaframe._support.parallel import map_chunks
from metaframe._support.types import Alternative, Floats
from metaframe.core.estimands import Estimand
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.errors import OptionError, coded
from metaframe.kernels.counts import Arm, fill_greater_pvalues
from metaframe.methods.counts.count_fit import (
    CountFit,
    WholeCounts,
    common_effect_assumption,
    require_information,
    table_counts,
    uninformative,
)
from metaframe.methods.counts.pooled_trials import Margins
from metaframe.numerics.roots import boundary


class UniformSum:
    """The distribution function, by convolution on a grid. The weights must sum to 1.

    Adding a uniform term averages the function so far over a window of that term's width. Only
    sums of positive numbers enter, so a small probability keeps its accuracy, and what error the
    grid leaves makes it larger.
    """

    def __init__(self, weights: Floats) -> None:
        largest, *others = np.sort(weights)[::-1].tolist()
        cells = max(8192, 100 * len(weights))
        # The distribution is symmetric, so its lower half will do.
        self._points = np.linspace(0, 0.5, cells + 1)
        self._below = np.minimum(self._points / largest, 1.0)
        for weight in others:
            self._below = _window_means(self._below, 2 * cells * weight)

    def at_most(self, total: float) -> float:
        """The probability of a sum no greater than `total`."""
        tail = float(np.interp(min(total, 1 - total), self._points, self._below))
        return min(tail, 0.5) if total <= 0.5 else 1 - min(tail, 0.5)


def _window_means(values: Floats, width: float) -> Floats:
    """The mean of a broken line over the `width` cells before each point; 0 before it starts."""
    areas = np.append(0.0, np.cumsum((values[1:] + values[:-1]) / 2))
    whole, part = int(width), width % 1
    # The area up to a point that lies `part` of a cell before each point.
    earlier = areas - part * (values - part / 2 * np.diff(values, prepend=0.0))
    kept = max(len(values) - whole, 0)
    return (areas - np.append(np.zeros(len(values) - kept), earlier[:kept])) / width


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


_MOST_IN_ARM = 10_000_000
# Weighted sums of p-values this close are equal.
_TIE = 1e-12


@dataclass(frozen=True)
class Tian(WholeCounts["TianFit"]):
    """An exact interval for one common risk difference or odds ratio, with nothing added to a cell.

    Each study's exact one-sided p-values are summed with weights n₁n₀/(n₁ + n₀). Studies with no
    events count towards a risk difference. For an odds ratio `ConditionalExact` is usually shorter.

    Parameters
    ----------
    mid_p : bool
        Count half of the observed table's probability, as the paper does. The interval is shorter,
        and no longer exact.
    """

    mid_p: bool = False

    measures: ClassVar[tuple[str, ...]] = ("risk_difference", "odds_ratio")
    max_studies: ClassVar[int] = 1_000
    references: ClassVar[tuple[str, ...]] = (
        "Tian L, Cai T, Pfeffer MA, Piankov N, Cremieux PY, Wei LJ (2009). Exact and efficient "
        "inference procedure for meta-analysis and its application to the analysis of independent "
        "2×2 tables with all available data but without artificial continuity correction. "
        "Biostatistics 10:275–281.",
    )

    def __post_init__(self) -> None:
        if not isinstance(self.mid_p, bool | np.bool_):
            raise OptionError(f"mid_p={self.mid_p!r} must be True or False.")

    @classmethod
    def for_comparison(cls, data: Any) -> tuple["Tian", ...]:
        # An odds ratio has better exact methods, and large tables take a while.
        if data.as_studies is None or data.measure != "risk_difference":
            return ()
        return (cls(),) if np.sqrt(data.raw["e1"] + data.raw["e0"] + 25).sum() < 500 else ()

    def obstacle(self, data: Any) -> str | None:
        general = super().obstacle(data)
        if general or data.as_studies is None or data.measure != "risk_difference":
            return general
        largest = max(data.for_counts().raw[arm].max() for arm in ("n1", "n0"))
        if largest > _MOST_IN_ARM:
            return f"it takes arms of at most {_MOST_IN_ARM:,} participants, not {largest:,.0f}"
        return None

    def fit(self, data: StudyData, level: float) -> "TianFit":
        return TianFit(self, data.for_counts(), level)

    def name_in_words(self, data: ModelData) -> str:
        return "Tian (mid-p)" if self.mid_p else "Tian"

    def methods_phrase(self, data: ModelData) -> str:
        kind = "mid-p values" if self.mid_p else "exact p-values"
        return f"Tian's combination of the studies' {kind} for a common {data.measure_label}"

    def is_monotone(self, data: ModelData) -> bool:
        return True


class TianFit(CountFit):
    """At the true effect each p-value is no smaller than a uniform number, and so is their sum."""

    estimand: str = Estimand.COMMON

    def __init__(self, inference: Tian, data: StudyData, level: float) -> None:
        super().__init__(inference, data, level)
        require_information(data)
        self.title = f"Tian's combination of {'mid-p values' if inference.mid_p else 'exact tests'}"
        self.guarantee = "approximate" if inference.mid_p else "exact"
        self.assumption = f"{common_effect_assumption(data)}. Participants are independent."
        counts, used = table_counts(data), ~uninformative(data)
        sizes = used * counts[1] * counts[3] / (counts[1] + counts[3])
        self._study_weights = sizes / sizes.sum()
        self._weights = self._study_weights[used]
        kind = OddsRatioPvalues if data.measure == "odds_ratio" else DifferencePvalues
        e1, n1, e0, n0 = (column[used] for column in counts)
        self._tables = kind(e1, n1, e0, n0, bool(inference.mid_p))
        self._null = UniformSum(self._weights)

    def analysis_estimate(self) -> float:
        return self._estimate

    @cached_property
    def _estimate(self) -> float:
        """Where the two one-sided p-values are equal; the middle, if that is a range."""
        e1, n1, e0, n0 = table_counts(self.data)
        if (e1 * n0 == e0 * n1).all():
            return 0.0

        def lean(null: float) -> float:
            greater, less = self._sums(null)
            return greater - less

        low = self._last(lambda null: lean(null) >= -_TIE, -1)
        high = self._last(lambda null: lean(null) <= _TIE, 1)
        ends = [end for end in (low, high) if abs(end) >= self._tables.reach]
        # The search leaves noise in the last digits, which would show at an estimate of 0.
        return ends[0] if len(ends) == 1 else round((low + high) / 2, 14)

    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        greater, less = self._sums(null)
        if alternative == "two-sided":
            return min(1.0, 2 * self._null.at_most(min(greater, less)))
        return self._null.at_most(greater if alternative == "greater" else less)

    def analysis_interval(self, level: float) -> tuple[float, float]:
        tail = (1 - level) / 2
        return (
            self._last(lambda null: self.analysis_pvalue(null, "greater") > tail, -1),
            self._last(lambda null: self.analysis_pvalue(null, "less") > tail, 1),
        )

    def study_weights(self) -> Floats:
        return self._study_weights

    @coded("unbounded")
    def cautions(self, level: float) -> list[str]:
        if all(map(math.isfinite, self._limits(level))) or math.isinf(self._estimate):
            return super().cautions(level)
        return [
            *super().cautions(level),
            "Tian's interval is unbounded: a table with a zero cell has a p-value that never "
            "falls on that side, and too many have one. ConditionalExact() gives finite limits.",
        ]

    def _sums(self, null: float) -> tuple[float, float]:
        greater, less = self._tables.at(null)
        return float(self._weights @ greater), float(self._weights @ less)

    def _last(self, holds: Callable[[float], bool], direction: int) -> float:
        """How far in this direction a condition holds, which it does at the opposite end."""
        end = direction * self._tables.reach
        if holds(end):
            return end if self.data.measure == "risk_difference" else direction * math.inf
        return boundary(holds, -end, end, 1e-15 * abs(end))
