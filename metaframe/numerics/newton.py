"""Newton's method for the maximum of a likelihood."""

from collections.abc import Callable

import numpy as np

from metaframe._support.types import Floats

# Coefficients are in units of their columns' SDs. One this uncertain has run off to infinity.
RUNAWAY_ERROR = 300.0
_MOST_STEPS = 200
_LONGEST_STEP = 4.0
_CONVERGED = 1e-11
_STALLED = 1e-9


def inverse(information: Floats) -> Floats:
    """A positive inverse, also of a matrix that is singular or, far from a maximum, indefinite."""
    sizes, directions = np.linalg.eigh(information)
    return directions / np.maximum(abs(sizes), 1e-13) @ directions.T


def climb(
    propose: Callable[[Floats], tuple[float, Floats, float]], start: Floats
) -> tuple[Floats, float]:
    """The maximum by Newton's method, from a function to the value, the step and its gain."""
    point, (value, step, gain) = start, propose(start)
    for _ in range(_MOST_STEPS):
        if gain < _CONVERGED:
            return (point + step if abs(step).max(initial=0) < 1e-3 else point), value
        length = whole = min(1.0, _LONGEST_STEP / abs(step).max())
        while not (found := propose(point + length * step))[0] > value - 1e-13 * abs(value):
            if (length := length / 4) < 1e-6:
                return point, value
        if length < whole and found[0] - value < _STALLED:
            # A quadrature's slope is not quite that of its value, so the last steps lead nowhere.
            return point, value
        point, (value, step, gain) = point + length * step, found
    return point, value
