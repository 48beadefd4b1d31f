"""The permutation test of Follmann and Proschan (1999).

`FollmannProschan` misses no accepted value. Under any sign pattern, Cochran's Q is a quadratic in
the null value. That bounds τ², and so the statistic, over a whole range of null values. The search
discards a range only when these bounds prove it rejected, and otherwise splits it. Where it cannot
decide, it errs outward.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from metaframe._support import limits, wording
from metaframe._support.options import check_choice, check_seed, check_whole
from metaframe._support.parallel import map_chunks
from metaframe._support.types import Alternative, Floats, Ints
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.sparse import exact_unless_sparse, sparse_warning
from metaframe.core.strategy import random_draws, with_options
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.kernels.refitting import sift
from metaframe.methods.refitting.rearrangements import (
    FOLLMANN_1999,
    TIE,
    FollmannProschanOptions,
    Rearrangements,
)
from metaframe.methods.signs.strategies import SYMMETRY
from metaframe.methods.ties import merge_ties, rounding_error, snap
from metaframe.numerics.roots import RESOLUTION

MOST_ENUMERATED = 20
_CELLS_PER_CHUNK = 2**21
# After each run of this many ranges the search settles for half the resolution, erring outward.
_PATIENCE = 1_000


class FollmannProschanFit(Fit):
    """The test at any null value, and the smallest interval that holds all that it accepts."""

    data: StudyData
    tau2: float
    estimand: str = Estimand.CENTRE
    assumption = SYMMETRY

    def __init__(self, inference: FollmannProschanOptions, data: StudyData, level: float) -> None:
        super().__init__(inference, data, level)
        self.title = f"Follmann–Proschan permutation test of the weighted {inference.statistic}"
        self.guarantee = exact_unless_sparse(data)
        self._by_sign = inference.statistic == "sign"
        self._patterns = Rearrangements.of_signs(
            data.k, inference.n, inference.seed, MOST_ENUMERATED
        )
        self.monte_carlo_draws = self._patterns.draws
        self._rounding = rounding_error(data.y)
        y = merge_ties(data.y, self._rounding)
        order = np.lexsort((data.v, y))
        self._y, self._v = y[order], data.v[order]
        self._moments = _moments(self._y - self._y[0], self._v)
        self.tau2 = max(self._moments[0], 0.0)

        weights = 1 / (self._v + self.tau2)
        self._roots, shares = np.sqrt(weights), weights / weights.sum()
        self._centre = float(self._y[0] + shares @ (self._y - self._y[0]))
        self._spread = float(shares @ np.abs(self._y - self._centre))
        self._tolerance = TIE * self._spread + self._rounding
        if self._by_sign:
            self._centre = _weighted_median(self._y, self._roots)
            share = min(self._tolerance / self._spread, 1e-6) if self._spread else TIE
            self._tolerance = share * float(self._roots.sum())

    def analysis_estimate(self) -> float:
        return self._centre

    def analysis_pvalue(self, null: float, alternative: Alternative) -> float:
        null, centred = self._snapped(null) - self._centre, self._y - self._centre
        observed = float(self._roots @ np.sign(centred - null)) if self._by_sign else -null
        side = math.copysign(1, observed)

        def count(tolerance: float) -> int:
            every = np.arange(self._patterns.size)
            return self._sift(every, side * centred, side * null, side * null, tolerance)[0]

        return self._patterns.sign_pvalue(
            observed if abs(observed) > self._tolerance else 0.0,
            count(self._tolerance),
            0 if alternative == "two-sided" else count(-self._tolerance),
            alternative,
        )

    def analysis_interval(self, level: float) -> tuple[float, float]:
        needed, centred = self._patterns.needed(level), self._y - self._centre
        low, high = self._lower_limit(centred, needed), -self._lower_limit(-centred, needed)
        return self._snapped(self._centre + low), self._snapped(self._centre + high)

    def study_weights(self) -> Floats:
        weights = super().study_weights()
        return np.sqrt(weights) if self._by_sign else weights

    def details(self) -> list[tuple[str, str]]:
        source = "DerSimonian–Laird; estimated again for each sign pattern"
        return [
            self._patterns.describe_signs(self.data.k),
            ("τ²", f"{wording.number(self.tau2)} ({source})"),
        ]

    def cautions(self, level: float) -> list[str]:
        return [*self._patterns.sign_cautions(self.data.k, level), *sparse_warning(self.data)]

    def _snapped(self, null: float) -> float:
        return snap(null, self._y, self._rounding)

    def _sift(
        self, patterns: Ints, y: Floats, low: float, high: float, tolerance: float
    ) -> tuple[int, Ints]:
        fixed = (self._patterns.seed, y, self._v, self._moments, self._by_sign, tolerance)
        chunk = _CELLS_PER_CHUNK // len(y)
        if len(patterns) <= chunk:
            return sift(patterns, *fixed, low, high)
        parts = map_chunks(
            lambda start, stop: sift(patterns[start:stop], *fixed, low, high),
            len(patterns),
            chunk,
            "Sign patterns",
        )
        return sum(sure for sure, _ in parts), np.concatenate([rest for _, rest in parts])

    def _lower_limit(self, y: Floats, needed: int) -> float:
        """The least accepted null, for effects centred on the estimate.

        Ranges are taken from the outside in. A range is skipped only if too few patterns can be
        extreme anywhere in it, and its parts inherit only the patterns that it left in doubt.
        """
        step = max(self._spread, self._rounding) / math.sqrt(len(y))
        floor, every = self._floor(y), np.arange(self._patterns.size)
        # Most patterns stop being extreme within a couple of standard errors of the estimate.
        cut = max(-2 * step, floor / 2)
        pending, spent = [(cut, 0.0, 0, every), (floor, cut, 0, every)], 0
        jumps = np.unique(y) if self._by_sign else y[:0]
        while pending:
            low, high, sure, patterns = pending.pop()
            more, patterns = self._sift(patterns, y, low, high, self._tolerance)
            sure, spent = sure + more, spent + 1
            if sure + len(patterns) < needed:
                continue
            finest = max(step * RESOLUTION * 2 ** (spent // _PATIENCE), 4 * math.ulp(low))
            if sure >= needed or high - low <= finest:
                return -math.inf if low == floor else low
            pending += [(*part, sure, patterns) for part in _split(low, high, jumps)[::-1]]
        return 0.0

    def _floor(self, y: Floats) -> float:
        """A null so low that, from there down, only the observed signs are extreme.

        Below every study a flip can only raise τ², which settles the sign statistic. For the mean,
        a flipped study's share of the weight must also outweigh what reweighting can gain.
        """
        lowest, span = float(y.min()), float(np.ptp(y))
        if self._by_sign:
            return lowest - (span or float(self._v.min()) ** 0.5)
        ratio = float((self._v.max() + self.tau2) / (self._v.min() + self.tau2))
        return lowest - len(y) * ratio * (span + 2 * self._tolerance + 1e-150)


def _split(low: float, high: float, jumps: Floats) -> list[tuple[float, float]]:
    """Ascending parts of a range of negative nulls. A jump is a part by itself."""
    if len(jumps):
        inside = jumps[jumps.searchsorted(low) : jumps.searchsorted(high, side="right")]
        if len(inside):
            jump = float(inside[len(inside) // 2])
            before, after = math.nextafter(jump, -math.inf), math.nextafter(jump, math.inf)
            return [(a, b) for a, b in ((low, before), (jump, jump), (after, high)) if a <= b]
    middle = -math.sqrt(-low) * math.sqrt(-high) if low < 4 * high < 0 else (low + high) / 2
    return [(low, middle), (middle, high)]


def _moments(y: Floats, v: Floats) -> tuple[float, float, float]:
    """What `sift` needs of the DerSimonian–Laird estimator."""
    weights = 1 / v
    total = float(weights.sum())
    q = float(weights @ (y - weights @ y / total) ** 2)
    # Σw − Σw²/Σw as a sum over pairs, which does not cancel when one study dominates.
    slope = 2 * float(weights[1:] @ weights.cumsum()[:-1]) / total
    return (q - (len(y) - 1)) / slope, 4 / total / slope, float(np.exp(np.log(v).mean()))


def _weighted_median(ascending: Floats, weights: Floats) -> float:
    below = weights.cumsum() / weights.sum()
    return float(ascending[below.searchsorted([0.5 - TIE, 0.5 + TIE])].mean())


@dataclass(frozen=True)
class FollmannProschan(FollmannProschanOptions[FollmannProschanFit]):
    """The exact sign-flip test that estimates τ² again for every pattern of signs.

    With r a study's distance from the null value, τ² is DerSimonian and Laird's estimate from the
    flipped r, and w = 1/(v + τ²).

    Parameters
    ----------
    statistic : {"mean", "sign"}
        ``"mean"`` is Σwr/Σw, and ``"sign"`` is Σ√w·sign(r).
    n : int
        The number of random sign patterns. All patterns are used for up to 20 studies, and
        whenever there are no more than `n`.
    seed : int
    """

    min_studies: ClassVar[int] = 2
    max_studies: ClassVar[int] = limits.MAX_SIGN_TEST_STUDIES
    references: ClassVar[tuple[str, ...]] = (FOLLMANN_1999,)

    def __post_init__(self) -> None:
        check_choice("statistic", self.statistic, ("mean", "sign"))
        check_whole("n", self.n, 1, limits.MAX_PERMUTATIONS)
        check_seed(self.seed)

    def fit(self, data: StudyData, level: float) -> FollmannProschanFit:

        return FollmannProschanFit(self, data, level)

    def name_in_words(self, data: ModelData) -> str:
        return f"Follmann–Proschan test of the {self.statistic}"

    def methods_phrase(self, data: ModelData) -> str:
        return with_options(
            f"the Follmann–Proschan permutation test of the weighted {self.statistic}",
            random_draws(self.n, self.seed, "sign patterns"),
        )
