"""One tail of a sign test, at a null value or bounded over a range of them.

- Up to 30 studies, the sorted subset sums of two halves of the scores are built by merging and then
  swept against each other, in about 2^(K/2) steps.
- From 31 to 10,000, scores are rounded to whole numbers that total about 2¹⁷ (at least 32 a study)
  and convolved. Rounded scores still depend on r alone, so that test is exact too. Ranks need no
  rounding up to 511 studies. One score thousands of times the rest leaves those few whole numbers
  to share, which costs power; `HodgesLehmann` is then the better choice anyway.
- Limits are found by branch and bound. Over a range of μ, P₁ is at most its value with each score
  at its extreme, so whole ranges are ruled out and no crossing can slip between grid points. The
  outermost one is located to 2⁻³² of the gap between two studies. If a thousand ranges do not
  settle one gap, ranges under 1/256 of that gap are judged by their ends.
"""

import math
from bisect import bisect_left, bisect_right
from functools import lru_cache

import numpy as np
from scipy import special

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.errors import coded
from metaframe.kernels.jit import uncompiled
from metaframe.kernels.signs import subset_sums
from metaframe.kernels.signs.searches import first_accepted
from metaframe.kernels.signs.subset_sums import bernoulli_sum
from metaframe.kernels.signs.tails import (
    BOUNDED,
    RANK_TOLERANCE,
    ROOT_WEIGHT,
    STANDARDISED,
    WEIGHTED_DISTANCE,
    mean_and_excess,
    median_tau2,
    midranks,
    moment_tau2,
    score_range,
)
from metaframe.numerics.quadrature import panel_rule


@coded("unbounded")
def unbounded_warning(k: int, level: float, quantile: float = 0.5, split: float = 0.5) -> list[str]:
    """The warning for too few studies: even all signs alike would not be significant."""
    least_p = max((1 - quantile) ** k / split, quantile**k / (1 - split))
    if least_p <= (1 - level) * (1 + 1e-11):
        return []
    highest = math.floor((1 - least_p) * 1e6 + 1e-6) / 1e6
    allowed = (
        f"The highest level with finite limits is {wording.percent(highest)}."
        if highest > 0
        else "No level gives finite limits."
    )
    other = "model.fit()" if quantile == 0.5 else "ExactOrdered(quantile=...)"
    return [
        f"With {wording.count(k)} the exact {wording.percent(level)} interval is unbounded. "
        f"{allowed} {other} gives a finite interval."
    ]


# Sign tests on many studies: round the scores to whole numbers, then convolve.
#
# Rounded scores still depend on the data only through the distances from the null, so the test that
# uses them is exact in its own right.

_TOTAL = 2**17
_LEAST_MEAN_SCORE = 32
_KEPT_DISTRIBUTIONS = 8
# Bentkus and Dzindzalieva (2015): no sum of random signs has a tail above this times the normal's.
_SIGN_SUM_CONSTANT = 3.18


