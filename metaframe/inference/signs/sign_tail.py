"""One tail of a sign test, at a null value or bounded over a range of them."""

import math
from bisect import bisect_left, bisect_right
from functools import lru_cache

import numpy as np
from scipy import special

from metaframe._support.types import Floats
from metaframe.inference.signs.sign_lattice import Lattice
from metaframe.kernels.jit import uncompiled
from metaframe.kernels.signs import sign_scores, subset_sums
from metaframe.kernels.signs.limit_search import first_accepted

# Counting takes 2^(K/2) steps; beyond this many studies the scores are rounded and convolved.
MOST_COUNTED = 30
# Probabilities that equal a threshold but for rounding are not above it.
ROUNDING_MARGIN = 1 + 1e-11
KINDS = {
    "adaptive": sign_scores.ROOT_WEIGHT,
    "ranks": sign_scores.STANDARDISED,
    "linear": sign_scores.WEIGHTED_DISTANCE,
    "bounded": sign_scores.BOUNDED,
}


@lru_cache(maxsize=128)
def expected_median_chi2(k: int) -> float:
    """The mean of the median of `k` squared standard normal variables."""
    # The mean is the integral of the survival function; x = z² makes that smooth at 0.
    edges = np.linspace(0, min(9.0, 0.7 + 24 / math.sqrt(k)), 65)
    nodes, weights = special.roots_legendre(24)
    half = (edges[1] - edges[0]) / 2
    z = edges[:-1, None] + half * (nodes + 1)
    beyond = special.erfc(z / math.sqrt(2))
    survival = sum(special.betainc(k - i + 1, i, beyond) for i in ((k + 1) // 2, k // 2 + 1)) / 2
    return float((2 * z * survival * weights).sum() * half)


class SignTail:
    """The chance that the studies at or below a null value score no more than they do.

    It is small when the null is too low. The other tail is this one for the negated effects.

    Parameters
    ----------
    y, v : numpy.ndarray
        Effects in ascending order, and their variances.
    scores : str or numpy.ndarray
        A kind of score, or fixed scores.
    tau2 : {"moment", "median"} or float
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
        self._ranked = self._kind == sign_scores.STANDARDISED
        self._tau2 = tau2
        k = len(y)
        self._typical_v = float(np.sort(v)[k // 2])
        self._mean, self._excess = sign_scores.mean_and_excess(y, v)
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
        if self._tau2 == "moment":
            return sign_scores.moment_tau2(self._mean, self._excess, start, stop)
        target = expected_median_chi2(len(self.y))
        farthest = np.maximum(stop - self.y, self.y - start)
        high = sign_scores.median_tau2(farthest**2, self.v, target)
        if start == stop:
            return high, high
        nearest = np.maximum(np.maximum(start - self.y, self.y - stop), 0)
        return sign_scores.median_tau2(nearest**2, self.v, target), high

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
            ranges = sign_scores.score_range(
                self.y, self.v, self._kind, self._typical_v, start, stop, low, high, n_below
            )
        scores = ranges[2]
        if self._twins is not None and start < stop:
            return _extreme_ranks(ranges, self._twins, n_below)
        if self._ranked:
            scores = sign_scores.midranks(scores, scores.argsort())
        if self._lattice is not None:
            return self._lattice.round(scores, ranges, n_below)
        return scores


def _extreme_ranks(ranges: Floats, twins: np.ndarray, n_below: int) -> Floats:
    """Bound each rank by itself. Identical studies always tie, which upsets the quicker bound."""
    low, high = ranges[0], ranges[1]
    slack = 1 + sign_scores.RANK_TOLERANCE
    maybe_under = low <= high[:n_below, None] * slack
    surely_under = high * slack < low[n_below:, None]
    return np.where(twins, 0.5, np.vstack([maybe_under, surely_under])).sum(axis=1) + 0.5
