"""The profile likelihood of one coefficient, for the data in hand."""

import math
from collections.abc import Callable

import numpy as np

from metaframe._support.types import Floats
from metaframe.inference.few.layout import Layout
from metaframe.inference.few.weighted_fits import WeightedFits, weighted_fits

Objective = Callable[[WeightedFits], Floats]

# The search is over log(1 + τ²), where the least variance is 1.
_STEP = 0.15
_ZOOM = np.linspace(0, 1, 33)
_MOST_DIPS = 4


class Profile:
    """The likelihood of a layout's last coefficient, with the rest and τ² ≤ `bound` maximised out.

    Attributes
    ----------
    estimate, tau2 : float
        The maximum-likelihood values, on the analysis scale.
    """

    def __init__(self, layout: Layout, y: Floats, bound: float) -> None:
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
        return weighted_fits(self._y, self._layout.v, self._layout.matrix, np.expm1(points))

    def _dips(self, objective: Objective, spread: float, rounds: int = 4) -> tuple[Floats, Floats]:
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