class Lattice:
    """Rounds the scores of `k` studies, and remembers the latest null distributions."""

    def __init__(self, k: int, chance: float, ranked: bool) -> None:
        self._chance, self._ranked = chance, ranked
        self._total = max(_TOTAL, _LEAST_MEAN_SCORE * k)
        self._known: dict[tuple[bytes, float], tuple[int, Floats]] = {}

    def round(self, scores: Floats, ranges: Floats, n_below: int) -> Floats:
        """Positive whole scores. Over a range of nulls they stay extreme, as `scores` are."""
        if self._ranked:
            total = scores.sum()
            if total <= self._total:
                return 2 * scores
            return np.maximum(np.rint(scores * (self._total / total)), 1)
        least, most = ranges[0].sum(), ranges[1].sum()
        # No share of the total exceeds 1, however small the total may get.
        shares = scores / np.maximum(
            np.where(np.arange(len(scores)) < n_below, least, most), scores + 1e-300
        )
        return np.maximum(np.rint(shares * self._total), 1)

    def tail(self, scores: Floats, n_below: int, threshold: float | None) -> float:
        """Pr(sum <= that of the first `n_below` scores), or a number on its side of `threshold`."""
        observed = scores[:n_below].sum()
        if threshold is not None:
            screened = self._screen(scores, observed, threshold)
            if screened is not None:
                return screened
        whole = np.sort(scores).astype(np.int64)
        unit = int(np.gcd.reduce(whole))
        whole //= unit
        most = int(observed) // unit
        tail = self._cumulative(whole, most, 1e-18)
        if tail < 1e-6 and (threshold is None or threshold < 1e-5):
            tail = self._cumulative(whole, most, 1e-300)
        return min(tail, 1.0)

    def _screen(self, scores: Floats, observed: float, threshold: float) -> float | None:
        """A bound that settles the comparison without a convolution, if there is one."""
        excess = 2 * (observed - self._chance * scores.sum()) / math.sqrt(scores @ scores)
        if excess >= 0:
            spread = 4 * self._chance * (1 - self._chance)
            floor = 0.5 if self._chance == 0.5 else excess**2 / (spread + excess**2)  # Cantelli
            return floor if floor > threshold else None
        ceiling = math.exp(-(excess**2) / 2)  # Hoeffding
        if self._chance == 0.5:
            ceiling = _SIGN_SUM_CONSTANT * math.erfc(-excess / math.sqrt(2)) / 2
        return ceiling if ceiling <= threshold else None

    def _cumulative(self, whole: np.ndarray, most: int, negligible: float) -> float:
        key = whole.tobytes(), negligible
        known = self._known.get(key)
        if known is None:
            least, masses = bernoulli_sum(whole, self._chance, negligible)
            known = least, np.cumsum(masses)
            # Replacing the dict, not changing it, keeps this safe among threads.
            self._known = dict(
                [*list(self._known.items())[1 - _KEPT_DISTRIBUTIONS :], (key, known)]
            )
        least, cumulative = known
        return float(cumulative[min(most - least, len(cumulative) - 1)]) if most >= least else 0.0


# Counting takes 2^(K/2) steps; beyond this many studies the scores are rounded and convolved.
MOST_COUNTED = 30
# Probabilities that equal a threshold but for rounding are not above it.
ROUNDING_MARGIN = 1 + 1e-11
KINDS = {
    "adaptive": ROOT_WEIGHT,
    "ranks": STANDARDISED,
    "linear": WEIGHTED_DISTANCE,
    "bounded": BOUNDED,
}


