"""Sign tests on many studies: round the scores to whole numbers, then convolve.

Rounded scores still depend on the data only through the distances from the null, so the test that
uses them is exact in its own right.
"""

import math

import numpy as np

from metaframe._support.types import Floats
from metaframe.kernels.signs.convolution import bernoulli_sum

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
