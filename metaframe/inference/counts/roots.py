"""Where a monotone function crosses zero, or a monotone condition starts to hold."""

from collections.abc import Callable


def root_between(function: Callable[[float], float], low: float, high: float) -> float:
    """The root of a function that changes sign between two points of a log or logit scale."""
    from scipy.optimize import brentq

    return brentq(function, low, high, xtol=1e-13, maxiter=500)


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
