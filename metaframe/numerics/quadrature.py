"""Rules for integrals: over normal errors, over panels, and of densities that are tabulated."""

import copy
import itertools
import math
from collections.abc import Callable
from functools import cache
from typing import Self

import numpy as np
from scipy import special

from metaframe._support.types import Floats, Ints
from metaframe.numerics.roots import root_between

_PANEL_TOLERANCE = 1e-9
_MOST_ROUNDS = 40
_MOST_PANELS = 4_000
_STEPS = np.linspace(-3.3, 3.3, 29)
_FINE_STEPS = np.linspace(-3.3, 3.3, 393)
# Distances from a peak in its widths: close together near it, and far enough for a long tail.
SCORES = 2 * np.sinh(_STEPS)
_FINE_STEP = _FINE_STEPS[1] - _FINE_STEPS[0]
_FINE_SCORES = 2 * np.sinh(_FINE_STEPS)
# A fall in the log density that still interpolates as it is.
STEEP = 30.0


@cache
def normal_rule(n: int, dimensions: int = 1) -> tuple[Floats, Floats]:
    """The Gauss–Hermite product rule for a mean over independent standard normal variables.

    It has `n` nodes on each axis. The nodes are rows, and the weights add up to 1. The arrays are
    shared between callers, and so are read-only.
    """
    nodes, weights = special.roots_hermitenorm(n)
    chosen = np.array(list(itertools.product(range(n), repeat=dimensions)), dtype=np.int64)
    points = nodes[chosen]
    masses = (weights / weights.sum())[chosen].prod(axis=1)
    points.flags.writeable = masses.flags.writeable = False
    return points, masses


def panel_rule(starts: Floats, stops: Floats, n: int = 8) -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes and weights, with a row of `n` for each panel."""
    nodes, weights = _unit_rule(n)
    widths = (stops - starts)[:, None]
    return starts[:, None] + widths * nodes, widths * weights


@cache
def _unit_rule(n: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(n)
    return (nodes + 1) / 2, weights / 2


def refine_panels(log_density: Callable[[Floats], Floats], edges: Floats) -> Floats:
    """The panels' edges, after halving until each panel's halves agree with it."""
    starts = edges[:-1]
    stops = edges[1:]
    log_total = -math.inf
    for _ in range(_MOST_ROUNDS):
        middles = (starts + stops) / 2
        at, weights = panel_rule(np.r_[starts, starts, middles], np.r_[stops, middles, stops])
        with np.errstate(divide="ignore"):
            logs = (log_density(at) + np.log(weights)).reshape(3, len(starts), -1)
        log_total = max(log_total, float(logs[1:].max()))
        whole, left, right = np.exp(np.minimum(logs - log_total, 700)).sum(axis=2)
        rough = np.abs(whole - left - right) > _PANEL_TOLERANCE
        # A peak narrower than the nodes' spacing may lie just inside the next panel.
        rough = np.convolve(rough, [1, 1, 1])[1:-1] > 0
        if not rough.any() or len(edges) > _MOST_PANELS:
            break
        edges = np.union1d(edges, middles[rough])
        starts = np.sort(np.r_[starts[rough], middles[rough]])
        stops = np.sort(np.r_[middles[rough], stops[rough]])
    return edges


@cache
def _refinement() -> Floats:
    """The matrix that takes values at `_STEPS` to their spline's at `_FINE_STEPS`."""
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(_STEPS, np.eye(len(_STEPS)), k=5)(_FINE_STEPS).T


class TabulatedMixture:
    """A mixture of densities, each known at `SCORES` widths from its centre.

    Attributes
    ----------
    masses : numpy.ndarray
        The probability of each density, in a row of fine nodes.
    """

    def __init__(self, centres: Floats, widths: Floats, logs: Floats, weights: Floats) -> None:
        self._logs = logs
        tops = logs.max(axis=1, keepdims=True)
        # A spline through the log of the fall does not ring where a likelihood drops off a cliff.
        falls = np.exp(np.log(tops - logs + STEEP) @ _refinement()) - STEEP
        heights = np.log(weights * widths)[:, None] + tops - falls
        masses = np.exp(heights - heights.max()) * np.cosh(_FINE_STEPS)
        self.masses = masses = masses / masses.sum()
        self._centres, self._widths = centres, widths
        self.points = centres[:, None] + widths[:, None] * _FINE_SCORES
        self._row_starts = len(_FINE_STEPS) * np.arange(len(masses))
        correction = np.gradient(masses, axis=1) / 12
        self._tails = {
            -1: np.cumsum(masses, axis=1) - masses / 2 - correction,
            1: np.cumsum(masses[:, ::-1], axis=1)[:, ::-1] - masses / 2 + correction,
        }

    @property
    def sd(self) -> float:
        """The standard deviation."""
        centre = (self.masses * self.points).sum()
        return math.sqrt((self.masses * (self.points - centre) ** 2).sum())

    def moved(self, distances: Floats) -> Self:
        """The same mixture, with each density moved by its own distance."""
        other = copy.copy(self)
        other._centres = self._centres + distances
        other.points = self.points + distances[:, None]
        return other

    def only(self, row: int) -> "TabulatedMixture":
        """One of the densities, by itself."""
        chosen = slice(row, row + 1)
        logs = self._logs[chosen]
        return TabulatedMixture(self._centres[chosen], self._widths[chosen], logs, np.ones(1))

    def tail(self, value: float, side: int) -> float:
        """The probability below (−1) or above (1) a value."""
        nodes, t = self._place(value)
        start = self._tails[side].take(nodes)
        rise = self._tails[side].take(nodes + 1) - start
        first = -side * self.masses.take(nodes) - rise
        last = -side * self.masses.take(nodes + 1) - rise
        rest = 1 - t
        found = start.sum() + t @ (rise + rest * (first * rest - last * t))
        return min(max(float(found), 0.0), 1.0)

    def limit(self, tail: float, side: int) -> float:
        """The value with this probability below (−1) or above (1) it."""
        heaviest = np.argmax(self.masses.sum(axis=1))
        origin, unit = self._centres[heaviest], self._widths[heaviest]
        low, high = np.arcsinh((np.array([self.points.min(), self.points.max()]) - origin) / unit)

        @cache
        def excess(point: float) -> float:
            # The probit of a tail is nearly a line, so that its root takes few steps.
            found = self.tail(origin + unit * math.sinh(point), side)
            found = min(max(found, 1e-9 * tail), 1 - 1e-15)
            return float(special.ndtri(found) - special.ndtri(tail))

        if excess(low) * excess(high) > 0:
            return float(self.points.min() if side < 0 else self.points.max())
        return float(origin + unit * math.sinh(root_between(excess, low, high, 1e-10)))

    def density(self, values: Floats) -> Floats:
        """The density at each value."""
        heights = self.masses / np.gradient(self.points, axis=1)
        curves = zip(self.points, heights, strict=True)
        return np.sum([np.interp(values, *curve, left=0, right=0) for curve in curves], axis=0)

    def _place(self, value: float) -> tuple[Ints, Floats]:
        """In each row: the flat position of the node before a value, and the share past it."""
        steps = np.arcsinh((value - self._centres) / (2 * self._widths))
        last = len(_FINE_STEPS) - 1
        places = ((steps - _FINE_STEPS[0]) / _FINE_STEP).clip(0, last - 1e-12)
        nodes = places.astype(np.int64)
        return nodes + self._row_starts, places - nodes
