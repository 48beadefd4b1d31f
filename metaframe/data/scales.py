"""The link between the scale that is analysed and the scale that is reported."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from metaframe._support.options import is_number
from metaframe._support.types import Floats
from metaframe.data import freeman_tukey
from metaframe.errors import OptionError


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
            return freeman_tukey.back_transform(np.asarray(values), self.size)
        with np.errstate(over="ignore"):
            return _MAPS[self.name][0](values)

    def to_analysis(self, values: Any) -> Any:
        """Map numbers or arrays from the natural scale to the analysis one."""
        if self.size is not None:
            return freeman_tukey.transform(np.clip(values, 0, 1), self.size)
        with np.errstate(divide="ignore"):
            return _MAPS[self.name][1](values)

    def for_sizes(self, sizes: Floats | None) -> "Scale":
        """The scale of a pooled result from studies of these sizes."""
        if self.size is None or sizes is None or len(sizes) == 0:
            return self
        return replace(self, size=freeman_tukey.harmonic_mean(sizes))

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
