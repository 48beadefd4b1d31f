"""The estimate and limits of a sign test, for one group of studies or for many."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel
from metaframe.kernels.signs.subset_sums import imbalance
from metaframe.kernels.signs.tails import (
    ROOT_WEIGHT,
    Floats,
    count_up_to,
    scores_over,
    side_of,
    tail_over,
)

# The point estimate of a sign test: the middle of the stretch where the p-value is largest.
#
# Compiled, it searches a pair of sides. Any other test is given as `other`, and the same code then
# runs uncompiled.

Jumps = Sequence[float] | Floats

_PROBES_PER_GAP = 8
# The ends of the stretch are located to this share of the gap between two studies.
_ESTIMATE_RESOLUTION = 2.0**-30


class Test(Protocol):
    """What the search asks of a test, at a null value."""

    def past_centre(self, null: float) -> bool:
        """Whether the lower tail is the larger one."""

    def smaller_tail(self, null: float) -> float:
        """The smaller tail probability, and at most one half."""


@kernel
def _past_centre(sides: Any, other: Test | None, null: float) -> bool:
    if other is not None:
        return other.past_centre(null)
    n_below = count_up_to(sides[0][0][0], null)
    return imbalance(scores_over(sides[0], null, null, n_below), n_below) >= 0


@kernel
def _height(sides: Any, other: Test | None, jumps: Jumps, null: float, nudge: float) -> float:
    """The smaller tail, just off a jump if the null is one: the p-value spikes there."""
    index = count_up_to(jumps, null)
    if index and jumps[index - 1] == null:
        null += nudge
    if other is not None:
        return other.smaller_tail(null)
    if _past_centre(sides, other, null):
        return min(tail_over(sides[1], -null, -null), 0.5)
    return min(tail_over(sides[0], null, null), 0.5)


@kernel
def _end(
    sides: Any, other: Test | None, jumps: Jumps, floor: float, inside: float, nudge: float
) -> float:
    """Where the stretch that holds `inside` falls below `floor`, in the direction of `nudge`."""
    width, direction = abs(nudge), 1 if nudge > 0 else -1
    last, step = jumps[len(jumps) - 1] if nudge > 0 else jumps[0], nudge * 16
    while (last - inside - step) * direction > 0 and _height(
        sides, other, jumps, inside + step, nudge
    ) >= floor:
        inside, step = inside + step, step * 16
    if (last - inside) * direction <= 0:
        return last
    outside = inside + step if (last - inside - step) * direction > 0 else last
    middle = (inside + outside) / 2
    while abs(outside - inside) > width and inside != middle != outside:
        if _height(sides, other, jumps, middle, nudge) >= floor:
            inside = middle
        else:
            outside = middle
        middle = (inside + outside) / 2
    index = count_up_to(jumps, inside + 2 * width)
    return jumps[index - 1] if index and jumps[index - 1] >= inside - 2 * width else inside


@kernel
def most_plausible(sides: Any, other: Test | None, jumps: Jumps, drifts: bool) -> float:
    """Find where the two tails balance, then the flat stretch of the p-value there.

    `jumps` are the distinct effects, ascending. `drifts` says that the p-value can rise away from
    the balance point, as it does between two studies when only the weights change.
    """
    gaps = len(jumps) - 1
    if gaps == 0:
        return jumps[0]
    after, most = 0, gaps
    while after < most:
        gap = (after + most) // 2
        if _past_centre(sides, other, (jumps[gap] + jumps[gap + 1]) / 2):
            most = gap
        else:
            after = gap + 1
    first, last = max(after - 1, 0), min(after + 1, gaps)
    width = (jumps[last] - jumps[first]) * _ESTIMATE_RESOLUTION
    start = jumps[first] if after == 0 else (jumps[first] + jumps[first + 1]) / 2
    centre = jumps[last] if after == gaps else (jumps[last - 1] + jumps[last]) / 2
    middle = (centre + start) / 2
    while centre - start > width / 2 and start != middle != centre:
        if _past_centre(sides, other, middle):
            centre = middle
        else:
            start = middle
        middle = (centre + start) / 2

    n_probes = 2 + (last - first) * (_PROBES_PER_GAP + 1) * drifts
    probes, top = np.empty((2, n_probes)), 0.0
    for i in range(n_probes):
        probe = centre + (2 * i - 1) * width
        if i >= 2:
            gap, place = first + (i - 2) // (_PROBES_PER_GAP + 1), (i - 2) % (_PROBES_PER_GAP + 1)
            step = (jumps[gap + 1] - jumps[gap] - 2 * width) / _PROBES_PER_GAP
            probe = jumps[gap] + width + place * step
        probes[0, i], probes[1, i] = probe, _height(sides, other, jumps, probe, width)
        top = max(top, probes[1, i])
    floor, low, high = top * (1 - 1e-10), np.inf, -np.inf
    for i in range(n_probes):
        if probes[1, i] >= floor:
            low, high = min(low, float(probes[0, i])), max(high, float(probes[0, i]))
    ends = _end(sides, other, jumps, floor, low, -width) + _end(
        sides, other, jumps, floor, high, width
    )
    return ends / 2


# The least accepted null of a test that need not be monotone, by branch and bound.
#
# Compiled, it searches a `Side`. Any other test is given as the Python function `other`, and the
# same code then runs uncompiled.

Bound = Callable[[float, float], float] | None

# A limit is located to this share of the gap between the two jumps that hold it.
_LIMIT_RESOLUTION = 2.0**-32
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
    finest = max(gap * _LIMIT_RESOLUTION, max(abs(start), abs(stop)) * _ROUNDING)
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


@kernel
def fit_groups(
    y: Floats,
    v: Floats,
    fixed: Floats,
    edges: NDArray[np.int64],
    kind: int,
    tau2: float,
    thresholds: tuple[float, float],
    out: Floats,
) -> None:
    """Fill each group's row of `out` with its estimate, limits, and two tails at 0.

    Group i has the studies from ``edges[i]`` to ``edges[i + 1]``. They must suit `tails`.
    """
    for group in range(len(out)):
        rows = slice(edges[group], edges[group + 1])
        sides = (
            side_of(y[rows], v[rows], fixed[rows], kind, tau2, 1.0),
            side_of(y[rows], v[rows], fixed[rows], kind, tau2, -1.0),
        )
        out[group, 0] = most_plausible(sides, None, sides[0][0][0], kind == ROOT_WEIGHT)
        for i in range(2):
            side, limit = sides[i], -math.inf
            if 1 / (1 << side[0].shape[1]) <= thresholds[i]:
                limit = first_accepted(side, None, thresholds[i], side[0][0])
            out[group, 1 + i], out[group, 3 + i] = (1 - 2 * i) * limit, tail_over(side, 0.0, 0.0)
