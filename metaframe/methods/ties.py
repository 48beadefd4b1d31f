"""Effects that differ by rounding alone: ties with each other, a null value or the fit."""

import math

import numpy as np

from metaframe._support.types import Floats
from metaframe.data.studies import StudyData
from metaframe.errors import coded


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


# Residuals this small beside the estimates are rounding, as when 1/3 meets 2/6.
_ROUNDING = 1e-12
_NEGLIGIBLE = 1e-9


@coded("exact-agreement")
def exact_agreement(data: StudyData, residuals: Floats, method: str) -> list[str]:
    """The warning for a method whose interval has no width, if the residuals are all zero."""
    noise = _ROUNDING * np.abs(data.y).max() + _NEGLIGIBLE * np.sqrt(data.v.min())
    if np.abs(residuals).max() > noise:
        return []
    cause = "The moderators fit every study" if data.has_moderators else "The studies agree"
    return [
        f"{cause} exactly, so the {method} interval has no width and cannot be used, nor can its "
        "p-value. Use HartungKnapp(modified=True), or model.fit()."
    ]
