"""Effects that differ by rounding alone are ties, with each other and with a null value."""

import math

import numpy as np

from metaframe._support.types import Floats


def rounding_error(y: Floats) -> float:
    """How far apart two effects may be and differ by rounding alone."""
    return 32 * math.ulp(float(np.abs(y).max()))


def merge_ties(y: Floats, rounding: float) -> Floats:
    """Give effects that differ by no more than `rounding` the same value."""
    ordered = np.sort(y)
    distinct = ordered[np.concatenate(([True], ordered[1:] - ordered[:-1] > rounding))]
    return distinct[distinct.searchsorted(y, side="right") - 1]


def snap(null: float, y: Floats, rounding: float) -> float:
    """The effect that lies within `rounding` of `null`, or else `null` itself."""
    nearest = float(y[np.abs(y - null).argmin()])
    return nearest if abs(nearest - null) <= rounding else null
