"""The link between the scale that is analysed and the scale that is reported."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from metaframe._support.options import is_number
from metaframe.errors import OptionError


@dataclass(frozen=True)
class Scale:
    """An analysis scale and its map to the natural scale.

    Attributes
    ----------
    name : str
        ``"identity"``, ``"log"``, ``"logit"`` or ``"Fisher z"``.
    bounds : tuple of float
        The range of the natural scale.
    null : float or None
        No effect, on the natural scale. A proportion has none.
    """

    name: str
    bounds: tuple[float, float]
    null: float | None

    def to_natural(self, values: Any) -> Any:
        """Map numbers or arrays from the analysis scale to the natural one."""
        with np.errstate(over="ignore"):
            return _MAPS[self.name][0](values)

    def to_analysis(self, values: Any) -> Any:
        """Map numbers or arrays from the natural scale to the analysis one."""
        with np.errstate(divide="ignore"):
            return _MAPS[self.name][1](values)

    def analysis_null(self, null: float | None) -> float:
        """Check a null value given on the natural scale, and map it to the analysis scale."""
        if null is None:
            null = self.null
        if null is None:
            raise OptionError("A proportion has no default null value. Give one, as in null=0.1.")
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
}

IDENTITY = Scale("identity", (-math.inf, math.inf), 0.0)
LOG = Scale("log", (0.0, math.inf), 1.0)
LOGIT = Scale("logit", (0.0, 1.0), None)
FISHER_Z = Scale("Fisher z", (-1.0, 1.0), 0.0)
