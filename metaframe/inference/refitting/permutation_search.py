"""Confidence limits of a permutation test whose statistics are known only point by point."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from metaframe._support.types import Flags, Ints
from metaframe.inference.roots import RESOLUTION, boundary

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
