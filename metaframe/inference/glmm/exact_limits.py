"""The search for one limit of the exact interval."""

import math
from collections.abc import Callable

from scipy import special

from metaframe.inference.glmm.estimates import REACH
from metaframe.inference.glmm.one_sided import OneSidedTest
from metaframe.inference.glmm.profile import crossing

# Of the distance to the first guess. The Monte Carlo error is several times larger.
_TOLERANCE = 0.003
_SUSPECTS = 3


class LimitSearch:
    """The furthest accepted null value that is found on one side.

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
        self._inside = inside
        self._counts: dict[float, int] = {}
        self._settled: set[float] = set()
        self._suspects: list[float] = []

    def accepts(self, distance: float) -> bool:
        """Whether any τ accepts this value, which the limit will then not fall short of."""
        test = self._test_at(distance)
        if any(
            test.at_least(t, self._draws, self._needed) >= self._needed for t in test.taus[::-1]
        ):
            self._counts[distance] = self._needed
            return True
        return False

    def limit(self, guess: float, step: float) -> float:
        """The distance of the limit, by a search that starts at `guess`."""
        tolerance = _TOLERANCE * max(guess, step)
        self._settle(guess)
        while True:
            if (
                crossing(self._excess, max([guess, *self._accepted()]), step, REACH, tolerance)
                > REACH
            ):
                return math.inf
            guess = max([self._inside, *self._accepted()])
            rejected = min(distance for distance in self._counts if distance > guess)
            if rejected not in self._settled:
                self._settle(rejected)
            if self._counts[rejected] < self._needed:
                return guess
            self._counts = {
                d: c for d, c in self._counts.items() if d <= rejected or d in self._settled
            }
            step = 8 * tolerance

    def _accepted(self) -> list[float]:
        return [distance for distance, count in self._counts.items() if count >= self._needed]

    def _settle(self, distance: float) -> None:
        test = self._test_at(distance)
        counts = {tau: test.at_least(tau, self._draws) for tau in test.taus}
        self._suspects = sorted(counts, key=counts.__getitem__)[-_SUSPECTS:]
        self._counts[distance] = max(counts.values())
        self._settled.add(distance)

    def _excess(self, distance: float) -> float:
        """Positive for a rejected value, and nearly linear in the distance."""
        count = self._draws // 2 + self._needed // 2
        if distance > self._inside:
            if distance not in self._counts:
                test = self._test_at(distance)
                taus = [tau for tau in self._suspects if tau in test.taus] or test.taus
                self._counts[distance] = max(test.at_least(tau, self._draws) for tau in taus)
            count = self._counts[distance]
        edge, found = (
            special.ndtri((c + 1) / (self._draws + 2)) for c in (self._needed - 0.5, count)
        )
        return float(edge - found)
