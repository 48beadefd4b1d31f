"""The permutation test of an overall effect in aggregate data: sign flips, each refitted."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from metaframe._support import wording
from metaframe._support.parallel import map_chunks
from metaframe._support.types import Alternative, Flags, Floats, Ints
from metaframe.core import heterogeneity
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.sparse import exact_unless_sparse, sparse_warning
from metaframe.core.views.pvalue import permutation_plot
from metaframe.data.studies import StudyData
from metaframe.kernels.refitting import flipped_statistics
from metaframe.kernels.weighted import estimate_variance, workspace
from metaframe.methods.refitting.rearrangements import (
    FOLLMANN_1999,
    TIE,
    PermutationOptions,
    Rearrangements,
)
from metaframe.methods.signs.strategies import SYMMETRY
from metaframe.methods.ties import rounding_error
from metaframe.numerics.roots import RESOLUTION, boundary
from metaframe.report.plots import Plot

_ATTEMPTS = 8
_NEAREST = 2.0**-10

Extreme = Callable[[float, Ints], Flags]


def outermost_accepted_quickly(
    extreme: Extreme, rough: Extreme, size: int, needed: int, horizon: float
) -> float:
    """As `outermost_accepted`, but searching with `rough`, which seldom differs from `extreme`.

    The crossing is confirmed with `extreme`, and sought again with it if that fails.
    """
    found, every = outermost_accepted(rough, size, needed, horizon), np.arange(size)
    if math.isfinite(found):
        just_beyond = found + 2 * max(found, _NEAREST) * RESOLUTION
        if extreme(found, every).sum() >= needed > extreme(just_beyond, every).sum():
            return found
    return outermost_accepted(extreme, size, needed, horizon)


def outermost_accepted(extreme: Extreme, size: int, needed: int, horizon: float) -> float:
    """How many steps from the estimate, in one direction, the last accepted null lies.

    Every rearrangement is tried on a ladder of distances. Between two rungs only those that
    changed sides are followed, and the crossing found is then confirmed with all of them.

    Parameters
    ----------
    extreme : callable
        Given a distance and the numbers of some rearrangements, which of them are at least as
        extreme as the data. At distance 0 all are.
    size, needed : int
        The number of rearrangements, and how many must be extreme for a null to be accepted.
    horizon : float
        If the null at this distance is accepted, the answer is infinite.
    """
    every = np.arange(size)
    rungs = {0.0: np.ones(size, dtype=bool)}

    def count(distance: float) -> int:
        if distance not in rungs:
            rungs[distance] = extreme(distance, every)
        return int(np.count_nonzero(rungs[distance]))

    if count(horizon) >= needed:
        return math.inf
    distance, negligible = 1.0, max(count(horizon), needed // 4)
    while count(distance) > negligible:
        distance = min(distance * math.sqrt(2), horizon)
    for further in (math.sqrt(2), 2):
        count(min(further * distance, horizon))

    for _ in range(_ATTEMPTS):
        inside, outside = _outermost_crossing(extreme, rungs, needed)
        if count(inside) >= needed > count(outside):
            return inside
    inside = max(distance for distance in rungs if count(distance) >= needed)
    outside = min(distance for distance in rungs if distance > inside)
    return boundary(
        lambda at: int(extreme(at, every).sum()) >= needed,
        inside,
        outside,
        outside * RESOLUTION,
    )


def _outermost_crossing(
    extreme: Extreme, rungs: dict[float, Flags], needed: int
) -> tuple[float, float]:
    """Its bracket, if no rearrangement changes sides twice between two rungs."""
    pending = []
    for near, far in pairwise(sorted(rungs)):
        changing = np.flatnonzero(rungs[near] != rungs[far])
        steady = np.count_nonzero(rungs[near] & rungs[far])
        pending.append((near, far, steady, changing, rungs[near][changing]))
    while True:
        near, far, steady, changing, at_near = pending.pop()
        if steady + len(changing) < needed:
            continue
        if far - near <= max(far, _NEAREST) * RESOLUTION:
            if steady + np.count_nonzero(at_near) >= needed:
                return near, far
            continue
        middle = (near + far) / 2
        at_middle = extreme(middle, changing)
        early = at_middle != at_near
        for start, stop, part in ((near, middle, early), (middle, far, ~early)):
            settled = steady + np.count_nonzero(at_middle & ~part)
            pending.append((start, stop, settled, changing[part], at_near[part]))


_CELLS_PER_CHUNK = 2**15
_HORIZON = 10_000
_FEWEST_FOR_ROUGH = 40
# A close call is one within this many times the largest change that refitting makes in a pilot.
_PILOT, _SAFETY = 200, 2.0


class RefittingFit(Fit):
    """What the permutation tests with and without moderators share: the observed fit."""

    data: StudyData
    inference: PermutationOptions
    tau2: float

    def __init__(self, inference: PermutationOptions, data: StudyData, level: float) -> None:
        super().__init__(inference, data, level)
        self.tau2 = heterogeneity.estimate_tau2(data, inference.tau2)
        self.coefficients, covariance, _ = heterogeneity.weighted_regression(data, self.tau2)
        self._errors = np.sqrt(np.diag(covariance))
        named = isinstance(inference.tau2, str)
        self._method = heterogeneity.estimator_code(str(inference.tau2)) if named else -1
        # What rounding in the effects can do to a z statistic.
        weights = 1 / (data.v + self.tau2)
        spread = math.sqrt(weights @ (data.y - weights @ data.y / weights.sum()) ** 2)
        self._noise = TIE * spread + rounding_error(data.y) * math.sqrt(weights.sum())

    def analysis_estimate(self) -> float:
        return float(self.coefficients[0])

    def residuals_for_funnel(self) -> Floats:
        # The table of coefficients would wait for their intervals.
        return self.data.y - self.data.design.matrix @ self.coefficients

    def _refit(self, kernel: Callable[[Ints], Floats], numbers: Ints) -> Floats:
        """A kernel's statistics for these rearrangements, shared among threads if they are many."""
        chunk = max(1, _CELLS_PER_CHUNK // self.data.design.matrix.size)
        if len(numbers) <= chunk:
            return kernel(numbers)
        parts = map_chunks(lambda a, b: kernel(numbers[a:b]), len(numbers), chunk, "Permutations")
        return np.concatenate(parts)

    def _tolerance(self, statistic: Floats | float) -> Floats | float:
        """How far below a z statistic another may fall and still tie with it."""
        return TIE * np.abs(statistic) + self._noise

    def _invert(
        self,
        extreme: Callable[[float, Ints], Flags],
        column: int,
        among: Rearrangements,
        level: float,
        rough: Callable[[float, Ints], Flags] | None = None,
    ) -> tuple[float, float]:
        """One coefficient's limits, from which rearrangements are extreme at a null value."""
        estimate = float(self.coefficients[column])
        fitted = self.data.design.matrix @ self.coefficients
        scatter = np.mean((self.data.y - fitted) ** 2 / (self.data.v + self.tau2))
        step = float(self._errors[column]) * math.sqrt(max(float(scatter), 1.0))
        # One very precise study can make the standard error tiny beside the spread of the effects.
        spread = float(np.ptp(self.data.y) / np.abs(self.data.design.matrix[:, column]).max())
        horizon = _HORIZON * max(1.0, spread / step)

        def limit(step: float) -> float:
            def by_distance(test: Callable[[float, Ints], Flags]) -> Extreme:
                return lambda distance, numbers: test(estimate + step * distance, numbers)

            bounds = among.size, among.needed(level), horizon
            if rough is None:
                return estimate + step * outermost_accepted(by_distance(extreme), *bounds)
            found = outermost_accepted_quickly(by_distance(extreme), by_distance(rough), *bounds)
            return estimate + step * found

        return limit(-step), limit(step)

    def _tau2_line(self) -> tuple[str, str]:
        name = heterogeneity.ESTIMATORS.get(str(self.inference.tau2))
        source = f"{name}; estimated again for each permutation" if name else "fixed, not estimated"
        return "τ²", f"{wording.number(self.tau2)} ({source})"


class AggregatePermutationFit(RefittingFit):
    """The Wald z statistic, referred to its values when the signs about the null are flipped."""

    title = "Permutation test by sign flips"
    estimand: str = Estimand.MEAN
    assumption = SYMMETRY

    def __init__(self, inference: PermutationOptions, data: StudyData, level: float) -> None:
        super().__init__(inference, data, level)
        self.guarantee = exact_unless_sparse(data)
        self._patterns = Rearrangements.of_signs(data.k, inference.n, inference.seed)
        self.monte_carlo_draws = self._patterns.draws
        order = np.lexsort((data.v, data.y))
        self._y, self._v = data.y[order], data.v[order]

    @property
    def references(self) -> tuple[str, ...]:
        return (FOLLMANN_1999,)

    def available_plots(self) -> dict[str, Plot]:
        drawn = permutation_plot(self.null_distribution, self.observed_statistic)
        return {**super().available_plots(), "permutation": drawn}

    def observed_statistic(self, null: float | None = None) -> float:
        """The z statistic of the data, for a null value on the natural scale."""
        return self._observed(self.data.scale.analysis_null(null))

    def null_distribution(self, null: float | None = None) -> Floats:
        """The z statistics of the permuted data.

        Parameters
        ----------
        null : float, optional
            On the natural scale. The default is no effect.

        Returns
        -------
        numpy.ndarray
            One value for each of the 2^K sign patterns, or for each of the `n` random ones.
        """
        every = np.arange(self._patterns.size)
        values = self._statistics(self.data.scale.analysis_null(null), every)
        return np.concatenate([values, -values]) if self._patterns.complete else values[1:]

    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        values = self._statistics(null, np.arange(self._patterns.size))
        observed, sizes = values[0], np.abs(values)
        tolerance = self._tolerance(observed)
        return self._patterns.sign_pvalue(
            observed if abs(observed) > tolerance else 0.0,
            int(np.count_nonzero(sizes >= sizes[0] - tolerance)),
            int(np.count_nonzero(sizes > sizes[0] + tolerance)),
            alternative,
        )

    def analysis_interval(self, level: float) -> tuple[float, float]:
        def extreme(null: float, patterns: Ints) -> Flags:
            sizes = np.abs(self._statistics(null, np.append(0, patterns)))
            return sizes[1:] >= sizes[0] - self._tolerance(sizes[0])

        def rough(null: float, patterns: Ints) -> Flags:
            if len(patterns) < 2 * _PILOT:
                return extreme(null, patterns)
            # Among many studies a flip barely moves τ², so only the close calls are refitted.
            y, v, design = self._y - null, self._v, np.ones((1, self.data.k))
            alternating = np.where(np.arange(self.data.k) % 2, y, -y)
            typical = estimate_variance(alternating, v, design, self._method, workspace(design))
            fixed = self._patterns.seed, y, v, -1, typical
            sizes = np.abs(self._refit(lambda some: flipped_statistics(some, *fixed), patterns))
            pilot = np.abs(self._statistics(null, patterns[:_PILOT]))
            reach = _SAFETY * np.abs(pilot - sizes[:_PILOT])[1:].max()
            observed = abs(self._observed(null))
            found, close = sizes >= observed, (np.abs(sizes - observed) <= reach) | (patterns == 0)
            found[close] = extreme(null, patterns[close])
            return found

        many = self._method >= 0 and self.data.k >= _FEWEST_FOR_ROUGH
        return self._invert(extreme, 0, self._patterns, level, rough if many else None)

    def error_and_statistic(self) -> tuple[float, float]:
        tested = self.data.scale.null is not None
        return float(self._errors[0]), self._observed(0.0) if tested else math.nan

    def details(self) -> list[tuple[str, str]]:
        return [self._patterns.describe_signs(self.data.k), self._tau2_line()]

    def cautions(self, level: float) -> list[str]:
        return [*self._patterns.sign_cautions(self.data.k, level), *sparse_warning(self.data)]

    def _observed(self, null: float) -> float:
        return float(self._statistics(null, np.arange(1))[0])

    def _statistics(self, null: float, patterns: Ints) -> Floats:
        fixed = (self._patterns.seed, self._y - null, self._v, self._method, self.tau2)
        return self._refit(lambda some: flipped_statistics(some, *fixed), patterns)
