"""How often a binomial interval holds the overall effect, by enumeration."""

import functools
import math

from scipy import special

from metaframe.inference.counts.binomial import BinomialTest
from metaframe.inference.counts.pooled_trials import Effects, PooledTrials
from metaframe.inference.normal import critical_value
from metaframe.inference.roots import last_count


def coverage(test: BinomialTest, trials: PooledTrials, effects: Effects, level: float) -> float:
    """The probability of the totals whose interval holds the overall effect.

    Both limits rise with the total, so those totals are one run of whole numbers.
    """
    logit = trials.logit(effects)
    first = trials.size - _last_covering(test, trials.size, -logit, level)
    return trials.probability_between(
        first, _last_covering(test, trials.size, logit, level), effects
    )


def _last_covering(test: BinomialTest, n: float, logit: float, level: float) -> float:
    mean = n * special.expit(logit)
    guess = mean + critical_value(level, math.inf) * math.sqrt(mean * special.expit(-logit))
    return last_count(lambda x: _lower(test, x, n, 1 - level) <= logit, guess, n)


@functools.lru_cache(maxsize=4096)
def _lower(test: BinomialTest, x: float, n: float, alpha: float) -> float:
    return test.lower(x, n, alpha)
