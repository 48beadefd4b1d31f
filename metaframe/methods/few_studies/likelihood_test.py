"""The calibrated likelihood-ratio test of one combination of the coefficients."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Alternative, Floats
from metaframe.core.normal import critical_value, tail_probability
from metaframe.data.studies import StudyData
from metaframe.methods.few_studies.residual_sample import ResidualSample
from metaframe.methods.few_studies.weighted_fits import (
    StudyPrecisions,
    WeightedFits,
    weighted_fits,
)
from metaframe.numerics.roots import root_near

Objective = Callable[[WeightedFits], Floats]

# The search is over log(1 + τ²), where the least variance is 1.
_STEP = 0.15
_ZOOM = np.linspace(0, 1, 33)
_MOST_DIPS = 4
# As shares of the ratio: moves that leave the worst τ² where it was, or on the same peak; and the
# secant's last move.
_SMALL_MOVE = 0.01
_LARGE_MOVE = 0.2
_LAST_MOVE = 3e-4
# An error rate whose log is this far from the level's need only be known roughly.
_FAR_OFF = 0.05
_MOST_SECANTS = 8


class Profile:
    """The likelihood of a layout's last coefficient, with the rest and τ² ≤ `bound` maximised out.

    Attributes
    ----------
    estimate, tau2 : float
        The maximum-likelihood values, on the analysis scale.
    """

    def __init__(self, layout: StudyPrecisions, y: Floats, bound: float) -> None:
        self._layout, self._bound = layout, bound
        y, roots = y[layout.order], np.sqrt(layout.v)
        # Working with residuals keeps the digits of effects that lie far from 0.
        sizes = np.linalg.norm(layout.matrix, axis=0)
        weighted = layout.matrix / sizes / roots[:, None]
        start = np.linalg.lstsq(weighted, y / roots, rcond=None)[0] / sizes
        self._origin, self._y = float(start[-1]), (y - layout.matrix @ start) / layout.unit
        self._spread = float(layout.v[-1] + np.mean(self._y**2))
        self._modes = np.empty(0)
        self._modes, deviances = self._dips(lambda fits: fits.deviance, self._spread, rounds=6)
        self._least = float(deviances.min())
        best = self._modes[[np.argmin(deviances)]]
        self.estimate = self._origin + layout.unit * float(self._at(best).estimate[0])
        self.tau2 = layout.unit**2 * min(math.expm1(best[0]), bound)

    def ratio(self, null: float) -> float:
        """The likelihood-ratio statistic against every value from `null` outwards.

        That is the usual statistic, unless a second peak of the likelihood lies further out. It
        rises steadily on both sides of the estimate, so the values that it accepts are an interval.
        """
        side = math.copysign(1, null - self.estimate)
        point = min(max((null - self._origin) / self._layout.unit, -1e100), 1e100)

        def deviance(fits: WeightedFits) -> Floats:
            beyond = np.maximum(side * (point - fits.estimate), 0)
            return fits.deviance + beyond**2 / fits.variance

        spread = 2 * (self._spread + point**2 * float(np.mean(self._layout.matrix[:, -1] ** 2)))
        return max(float(self._dips(deviance, spread)[1].min()) - self._least, 0.0)

    def limit(self, critical: float, side: int) -> float:
        """The furthest value, below (−1) or above (1), whose `ratio` is within `critical`."""

        def inwards(fits: WeightedFits) -> Floats:
            room = critical + self._least - fits.deviance
            reach = side * fits.estimate + np.sqrt(np.maximum(room, 0) * fits.variance)
            return np.where(room >= 0, -reach, np.inf)

        spread = self._spread * math.exp(critical / self._layout.k)
        found = self._dips(inwards, spread)[1]
        if not len(found):
            return self.estimate
        return self._origin - side * self._layout.unit * float(found.min())

    def _at(self, points: Floats) -> WeightedFits:
        layout, tau2 = self._layout, np.expm1(points)
        fits = weighted_fits(self._y, layout.v, layout.matrix, tau2)
        if layout.damped[0] == layout.v[0]:
            return fits
        return fits._replace(deviance=fits.deviance + layout.damping(tau2))

    def _dips(self, objective: Objective, spread: float, rounds: int = 3) -> tuple[Floats, Floats]:
        """The lowest local minima and their values. No τ² above e·`spread` can be best."""
        top = math.log1p(min(math.e * spread, self._bound))
        grid = np.union1d(np.linspace(0, top, 2 + int(top / _STEP)), self._modes)
        values = objective(self._at(grid))
        padded = np.concatenate([[np.inf], values, [np.inf]])
        dips = np.flatnonzero((values < padded[:-2]) & (values <= padded[2:]))
        dips = dips[np.argsort(values[dips])[:_MOST_DIPS]]
        points, least = grid[dips], values[dips]
        for dip in range(len(dips)):
            for width in _STEP / 16.0 ** np.arange(rounds):
                low, high = max(points[dip] - width, 0), min(points[dip] + width, top)
                near = low + (high - low) * _ZOOM
                values = objective(self._at(near))
                best = np.argmin(values)
                if values[best] < least[dip] - 1e-15 * abs(least[dip]):
                    points[dip], least[dip] = near[best], values[best]
        return points, least


class Calibration(NamedTuple):
    """What the simulation depends on. The draws are large, so only the latest few are kept."""

    layout: StudyPrecisions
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
        limits = sample.likelihood_limits(ratio)
        simulated = sample.miss_rate(limits, sample.worst_node(limits, sample.peaks(limits)[1]))
        return min(1.0, max(simulated, self._known_tail(ratio)))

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
    if (plain := calibration.layout.as_given()) == calibration.layout:
        return ResidualSample(*calibration)
    return _sample(calibration._replace(layout=plain)).of_contrast(calibration.layout)


@lru_cache(maxsize=256)
def _critical(calibration: Calibration, level: float) -> float:
    least = calibration._known_critical(level)
    if calibration.bound == 0:
        return least
    sample = _sample(calibration)
    limits = sample.likelihood_limits(least)
    rate, starts = sample.peaks(limits)
    scanned = least
    climbed = math.inf
    node = 0

    def shortfall(ratio: float) -> float:
        nonlocal starts, scanned, climbed, node
        own = limits if ratio == least else sample.likelihood_limits(ratio)
        if abs(ratio - scanned) > _LARGE_MOVE * ratio:
            scanned = ratio
            starts = sample.peaks(own)[1]
        if abs(ratio - climbed) > _SMALL_MOVE * ratio:
            climbed = ratio
            node = sample.worst_node(own, starts)
        return math.log((1 - level) / max(sample.miss_rate(own, node), 1e-300))

    before = least
    short_before = math.log((1 - level) / max(rate, 1e-300))
    if short_before > -_FAR_OFF:
        short_before = shortfall(least)
        if short_before > -1e-6:
            return least
    # The ratio is nearly a fixed multiple of the one whose known tail is the simulated one.
    covered = max(1 - (1 - level) * math.exp(-short_before), level / 2)
    ratio = least**2 / calibration._known_critical(covered)
    for _ in range(_MOST_SECANTS):
        short = shortfall(ratio)
        if (short - short_before) * (ratio - before) <= 0:
            break
        move = short * (before - ratio) / (short - short_before)
        if abs(move) < _LAST_MOVE * ratio:
            return ratio + move
        before = ratio
        short_before = short
        ratio = max(ratio + move, least)

    def by_pvalue(ratio: float) -> float:
        return math.log((1 - level) / max(calibration.pvalue(ratio), 1e-300))

    return root_near(by_pvalue, least, least / 4, tolerance=1e-7 * least)


DRAWS = 6_144


class LikelihoodTest:
    """The data's profile likelihood, judged by the null distribution of their design.

    Attributes
    ----------
    estimate, tau2 : float
        The maximum-likelihood values, on the analysis scale.
    """

    def __init__(
        self, data: StudyData, contrast: Floats, max_tau: float | None, draws: int, seed: int
    ) -> None:
        layout = StudyPrecisions(data, contrast)
        bound = layout.variance_bound(max_tau)
        self._profile = Profile(layout, data.y, bound)
        self._calibration = Calibration(layout, bound, int(draws), int(seed))
        self.estimate, self.tau2 = self._profile.estimate, self._profile.tau2
        self._intervals: dict[float, tuple[float, float]] = {}
        self._last_ratio = math.nan, math.nan
        self.is_damped = bool(layout.damped[0] > layout.v[0]) and bound > 0

    def critical(self, level: float) -> float:
        """The greatest likelihood ratio that is accepted."""
        return self._calibration.critical(level)

    def worst_coverage(self, level: float) -> float:
        """The interval's simulated coverage at the worst τ² within the bound."""
        return 1 - self._calibration.pvalue(self.critical(level))

    def interval(self, level: float) -> tuple[float, float]:
        """The values that are accepted."""
        if level not in self._intervals:
            critical, limit = self.critical(level), self._profile.limit
            self._intervals[level] = limit(critical, -1), limit(critical, 1)
        return self._intervals[level]

    def pvalue(self, null: float, alternative: Alternative) -> float:
        """The null distribution is symmetric, so each side has half of the two-sided p-value."""
        both = self._calibration.pvalue(self._ratio(null))
        if alternative == "two-sided":
            return both
        return both / 2 if (self.estimate > null) == (alternative == "greater") else 1 - both / 2

    def signed_root(self, null: float) -> float:
        """The root of the likelihood ratio, positive if the estimate is above `null`."""
        return math.copysign(math.sqrt(self._ratio(null)), self.estimate - null)

    def _ratio(self, null: float) -> float:
        last = self._last_ratio
        if last[0] != null:
            last = self._last_ratio = null, self._profile.ratio(null)
        return last[1]
