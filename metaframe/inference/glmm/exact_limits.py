"""The search for one limit of the exact interval."""

import math
from collections.abc import Callable

from scipy import special

from metaframe.inference.glmm.estimates import REACH
from metaframe.inference.glmm.one_sided import OneSidedTest
from metaframe.inference.glmm.profile import crossing

# The search stops at a rejected value whose count is within this share of its Monte Carlo error of
# being accepted, or which is within this share of the first guess of an accepted value.
_NEAR_COUNT, _NEAR_VALUE = 0.4, 0.005
_SUSPECTS = 3


class LimitSearch:
    """The first rejected null value beyond every accepted one that is found, on one side.

    A value is accepted as soon as one τ accepts it. So the search tries only the few τs that have
    come nearest, and tries them all before it takes a value to be rejected.

    Parameters
    ----------
    test_at : callable
        The test at a distance from the start, outward.
    draws, needed : int
        The data sets simulated, and how many must be as extreme for a value to be accepted.
    inside : float
        A distance that is accepted with no test: the estimate's.
    """

    def __init__(
        self, test_at: Callable[[float], OneSidedTest], draws: int, needed: int, inside: float
    ) -> None:
        self._test_at, self._draws, self._needed = test_at, draws, needed
        self._accepted = inside
        self._counts: dict[float, int] = {}
        self._rejected: set[float] = set()
        self._suspects: list[float] = []

    def accepts(self, distance: float) -> bool:
        """Whether any τ accepts this value. The limit will agree, unless a further one is."""
        test = self._test_at(distance)
        counts = (test.at_least(tau, self._draws, self._needed) for tau in reversed(test.taus))
        if any(count >= self._needed for count in counts):
            self._accepted = max(self._accepted, distance)
            return True
        self._rejected.add(distance)
        return False

    def limit(self, guess: float, jagged: bool) -> float:
        """The distance of the limit, by a search that starts at `guess`.

        If the p-value may be `jagged`, values further out are tried until it has halved.
        """
        step, tolerance = guess / 5, _NEAR_VALUE * guess
        ahead = max(guess, self._accepted)
        self._scan(ahead)
        while jagged and ahead < REACH and self._counts[ahead] >= self._needed / 2:
            far_from_limit = self._counts[ahead] > 2 * self._needed
            ahead = min(ahead * (1.5 if far_from_limit else 1.12), REACH)
            self._scan(ahead)
        while True:
            if crossing(self._excess, max(guess, self._accepted), step, REACH, tolerance) > REACH:
                return math.inf
            guess = min(d for d in (*self._counts, *self._rejected) if d > self._accepted)
            if guess not in self._rejected:
                self._scan(guess)
            if guess > self._accepted:
                return guess
            # The other counts were made without the τ that has just accepted.
            self._counts, step = {guess: self._counts[guess]}, 8 * tolerance

    def _scan(self, distance: float) -> None:
        test = self._test_at(distance)
        counts = {tau: test.at_least(tau, self._draws) for tau in test.taus}
        self._suspects = sorted(counts, key=counts.__getitem__)[-_SUSPECTS:]
        self._record(distance, max(counts.values()))
        if distance > self._accepted:
            self._rejected.add(distance)

    def _record(self, distance: float, count: int) -> None:
        self._counts[distance] = count
        if count >= self._needed:
            self._accepted = max(self._accepted, distance)

    def _excess(self, distance: float) -> float:
        """Negative for an accepted value, 0 for one just rejected, and nearly linear."""
        needed, count = self._needed, self._counts.get(distance)
        if count is None and distance > self._accepted:
            test = self._test_at(distance)
            taus = [tau for tau in self._suspects if tau in test.taus] or test.taus
            count = max(test.at_least(tau, self._draws) for tau in taus)
            self._record(distance, count)
        if count is None or (distance <= self._accepted and count < needed):
            count = needed + needed // 2
        slack = _NEAR_COUNT * math.sqrt(needed)
        if needed - slack <= count < needed:
            return 0.0
        aim, seen = ((c + 1) / (self._draws + 2) for c in (needed - 0.5 - slack / 3, count))
        return float(special.ndtri(aim) - special.ndtri(seen))
