"""The link between the scale that is analysed and the scale that is reported."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from metaframe._support.options import is_number
from metaframe._support.types import Floats
from metaframe._support.wording import interval, number
from metaframe.errors import OptionError, coded


def to_double_arcsine(proportions: Any, n: Any) -> Any:
    """The mean of the two angles, as in metafor; Freeman and Tukey took their sum."""
    events = np.multiply(proportions, n)
    return (np.arcsin(np.sqrt(events / (n + 1))) + np.arcsin(np.sqrt((events + 1) / (n + 1)))) / 2


def from_double_arcsine(angles: Any, n: Any) -> Any:
    """Miller's (1978) inverse. Angles beyond those of 0 and 1 give 0 and 1."""
    least, most = to_double_arcsine(0.0, n), to_double_arcsine(1.0, n)
    doubled = 2 * np.clip(angles, least, most)
    # His formula, with the cosine taken out of the root so that it is accurate near one half.
    sine, cosine = np.sin(doubled), np.cos(doubled)
    inside = (1 - cosine * np.sqrt(1 + 2 / n - (cosine / (n * sine)) ** 2)) / 2
    return np.where(angles <= least, 0.0, np.where(angles >= most, 1.0, np.clip(inside, 0, 1)))[()]


def harmonic_mean(sizes: Floats) -> float:
    """The size at which a pooled angle becomes a proportion."""
    return float(1 / np.mean(1 / sizes))


@coded("unequal-sizes")
def size_warnings(y: Floats, v: Floats, sizes: Floats) -> list[str]:
    """A warning if the choice of size moves the common-effect result enough to matter.

    The rival is the arithmetic mean, which suits weights that are proportional to the sizes.
    """
    precision = np.sum(1 / v)
    angles = np.sum(y / v) / precision + np.array([0, -1.96, 1.96]) / np.sqrt(precision)
    size, other_size = harmonic_mean(sizes), float(sizes.mean())
    ours, other = from_double_arcsine(angles, size), from_double_arcsine(angles, other_size)
    gaps = abs(ours - other)
    moves_estimate = gaps[0] > 0.1 * min(other[0], 1 - other[0]) + 1e-12
    if not moves_estimate and gaps.max() <= (other[2] - other[1]) / 4:
        return []
    return [
        f"The studies' sizes, from {sizes.min():,.0f} to {sizes.max():,.0f}, differ enough to "
        "matter to the Freeman–Tukey back-transform. At their harmonic mean, "
        f"{number(size)}, which is used, the common-effect proportion is {number(ours[0])} "
        f"{interval(*ours[1:])}; at their arithmetic mean, {number(other_size)}, it is "
        f"{number(other[0])} {interval(*other[1:])}. Prefer GLMM() on the default logit scale, "
        'or scale="arcsine".'
    ]


@dataclass(frozen=True)
class Scale:
    """An analysis scale and its map to the natural scale.

    Attributes
    ----------
    name : str
        ``"identity"``, ``"log"``, ``"logit"``, ``"Fisher z"``, ``"arcsine"`` or
        ``"Freeman–Tukey"``.
    bounds : tuple of float
        The range of the natural scale.
    null : float or None
        No effect, on the natural scale. A proportion, a rate and a mean have none.
    size : float or None
        The sample size on which the map depends, for the Freeman–Tukey scale alone.
    """

    name: str
    bounds: tuple[float, float]
    null: float | None
    size: float | None = None

    def to_natural(self, values: Any) -> Any:
        """Map numbers or arrays from the analysis scale to the natural one."""
        if self.size is not None:
            return from_double_arcsine(np.asarray(values), self.size)
        with np.errstate(over="ignore"):
            return _MAPS[self.name][0](values)

    def to_analysis(self, values: Any) -> Any:
        """Map numbers or arrays from the natural scale to the analysis one."""
        if self.size is not None:
            return to_double_arcsine(np.clip(values, 0, 1), self.size)
        with np.errstate(divide="ignore"):
            return _MAPS[self.name][1](values)

    def for_sizes(self, sizes: Floats | None) -> "Scale":
        """The scale of a pooled result from studies of these sizes."""
        if self.size is None or sizes is None or len(sizes) == 0:
            return self
        return replace(self, size=harmonic_mean(sizes))

    def analysis_null(self, null: float | None) -> float:
        """Check a null value given on the natural scale, and map it to the analysis scale."""
        if null is None:
            null = self.null
        if null is None:
            raise OptionError(
                "A proportion, a rate or a mean has no default null value. Give one, as in "
                "null=0.1."
            )
        return self.analysis_value("null", null)

    def analysis_value(self, name: str, value: float) -> float:
        """Check an option given on the natural scale, and map it to the analysis scale."""
        low, high = self.bounds
        if not is_number(value) or not low < value < high:
            raise OptionError(
                f"{name}={value!r} must be a number on the natural scale, "
                f"strictly between {low:g} and {high:g}."
            )
        return float(self.to_analysis(value))


_MAPS: dict[str, tuple[Any, Any]] = {
    "identity": (np.positive, np.positive),
    "log": (np.exp, np.log),
    "logit": (special.expit, special.logit),
    "Fisher z": (np.tanh, np.arctanh),
    "arcsine": (
        lambda angles: np.sin(np.clip(angles, 0, math.pi / 2)) ** 2,
        lambda proportions: np.arcsin(np.sqrt(np.clip(proportions, 0, 1))),
    ),
}

IDENTITY = Scale("identity", (-math.inf, math.inf), 0.0)
LOG = Scale("log", (0.0, math.inf), 1.0)
LOGIT = Scale("logit", (0.0, 1.0), None)
FISHER_Z = Scale("Fisher z", (-1.0, 1.0), 0.0)
MEAN = replace(IDENTITY, null=None)
LOG_RATE = replace(LOG, null=None)
RAW_CORRELATION = replace(FISHER_Z, name="identity")
RAW_PROPORTION = replace(LOGIT, name="identity")
LOG_PROPORTION = replace(LOGIT, name="log")
ARCSINE = replace(LOGIT, name="arcsine")
# `for_sizes` puts in the studies' own size.
FREEMAN_TUKEY = replace(LOGIT, name="Freeman–Tukey", size=1.0)
