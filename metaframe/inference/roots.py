"""Where a monotone function crosses zero, or a monotone condition starts to hold."""

import math
from collections.abc import Callable

# A limit is located to this share of the step, or of the gap between two jumps, that holds it.
RESOLUTION = 2.0**-32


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


def limit_from(
    accepts: Callable[[float], bool], inside: float, step: float, resolution: float = RESOLUTION
) -> float:
    """Walk from an accepted point by doubling steps until one is rejected, then bisect.

    The sign of `step` is the direction. The limit is infinite if nothing is ever rejected.
    """
    for _ in range(64):
        if not accepts(inside + step):
            return boundary(accepts, inside, inside + step, abs(step) * resolution)
        inside, step = inside + step, 2 * step
    return math.copysign(math.inf, step)


def root_between(
    function: Callable[[float], float], low: float, high: float, tolerance: float = 1e-13
) -> float:
    """The root of a function that changes sign between two points."""
    from scipy.optimize import brentq

    return brentq(function, low, high, xtol=tolerance, maxiter=500)


def root_near(increasing: Callable[[float], float], guess: float, step: float) -> float:
    """The root of an increasing function that has one, bracketed by doubling steps."""
    below = increasing(guess) < 0
    step = step if below else -step
    while (increasing(guess + step) < 0) == below:
        guess, step = guess + step, 2 * step
    return root_between(increasing, guess, guess + step)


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
