"""Many mixtures at once, whose parts are normal or nearly so, for tables of intervals."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from metaframe._support.types import Floats

# Distances from a part's mean, in its SDs, at which its shape is tabulated.
PLACES = np.linspace(-6, 6, 97)
_STEP = PLACES[1] - PLACES[0]
_MOST_STEPS = 80
_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class MixtureRows:
    """A mixture in each row, with a part in each column.

    Attributes
    ----------
    masses, means, variances : numpy.ndarray
        One row of `masses` may serve every mixture.
    bends : numpy.ndarray or None
        For each part, and each of `PLACES`, its normal score there less the place. None is normal.
    """

    masses: Floats
    means: Floats
    variances: Floats
    bends: Floats | None = None

    @property
    def sds(self) -> Floats:
        """Each mixture's standard deviation."""
        centres = (self.masses * self.means).sum(axis=1, keepdims=True)
        return np.sqrt((self.masses * (self.variances + (self.means - centres) ** 2)).sum(axis=1))

    def tails(self, values: Floats, side: float | Floats) -> Floats:
        """Each row's probability below (−1) or above (1) its value, or each of several rows."""
        places = (values[..., None] - self.means) / np.sqrt(self.variances)
        if self.bends is not None:
            steps = np.clip((places - PLACES[0]) / _STEP, 0, len(PLACES) - 1.000001)
            whole = steps.astype(np.int64)
            first = np.arange(0, self.bends.size, len(PLACES)).reshape(self.means.shape) + whole
            before = self.bends.take(first)
            places = places + before + (steps - whole) * (self.bends.take(first + 1) - before)
        chances = special.ndtr(-np.asarray(side)[..., None] * places)
        return np.minimum((self.masses * chances).sum(axis=-1), 1.0)

    def two_sided(self, null: float) -> Floats:
        """Twice each row's smaller tail at a value."""
        values = np.full(len(self.means), null)
        return np.minimum(2 * np.minimum(self.tails(values, -1), self.tails(values, 1)), 1.0)

    def central(self, level: float) -> Floats:
        """Three rows: each mixture's median, and the limits of its central interval."""
        tail = (1 - level) / 2
        sides = np.array([[-1.0], [-1.0], [1.0]])
        wanted = -sides * special.ndtri([[0.5], [tail], [tail]])
        sds = np.sqrt(self.variances)
        # Measuring from the heaviest part keeps the digits, however far the lightest ones spread.
        heaviest = np.arange(len(sds)), np.broadcast_to(self.masses, sds.shape).argmax(axis=1)
        origin = self.means[heaviest]
        unit = sds[heaviest]
        reach = (abs(wanted).max() + (1 if self.bends is None else 8)) * sds
        low = np.tile(np.arcsinh(((self.means - reach).min(axis=1) - origin) / unit), (3, 1))
        high = np.tile(np.arcsinh(((self.means + reach).max(axis=1) - origin) / unit), (3, 1))

        def excess(points: Floats) -> Floats:
            chances = self.tails(origin + unit * np.sinh(points), sides)
            return -sides * special.ndtri(np.clip(chances, 1e-300, 1 - 1e-16)) - wanted

        # The secant method on the normal score, which falls back on bisection. scipy's
        # vectorised root finder is newer than the oldest scipy that we support.
        point = np.clip(np.arcsinh(wanted), low, high)
        gap = excess(point)
        slope = np.cosh(point)
        for _ in range(_MOST_STEPS):
            moving = abs(gap) > _TOLERANCE
            if not moving.any():
                break
            low = np.where(gap < 0, point, low)
            high = np.where(gap > 0, point, high)
            with np.errstate(all="ignore"):
                guess = point - gap / slope
                guess = np.where((low < guess) & (guess < high), guess, (low + high) / 2)
                guess = np.where(moving, guess, point)
                found = excess(guess)
                slope = (found - gap) / (guess - point)
            point = guess
            gap = found
        return origin + unit * np.sinh(point)

    def with_noise(self, variances: Floats) -> Self:
        """The mixtures after independent normal errors are added, which thin out any skew."""
        total = self.variances + variances
        if self.bends is None:
            return replace(self, variances=total)
        thinned = self.bends * (self.variances / total)[:, :, None] ** 1.5
        return replace(self, variances=total, bends=thinned)


def bends_of(log_densities: Floats) -> Floats:
    """`MixtureRows.bends`, from log densities at `PLACES` along the last axis."""
    heights = np.exp(np.maximum(log_densities - log_densities.max(axis=-1, keepdims=True), -60))
    # The trapezium rule, with its first correction; it is capped where a density has a cliff.
    correction = np.clip(np.gradient(heights, axis=-1) / 12, -heights / 4, heights / 4)
    below = np.cumsum(heights, axis=-1) - heights / 2 - correction
    above = np.cumsum(heights[..., ::-1], axis=-1)[..., ::-1] - heights / 2 + correction
    scores = special.ndtri(np.minimum(below, above) / (below + above))
    return np.where(below < above, scores, -scores) - PLACES
