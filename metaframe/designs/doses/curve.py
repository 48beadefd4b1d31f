"""The shape of a dose–response curve."""

import math
from dataclasses import dataclass

import numpy as np

from metaframe._support.types import Floats
from metaframe._support.wording import listing, number
from metaframe.errors import DataError, FormulaError

SHAPES = ("linear", "quadratic", "spline")
# Harrell's (2001) outer quantiles for each number of knots. The others are evenly spaced.
_OUTER = {3: 0.1, 4: 0.05, 5: 0.05}


@dataclass(frozen=True)
class Curve:
    """The terms of a curve. They are of the dose divided by `unit`, so that units do not matter.

    Attributes
    ----------
    shape : {"linear", "quadratic", "spline"}
    knots : tuple of float
    low, high : float
        The doses that were studied.
    reference : float
        The dose against which effects are given.
    per : float
        The increment for which a line's slope is given.
    """

    shape: str
    knots: tuple[float, ...]
    low: float
    high: float
    reference: float
    per: float

    @property
    def unit(self) -> float:
        """The range of the doses."""
        return self.high - self.low

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients' names."""
        if self.shape == "quadratic":
            return "dose", "dose^2"
        return "dose", *("dose" + "'" * i for i in range(1, len(self.knots) - 1))

    @property
    def to_own_units(self) -> Floats:
        """What turns each coefficient into that of the dose as it was given."""
        powers = [1, 2] if self.shape == "quadratic" else [1] * len(self.names)
        return self.unit ** -np.array(powers, dtype=float)

    @property
    def in_words(self) -> str:
        """Such as ``a straight line``."""
        if self.shape == "spline":
            return f"a restricted cubic spline with knots at {listing(map(number, self.knots))}"
        return "a straight line" if self.shape == "linear" else "a quadratic"

    @property
    def round_doses(self) -> list[float]:
        """A few round doses among those studied, and not next to the reference."""
        power = 10 ** math.floor(math.log10(self.unit / 3))
        step = max(size * power for size in (1, 2, 2.5, 5) if size * power <= self.unit / 2.999)
        multiples = range(math.ceil(self.low / step), math.floor(self.high / step + 1e-9) + 1)
        doses = [float(f"{step * each:.10g}") for each in multiples]
        return [dose for dose in doses if abs(dose - self.reference) > step / 4]

    def terms(self, doses: Floats) -> Floats:
        """A row of terms for each dose. A spline is a line outside its outer knots."""
        x = doses / self.unit
        if self.shape != "spline":
            return np.column_stack([x, x**2])[:, : len(self.names)]
        knots = np.array(self.knots) / self.unit
        cubes = np.maximum(x[:, None] - knots, 0) ** 3
        last = (knots[-2] - knots[:-2]) / (knots[-1] - knots[-2])
        bends = cubes[:, :-2] - np.outer(cubes[:, -2], 1 + last) + np.outer(cubes[:, -1], last)
        return np.column_stack([x, bends / (knots[-1] - knots[0]) ** 2])

    def between(self, doses: Floats, base: float) -> Floats:
        """The contrasts for the effect at some doses against another."""
        return self.terms(doses) - self.terms(np.array([base]))


def chosen_knots(given: list[float], doses: Floats) -> tuple[float, ...]:
    """The knots that were listed; or so many, three by default, at quantiles of all the doses."""
    if len(given) > 2:
        if (np.diff(given) <= 0).any():
            raise FormulaError("knots= must rise, as in knots=[5, 20, 40].")
        return tuple(given)
    n = given[0] if given else 3
    if len(given) == 2 or n not in _OUTER:
        raise FormulaError("knots= is 3, 4 or 5, or a list of three or more doses.")
    shares = np.linspace(_OUTER[int(n)], 1 - _OUTER[int(n)], int(n))
    knots = np.quantile(doses, shares)
    if not np.diff(knots).all():
        knots = np.quantile(np.unique(doses), shares)
    if not np.diff(knots).all():
        raise DataError("Every row has the same dose. Check the column of doses.")
    return tuple(knots.tolist())
