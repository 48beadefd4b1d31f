"""Exact tests and limits for x successes in n trials.

Blaker's limits. The p-value is the smaller tail plus the largest opposite tail that does not exceed
it. It jumps and is not monotone, so a plain root finder can stop short. The search starts at
Clopper–Pearson's limit and moves inward to the first accepted value, which comes no later than the
next jump. Intervals therefore nest across levels. A few values just inside an interval can have p ≤
α; none outside has p > α. One-sided p-values are plain binomial tails.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from scipy import special
from scipy.special import cython_special as scalar

from metaframe.numerics.roots import last_count, root_between, root_near

# Exact tests and limits for x successes in n trials.
#
# The chance of success is given and returned as a logit. Exchanging successes and failures then
# only changes its sign, so a chance near 1 is as accurate as one near 0, and each upper limit is a
# lower limit in a mirror.

# Tails that differ by this share are equal: at a chance of one half, only rounding parts them.
_TIE = 1e-9
# A jump is accepted, and is often at exactly no effect. Rounding must not leave it outside.
_SLACK = 1e-12
# Up to this logit, 1 − chance keeps 14 digits, and the quicker of scipy's two routines will do.
_MODERATE = 4.0


def at_least(x: float, n: float, logit: float) -> float:
    """The probability of x or more successes."""
    if not 0 < x <= n:
        return float(x <= 0)
    if logit < _MODERATE:
        return scalar.betainc(x, n - x + 1, scalar.expit(logit))
    return scalar.betaincc(n - x + 1, x, scalar.expit(-logit))


def at_most(x: float, n: float, logit: float) -> float:
    """The probability of x or fewer successes."""
    return at_least(n - x, n, -logit)


def central_pvalue(x: float, n: float, logit: float) -> float:
    """Twice the smaller tail."""
    return min(1.0, 2 * at_least(x, n, logit), 2 * at_most(x, n, logit))


def central_lower(x: float, n: float, alpha: float) -> float:
    """Clopper and Pearson's lower limit."""
    return _logit_with_tail(x, n, alpha / 2) if x > 0 else -math.inf


def blaker_pvalue(x: float, n: float, logit: float) -> float:
    """The smaller tail, plus the largest opposite tail that does not exceed it."""
    tail, other = at_least(x, n, logit), at_most(x, n, logit)
    if other < tail:
        x, logit, tail = n - x, -logit, other
    opposite = _opposite_count(x, n, logit, tail * (1 + _TIE))
    return 1.0 if opposite == x - 1 else tail + at_most(opposite, n, logit)


def blaker_lower(x: float, n: float, alpha: float) -> float:
    """The least logit that Blaker's test accepts.

    Nothing below Clopper and Pearson's limit is accepted. From there the opposite tail ends at
    the same count until the next count fits in; the p-value then jumps to twice the observed
    tail, which is accepted. Before that jump it falls and then rises, so it passes `alpha` at
    most once. The limit is that crossing if there is one, and otherwise the jump.
    """
    if x == 0:
        return -math.inf
    start, stop = _logit_with_tail(x, n, alpha / 2), _logit_with_tail(x, n, alpha)
    opposite = _opposite_count(x, n, start, at_least(x, n, start))

    def past_jump(logit: float) -> float:
        return at_least(x, n, logit) - at_most(opposite + 1, n, logit)

    def past_alpha(logit: float) -> float:
        return at_least(x, n, logit) + at_most(opposite, n, logit) - alpha

    if past_jump(stop + _SLACK) > 0:
        # The search does not depend on alpha, so levels that share a jump share every digit.
        middle = (x + opposite + 1) / 2
        jump = root_near(past_jump, math.log(middle / (n - middle)), 1 / middle + 1 / (n - middle))
        stop = max(start, jump - _SLACK)
    if past_alpha(stop) <= 0:
        return stop
    return start if past_alpha(start) >= 0 else root_between(past_alpha, start, stop)


def _opposite_count(x: float, n: float, logit: float, tail: float) -> float:
    """The greatest count below x whose lower tail is at most `tail`, or else -1."""
    reflected = 2 * n * scalar.expit(logit) - x
    return last_count(lambda count: at_most(count, n, logit) <= tail, reflected, x - 1)


def _logit_with_tail(x: float, n: float, tail: float) -> float:
    """The logit at which x or more successes have probability `tail`."""
    if 2 * x <= n:
        logit = scalar.logit(float(special.betaincinv(x, n - x + 1, tail)))
    else:
        logit = -scalar.logit(float(special.betainccinv(n - x + 1, x, tail)))
    if abs(at_least(x, n, logit) - tail) <= 1e-10 * tail:
        return logit
    # scipy's inverse is loose for large counts, and for a few of them far out.
    centre, step = math.log(x / (n - x + 1)), math.sqrt(1 / x + 1 / (n - x + 1))
    if abs(logit - centre) < 10 * step:
        centre, step = logit, 1e-4 * step
    return root_near(lambda logit: at_least(x, n, logit) - tail, centre, step)


class BinomialTest(NamedTuple):
    """A two-sided test: ``pvalue(x, n, logit)``, and the ``lower(x, n, alpha)`` that inverts it."""

    name: str
    pvalue: Callable[[float, float, float], float]
    lower: Callable[[float, float, float], float]


BLAKER = BinomialTest("Blaker", blaker_pvalue, blaker_lower)
CLOPPER_PEARSON = BinomialTest("Clopper–Pearson", central_pvalue, central_lower)
