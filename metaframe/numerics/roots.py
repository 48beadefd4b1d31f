"""Where a monotone function crosses zero, or a monotone condition starts to hold."""

import math
from collections.abc import Callable

# A limit is located to this share of the step, or of the gap between two jumps, that holds it.
RESOLUTION = 2.0**-32
_MOST_DOUBLINGS = 1_000


def boundary(
    accepts: Callable[[float], bool], inside: float, outside: float, width: float
) -> float:
    """The accepted end of a bisection between an accepted and a rejected point."""
    while abs(outside - inside) > width:
        middle = (inside + outside) / 2
        if middle in (inside, outside):
            break
        if accepts(middle):
            inside = middle
        else:
            outside = middle
    return inside


def bracket(
    holds: Callable[[float], bool], start: float, step: float, end: float | None = None
) -> tuple[float, float] | None:
    """Walk by doubling steps from a point at which a condition holds, until it fails.

    The sign of `step` is the direction. Returns the last point at which it held and the next, or
    None if it holds all the way to `end`. scipy's ``bracket_root`` needs a continuous function, and
    spends longer on one call than a whole fit takes.
    """
    for _ in range(_MOST_DOUBLINGS):
        further = start + step
        if end is not None and (further - end) * step > 0:
            further = end
        if not holds(further):
            return start, further
        if further == end:
            break
        start, step = further, 2 * step
    return None


def limit_from(
    accepts: Callable[[float], bool], inside: float, step: float, resolution: float = RESOLUTION
) -> float:
    """The furthest accepted point in the direction of `step`; infinite if none is rejected."""
    ends = bracket(accepts, inside, step, inside + 2.0**64 * step)
    if ends is None:
        return math.copysign(math.inf, step)
    return boundary(accepts, *ends, abs(ends[1] - ends[0]) * resolution)


def root_between(
    function: Callable[[float], float], low: float, high: float, tolerance: float = 1e-13
) -> float:
    """The root of a function that changes sign between two points."""
    from scipy.optimize import brentq

    return brentq(function, low, high, xtol=tolerance, maxiter=500)


def root_near(
    increasing: Callable[[float], float],
    guess: float,
    step: float,
    tolerance: float = 1e-13,
    reach: float | None = None,
) -> float:
    """Where a function rises through 0; infinite if it never does, or has not by `reach`."""
    below = increasing(guess) < 0
    if below and reach is not None and guess >= reach:
        return math.inf
    step, end = (step, reach) if below else (-step, None)
    ends = bracket(lambda point: (increasing(point) < 0) == below, guess, step, end)
    if ends is None:
        return math.copysign(math.inf, step)
    return root_between(increasing, min(ends), max(ends), tolerance)


def last_count(holds: Callable[[float], bool], guess: float, most: float) -> float:
    """The greatest whole number from 0 to `most` for which a condition holds, or else -1.

    The condition must hold up to some point and never after it. A good guess takes two calls.
    """
    yes, no = -1.0, most + 1
    probe, step = float(min(max(round(guess), 0), most)), 1.0
    while no - yes > 1:
        if holds(probe):
            yes, probe = probe, probe + step
        else:
            no, probe = probe, probe - step
        step *= 2
        if not yes < probe < no:
            probe = (yes + no) // 2
    return yes


def invert_pvalue(
    pvalue: Callable[[float], float], alpha: float, estimate: float, step: float
) -> tuple[float, float]:
    """The interval of a p-value function that falls away on both sides of the estimate."""

    def accepts(null: float) -> bool:
        return pvalue(null) > alpha

    return limit_from(accepts, estimate, -step), limit_from(accepts, estimate, step)
