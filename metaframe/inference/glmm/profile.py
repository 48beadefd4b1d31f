"""Likelihood-ratio tests of coefficients, and the limits that invert them."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from metaframe._support.types import Floats
from metaframe.inference.glmm.estimates import REACH, TAU_CEILING, Estimates
from metaframe.inference.glmm.likelihood import Likelihood
from metaframe.inference.roots import root_between


def likelihood_ratio(fitted: Estimates, columns: Sequence[int], known: Floats | float = 0) -> float:
    """Twice the log-likelihood lost when these columns' part of the mean effects is `known`."""
    others = np.delete(fitted.matrix, columns, axis=1)
    value = Likelihood(fitted.studies, others, known).maximum(TAU_CEILING).value
    if not fitted.studies.interior.any():
        # As τ grows, each count is at either end with even chances, whatever the mean.
        value = max(value, -len(fitted.studies) * math.log(2))
    return max(0.0, 2 * (fitted.value - value))


def signed_root(fitted: Estimates, column: int, null: float) -> float:
    """The root of one coefficient's likelihood ratio, positive for an estimate above `null`."""
    ratio = likelihood_ratio(fitted, [column], null * fitted.matrix[:, column])
    return math.copysign(math.sqrt(ratio), fitted.coefficients[column] - null)


def profile_limit(fitted: Estimates, column: int, critical: float, side: int) -> float:
    """A coefficient's lower limit for `side` -1, and its upper one for 1."""
    if side * fitted.coefficients[column] == math.inf:
        return side * math.inf
    start, error = fitted.search_start(column)
    reach = REACH * max(error, 1 / np.abs(fitted.matrix[:, column]).max())
    if fitted.regular:
        reach = max(reach, REACH * fitted.errors[column])

    @functools.cache
    def excess(distance: float) -> float:
        return -side * signed_root(fitted, column, start + side * distance) - critical

    return start + side * crossing(excess, 0.0, 1.2 * critical * error, reach, 1e-7 * error)


def crossing(
    rising: Callable[[float], float], guess: float, step: float, reach: float, tolerance: float
) -> float:
    """Where a function rises through 0, by doubling steps; infinite if it has not by `reach`."""
    while rising(guess) < 0:
        if guess >= reach:
            return math.inf
        further = min(guess + step, reach)
        if rising(further) >= 0:
            return root_between(rising, guess, further, tolerance)
        guess, step = further, 2 * step
    while rising(guess - step) >= 0:
        guess, step = guess - step, 2 * step
    return root_between(rising, guess - step, guess, tolerance)
