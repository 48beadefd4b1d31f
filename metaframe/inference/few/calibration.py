"""The null distribution of the likelihood ratio, at the τ² that is worst for it."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe.inference.few.layout import Layout
from metaframe.inference.few.residual_sample import ResidualSample
from metaframe.inference.normal import critical_value, tail_probability
from metaframe.inference.roots import root_near


class Calibration(NamedTuple):
    """What the simulation depends on. The draws are large, so only the latest few are kept."""

    layout: Layout
    bound: float
    draws: int
    seed: int

    def pvalue(self, ratio: float) -> float:
        """The greatest chance, over τ², of a likelihood ratio above this one."""
        if ratio <= 0:
            return 1.0
        sample = _sample(self)
        simulated = sample.miss_rates(sample.likelihood_limits(ratio)).max()
        return min(1.0, max(float(simulated), self._known_tail(ratio)))

    def critical(self, level: float) -> float:
        """The likelihood ratio whose p-value is 1 − `level`."""
        return _critical(self, level)

    def _known_tail(self, ratio: float) -> float:
        """The tail as τ² grows without end, where the test is Student's; or else that of χ²."""
        if math.isfinite(self.bound):
            return float(special.chdtrc(1, ratio))
        k, df = self.layout.k, self.layout.df
        return tail_probability(math.sqrt(df * math.expm1(min(ratio / k, 700))), df, "two-sided")

    def _known_critical(self, level: float) -> float:
        if math.isfinite(self.bound):
            return critical_value(level, math.inf) ** 2
        k, df = self.layout.k, self.layout.df
        return k * math.log1p(critical_value(level, df) ** 2 / df)


@lru_cache(maxsize=4)
def _sample(calibration: Calibration) -> ResidualSample:
    return ResidualSample(*calibration)


@lru_cache(maxsize=256)
def _critical(calibration: Calibration, level: float) -> float:
    """Solve for the few values of τ² round the worst, until none of the others is worse."""
    sample, alpha = _sample(calibration), 1 - level
    critical = calibration._known_critical(level)
    while True:
        rates = sample.miss_rates(sample.likelihood_limits(critical))
        if rates.max() <= alpha * (1 + 1e-7):
            return critical
        critical = _solve_near(sample, int(np.argmax(rates)), alpha, critical)


def _solve_near(sample: ResidualSample, node: int, alpha: float, too_low: float) -> float:
    @lru_cache
    def shortfall(ratio: float) -> float:
        rates = sample.miss_rates(sample.likelihood_limits(ratio), max(node - 1, 0), node + 3)
        return math.log(alpha / max(rates.max(), 1e-300))

    return root_near(shortfall, too_low, -3 * shortfall(too_low))
