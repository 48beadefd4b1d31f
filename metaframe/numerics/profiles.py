"""Limits from a profile likelihood."""

import math
from collections.abc import Callable

from metaframe.numerics.roots import bracket, root_between


def signed_root_of(ratio: float, estimate: float, null: float) -> float:
    """The root of twice the log-likelihood lost at `null`, positive for an estimate above it."""
    return math.copysign(math.sqrt(max(ratio, 0.0)), estimate - null)


def profile_limit(
    signed_root: Callable[[float], float],
    critical: float,
    inside: float,
    step: float,
    end: float,
    at_estimate: bool = True,
) -> float:
    """The furthest value, in the direction of `step`, whose signed root is within `critical`.

    It is infinite if that still holds at `end`. `inside` is the estimate. Where the estimate is
    infinite, it is any finite value from which to start, and `at_estimate` is False.
    """
    side = math.copysign(1, step)
    known = {inside: -critical} if at_estimate else {}

    def excess(null: float) -> float:
        if null not in known:
            known[null] = -side * signed_root(null) - critical
        return known[null]

    if excess(inside) < 0:
        ends = bracket(lambda null: excess(null) < 0, inside, step, end)
    else:
        ends = bracket(lambda null: excess(null) >= 0, inside, -step)
    if ends is None:
        return side * math.inf
    return root_between(excess, min(ends), max(ends), 1e-7 * abs(step))
