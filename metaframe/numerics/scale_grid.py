"""A few nodes that carry the posterior of a standard deviation, where each node is costly."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from metaframe._support.types import Floats
from metaframe.numerics.quadrature import panel_rule

# A node this far below the heaviest, on the log scale, carries nothing.
_NEGLIGIBLE = 12.0
# Nodes are drawn together until those that carry something span this share of their range.
_FILLED = 0.6
_MOST_ROUNDS = 12
_FINE = np.linspace(-1, 1, 1001)


@dataclass(frozen=True, eq=False)
class ScaleGrid:
    """Gauss–Legendre nodes in asinh(value / unit), between `ends`, and their probabilities.

    `masses` has a column for each of `values`, and a row for each posterior if there are several.
    """

    values: Floats
    masses: Floats
    ends: tuple[float, float] = (0.0, 0.0)
    unit: float = 1.0

    def quantile(self, probability: float) -> float:
        """The value with this probability below it."""
        if len(self.values) == 1:
            return float(self.values[0])
        share = (np.interp(probability, self._below, _FINE) + 1) / 2
        return self.unit * math.sinh(self.ends[0] + share * (self.ends[1] - self.ends[0]))

    @cached_property
    def _below(self) -> Floats:
        """The integral of the polynomial through the nodes, at each of `_FINE`."""
        n = len(self.values)
        nodes = panel_rule(np.array([-1.0]), np.array([1.0]), n)[0][0]
        series = self.masses @ legendre.legvander(nodes, n - 1) * (np.arange(n) + 0.5)
        return np.maximum.accumulate(legendre.legval(_FINE, legendre.legint(series, lbnd=-1)))


def scale_grid(
    log_density: Callable[[Floats], Floats], unit: float, support: tuple[float, float], n: int
) -> ScaleGrid:
    """Place `n` nodes where a density has its mass, or where any of several rows of them has.

    The nodes are even below `unit` and geometric above it. The last call of `log_density` is at
    the nodes returned, so a caller may keep what it computed there.
    """
    low, high = np.arcsinh(np.array(support) / unit)
    for _ in range(_MOST_ROUNDS):
        ends = float(low), float(high)
        (nodes,), (weights,) = panel_rule(np.array([low]), np.array([high]), n)
        values = unit * np.sinh(nodes)
        logs = log_density(values) + np.log(np.cosh(nodes))
        logs = logs - logs.max(axis=-1, keepdims=True)
        used = np.flatnonzero((logs.reshape(-1, n) > -_NEGLIGIBLE).any(axis=0))
        marks = np.r_[low, nodes, high]
        low = marks[used[0]]
        high = marks[used[-1] + 2]
        if high - low > _FILLED * (ends[1] - ends[0]):
            break
    masses = weights * np.exp(logs)
    return ScaleGrid(values, masses / masses.sum(axis=-1, keepdims=True), ends, unit)
