"""The least accepted null of a test that need not be monotone, by branch and bound.

Compiled, it searches a `Side`. Any other test is given as the Python function `other`, and the same
code then runs uncompiled.
"""

from collections.abc import Callable, Sequence
from typing import Any

from metaframe.kernels.jit import kernel
from metaframe.kernels.signs.tails import Floats, tail_over

Bound = Callable[[float, float], float] | None

# A limit is located to this share of the gap between the two jumps that hold it.
_RESOLUTION = 2.0**-32
_ROUNDING = 2.0**-51
# After this many ranges in one gap, a narrow range is judged by its end alone.
_PATIENCE = 1_000
_NARROW = 2.0**-8


@kernel
def _tail(side: Any, other: Bound, start: float, stop: float) -> float:
    if other is not None:
        return other(start, stop)
    return tail_over(side, start, stop)


@kernel
def _first_in_gap(
    side: Any, other: Bound, threshold: float, start: float, stop: float
) -> tuple[bool, float]:
    if _tail(side, other, start, start) > threshold:
        return True, start
    gap = stop - start
    finest = max(gap * _RESOLUTION, max(abs(start), abs(stop)) * _ROUNDING)
    middle = (start + stop) / 2
    pending, spent = [(middle, stop), (start, middle)], 0
    while len(pending):
        low, high = pending.pop()
        spent += 1
        if _tail(side, other, low, high) <= threshold:
            continue
        if high - low <= finest:
            if _tail(side, other, high, high) > threshold:
                return True, high
        # Two sums that stay a hair apart would otherwise be chased across the whole gap.
        elif (
            spent < _PATIENCE
            or high - low > gap * _NARROW
            or _tail(side, other, high, high) > threshold
        ):
            middle = (low + high) / 2
            pending.append((middle, high))
            pending.append((low, middle))
    return False, stop


@kernel
def first_accepted(
    side: Any, other: Bound, threshold: float, jumps: Sequence[float] | Floats
) -> float:
    """The least null whose tail is above `threshold`.

    The tail of a range bounds that of every null from its start up to, but not including, its
    stop. A range that is rejected whole is skipped, so no crossing is missed as it could be on a
    grid. `jumps` are the ascending points where the test may jump: everything below the first must
    be rejected, and the last must be accepted.
    """
    pending = [(0, len(jumps) - 1)]
    while len(pending):
        first, last = pending.pop()
        if first == last or _tail(side, other, jumps[first], jumps[last]) <= threshold:
            continue
        if last - first > 1:
            middle = (first + last) // 2
            pending.append((middle, last))
            pending.append((first, middle))
            continue
        found, null = _first_in_gap(side, other, threshold, jumps[first], jumps[last])
        if found:
            return null
    return jumps[len(jumps) - 1]
