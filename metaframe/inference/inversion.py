"""From a test to its confidence limits."""

import math
from collections.abc import Callable, Sequence

from metaframe.inference.roots import RESOLUTION, limit_from

# After this many ranges in one gap, a narrow range is judged by its end alone.
_PATIENCE = 1_000
_NARROW = 2.0**-8


def invert_pvalue(
    pvalue: Callable[[float], float], alpha: float, estimate: float, step: float
) -> tuple[float, float]:
    """The interval of a p-value function that falls away on both sides of the estimate."""

    def accepts(null: float) -> bool:
        return pvalue(null) > alpha

    return limit_from(accepts, estimate, -step), limit_from(accepts, estimate, step)


def first_accepted(
    accepts: Callable[[float], bool],
    may_accept: Callable[[float, float], bool],
    jumps: Sequence[float],
) -> float:
    """The least accepted null of a test that need not be monotone, by branch and bound.

    Parameters
    ----------
    accepts : callable
        Whether a null value is accepted.
    may_accept : callable
        False only if every null from its first argument up to, but not including, its second is
        rejected. Such a range is skipped, so no crossing is missed as it could be on a grid.
    jumps : sequence of float
        Ascending points where the test may jump. Everything below the first must be rejected, and
        the last must be accepted.
    """
    pending = [(0, len(jumps) - 1)] if len(jumps) > 1 else []
    while pending:
        first, last = pending.pop()
        if not may_accept(jumps[first], jumps[last]):
            continue
        if last - first > 1:
            middle = (first + last) // 2
            pending += [(middle, last), (first, middle)]
            continue
        found = _first_in_gap(accepts, may_accept, jumps[first], jumps[last])
        if found is not None:
            return found
    return jumps[-1]


def _first_in_gap(
    accepts: Callable[[float], bool],
    may_accept: Callable[[float, float], bool],
    start: float,
    stop: float,
) -> float | None:
    if accepts(start):
        return start
    gap = stop - start
    finest = max(gap * RESOLUTION, 2 * math.ulp(start), 2 * math.ulp(stop))
    middle = (start + stop) / 2
    pending, spent = [(middle, stop), (start, middle)], 0
    while pending:
        low, high = pending.pop()
        spent += 1
        if not may_accept(low, high):
            continue
        if high - low <= finest:
            if accepts(high):
                return high
        # Two sums that stay a hair apart would otherwise be chased across the whole gap.
        elif spent < _PATIENCE or high - low > gap * _NARROW or accepts(high):
            middle = (low + high) / 2
            pending += [(middle, high), (low, middle)]
    return None