@lru_cache(maxsize=128)
def expected_median_chi2(k: int) -> float:
    """The mean of the median of `k` squared standard normal variables."""
    # The mean is the integral of the survival function; x = z² makes that smooth at 0.
    edges = np.linspace(0, min(9.0, 0.7 + 24 / math.sqrt(k)), 65)
    z, weights = panel_rule(edges[:-1], edges[1:], 24)
    beyond = special.erfc(z / math.sqrt(2))
    survival = sum(special.betainc(k - i + 1, i, beyond) for i in ((k + 1) // 2, k // 2 + 1)) / 2
    return float((2 * z * survival * weights).sum())


class SignTail:
    """The chance that the studies at or below a null value score no more than they do.

    It is small when the null is too low. The other tail is this one for the negated effects.

    Parameters
    ----------
    y, v : numpy.ndarray
        Effects in ascending order, and their variances.
    scores : str or numpy.ndarray
        A kind of score, or fixed scores.
    tau2 : {"DL", "median"} or float
    chance : float
        The probability that a study lies below the true value.
    """

    def __init__(
        self, y: Floats, v: Floats, scores: str | Floats, tau2: str | float, chance: float
    ) -> None:
        self.y, self.v, self.chance = y, v, chance
        self._sorted = y.tolist()
        self.jumps = list(dict.fromkeys(self._sorted))
        self._fixed = None if isinstance(scores, str) else np.array([scores] * 3)
        self._kind = KINDS[scores] if isinstance(scores, str) else -1
        self._ranked = self._kind == STANDARDISED
        self._tau2 = tau2
        k = len(y)
        self._typical_v = float(np.sort(v)[k // 2])
        self._mean, self._excess = mean_and_excess(y, v)
        self._lattice = Lattice(k, chance, self._ranked) if k > MOST_COUNTED else None
        self._twins = None
        if self._ranked and k <= MOST_COUNTED and len(self.jumps) < k:
            twins = (y[:, None] == y) & (v[:, None] == v)
            self._twins = twins if twins.sum() > k else None
        self._known_tails: dict[tuple[bytes, int], float] = {}

    def probability(self, null: float) -> float:
        """The tail probability at `null`."""
        return self._tail(null, null, bisect_right(self._sorted, null), None)

    def imbalance(self, null: float) -> float:
        """The scores at or below `null` less those above it."""
        n_below = bisect_right(self._sorted, null)
        return subset_sums.imbalance(self._scores(null, null, n_below), n_below)

    def lower_limit(self, threshold: float) -> float:
        """The least null whose tail probability is above `threshold`."""
        threshold *= ROUNDING_MARGIN
        if (1 - self.chance) ** len(self.y) > threshold:
            return -math.inf

        def bound(start: float, stop: float) -> float:
            count = bisect_right if start == stop else bisect_left
            return self._tail(start, stop, count(self._sorted, stop), threshold)

        return uncompiled(first_accepted)(None, bound, threshold, self.jumps)

    def tau2_range(self, start: float, stop: float) -> tuple[float, float]:
        """The least and greatest τ² for nulls from `start` to `stop`."""
        if not isinstance(self._tau2, str):
            return self._tau2, self._tau2
        if self._tau2 == "DL":
            return moment_tau2(self._mean, self._excess, start, stop)
        target = expected_median_chi2(len(self.y))
        farthest = np.maximum(stop - self.y, self.y - start)
        high = median_tau2(farthest**2, self.v, target)
        if start == stop:
            return high, high
        nearest = np.maximum(np.maximum(start - self.y, self.y - stop), 0)
        return median_tau2(nearest**2, self.v, target), high

    def _tail(self, start: float, stop: float, n_below: int, threshold: float | None) -> float:
        """An upper bound over the range, which is exact for a single null.

        The tail grows with the scores of studies below the null and shrinks with the others, so
        taking each at its extreme bounds it. Given a `threshold`, only the side of it is reliable.
        """
        scores = self._scores(start, stop, n_below)
        if self._lattice is not None:
            return self._lattice.tail(scores, n_below, threshold)
        if self._fixed is None and not self._ranked:
            return subset_sums.lower_tail(scores, n_below, self.chance)
        # Ranks and fixed scores come up again and again as a search closes in.
        key = scores.tobytes(), n_below
        if key not in self._known_tails:
            self._known_tails[key] = subset_sums.lower_tail(scores, n_below, self.chance)
        return self._known_tails[key]

    def _scores(self, start: float, stop: float, n_below: int) -> Floats:
        ranges = self._fixed
        if ranges is None:
            low, high = self.tau2_range(start, stop)
            ranges = score_range(
                self.y, self.v, self._kind, self._typical_v, start, stop, low, high, n_below
            )
        scores = ranges[2]
        if self._twins is not None and start < stop:
            return _extreme_ranks(ranges, self._twins, n_below)
        if self._ranked:
            scores = midranks(scores, scores.argsort())
        if self._lattice is not None:
            return self._lattice.round(scores, ranges, n_below)
        return scores


def _extreme_ranks(ranges: Floats, twins: np.ndarray, n_below: int) -> Floats:
    """Bound each rank by itself. Identical studies always tie, which upsets the quicker bound."""
    low, high = ranges[0], ranges[1]
    slack = 1 + RANK_TOLERANCE
    maybe_under = low <= high[:n_below, None] * slack
    surely_under = high * slack < low[n_below:, None]
    return np.where(twins, 0.5, np.vstack([maybe_under, surely_under])).sum(axis=1) + 0.5
