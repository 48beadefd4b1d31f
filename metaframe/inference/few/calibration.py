"""The null distribution of the likelihood ratio, at the τ² that is worst for it."""

import math
from functools import lru_cache
from typing import NamedTuple

from scipy import special

from metaframe.inference.few.layout import Layout
from metaframe.inference.few.residual_sample import ResidualSample
from metaframe.inference.normal import critical_value, tail_probability
from metaframe.inference.roots import root_between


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
        if self.bound == 0:
            return self._known_tail(ratio)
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
    @lru_cache
    def shortfall(ratio: float) -> float:
        return math.log((1 - level) / max(calibration.pvalue(ratio), 1e-300))

    least = calibration._known_critical(level)
    if shortfall(least) > -1e-9:
        return least
    # The log of the tail falls about in a line, at between a quarter and a half of the ratio.
    most = least - 4 * shortfall(least)
    while shortfall(most) < 0:
        least, most = most, most + 2 * (most - least)
    return root_between(shortfall, least, most, tolerance=1e-7 * least)
