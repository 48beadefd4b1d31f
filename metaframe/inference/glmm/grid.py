"""The grids on which the exact test is worked out, laid around the null value.

They depend on the design and the null, and never on the counts. So the statistic is a fixed
function of the counts, whose simulated distribution is the right one however coarse the grids are.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from metaframe._support.types import Floats
from metaframe.inference.glmm.estimates import REACH
from metaframe.inference.glmm.studies import StudyCounts
from metaframe.kernels.glmm.calibration import BLOCK
from metaframe.kernels.glmm.marginal import fill_marginals

# At this τ nearly every count is at an end of its range, as it is for any larger one.
_TOP_TAU = 120.0
# The values of τ to simulate at: each 1.6 times the last, and further apart as the counts saturate.
_SIMULATED_TAUS = np.array([*1.6 ** np.arange(-21, 5), 13, 30, _TOP_TAU, math.inf])
_PROBES = np.array([0, 0.25, 0.5, 1, 2, 4, 8, 16, 32])
# The least weight. Products of two such numbers are still normal in single precision.
LEAST_WEIGHT = 1e-18


class Grid:
    """The means and τs at which the likelihood is tabulated, for alternatives on one side.

    Attributes
    ----------
    nodes : numpy.ndarray
        True effects less the null value, close together near it and far apart away from it.
    shifts, taus : numpy.ndarray
        Each column's mean less the null value, and its τ.
    columns, window : numpy.ndarray
        The layout that `kernels.glmm.calibration` describes.
    simulated : numpy.ndarray
        The values of τ over which the p-value is maximised.
    """

    def __init__(self, studies: StudyCounts, null: float, side: int, max_tau: float | None) -> None:
        k, df = len(studies), max(len(studies) - 1, 1)
        critical = float(special.stdtrit(df, 0.975))
        variances = _variances(studies, null, side, critical)
        least_error = math.sqrt(variances.min())
        top = _TOP_TAU if max_tau is None else min(max_tau, _TOP_TAU)

        # Few studies have a limit many errors away, so they need a finer grid far from the null.
        growth = min(0.0125 * max(k, 2), 0.1 + k / 1000, 0.25)
        finest = min(0.15 * least_error, 0.4 / math.sqrt((1 / variances).sum()), 0.15)
        half = math.ceil(math.asinh(5 * _TOP_TAU * growth / finest) / growth)
        self.nodes = finest / growth * np.sinh(growth * np.arange(-half, half + 1))
        self._finest, self._growth = finest, growth

        step = min(0.7 + k / 100, 1.5)
        levels = _tau_levels(variances, step, top)
        errors = (1 / (variances + levels[:, None] ** 2)).sum(axis=1) ** -0.5
        near = _distances(min(0.8 / critical, 0.12 + k / 100, 0.25), max(12.0, 5 * critical))
        # At τ = 0 a large study's likelihood is a spike, so every node is tried, far out too.
        far = self.nodes[(self.nodes > 0) & (self.nodes < 3 * REACH)]
        shifts = [0 * levels, errors * near[0], far, np.outer(errors[1:], near).ravel()]
        taus = [levels, levels, 0 * far, np.repeat(levels[1:], len(near))]
        self.shifts = side * np.minimum(np.concatenate([*shifts, np.zeros(BLOCK)]), self.nodes[-1])
        self.taus = np.concatenate([*taus, np.zeros(BLOCK)])
        self.columns = 2 * len(levels) + np.append(0, len(far) + len(near) * np.arange(len(levels)))
        # A mean that fits better leaves a smaller τ; this is how much smaller, in τ's errors.
        fall = math.sqrt(k / 2) * math.log1p((2.5 * critical) ** 2 / k)
        self.window = np.ceil(np.array([fall + 2.5, 3.5]) / step).astype(np.int64)

        bound = math.inf if max_tau is None else max_tau
        between = _SIMULATED_TAUS[
            (least_error / 2.5 <= _SIMULATED_TAUS) & (bound > _SIMULATED_TAUS)
        ]
        self.simulated = np.unique([0.0, *between, bound])

    def weights(self, shifts: Floats, taus: Floats) -> NDArray[np.float32]:
        """The trapezoid rule's weights on the nodes, in a row for each normal distribution."""
        # A distribution that is narrower than the grid could fall between two nodes.
        on_node = self.nodes[self.nodes.searchsorted(shifts)] == shifts
        widths = np.maximum(taus, np.where(on_node, 0.01, 0.5) * self._spacing(shifts))
        weights = self.nodes.astype(np.float32) - shifts.astype(np.float32)[:, None]
        weights /= (math.sqrt(2) * widths).astype(np.float32)[:, None]
        np.minimum(np.square(weights, out=weights), 55, out=weights)
        np.exp(np.negative(weights, out=weights), out=weights)
        weights *= self._spacing(self.nodes).astype(np.float32)
        weights[taus > _TOP_TAU, 1:-1] = 0
        weights /= weights.sum(axis=1, keepdims=True)
        return np.maximum(weights, LEAST_WEIGHT, out=weights)

    def _spacing(self, shifts: Floats) -> Floats:
        return np.hypot(self._finest, self._growth * shifts)


def _variances(studies: StudyCounts, null: float, side: int, critical: float) -> Floats:
    """The least variance of each study's estimate, from the null to where it would be rejected."""
    means = (studies.offsets + null + side * _PROBES[:, None]).ravel()
    zeros, terms = np.zeros(len(means)), np.empty((6, len(means)))
    fill_marginals(np.tile(studies.laws, (len(_PROBES), 1)), zeros, zeros, means, 0.0, terms)
    information = np.maximum.accumulate(np.clip(-terms[3], 1e-9, 1e8).reshape(len(_PROBES), -1))
    # Interpolating keeps the grids, and so the p-value, from jumping as the null value moves.
    at = np.interp(critical, _PROBES * np.sqrt(information.sum(axis=1)), np.arange(len(_PROBES)))
    found = information[math.floor(at)] ** (1 - at % 1) * information[math.ceil(at)] ** (at % 1)
    return min(found.sum(), 1.0) / found


def _tau_levels(variances: Floats, step: float, top: float) -> Floats:
    """Values of τ from 0 to `top`, at most `step` standard errors of its estimate apart."""
    if top == 0:
        return np.zeros(1)
    squares = np.append(0, np.geomspace(min(variances.min(), top**2) / 100, top**2, 80))
    density = np.sqrt(((variances + squares[:, None]) ** -2.0).sum(axis=1) / 2)
    distance = np.append(0, np.cumsum(np.diff(squares) * np.sqrt(density[1:] * density[:-1])))
    # The first steps are halved, since τ's estimate is so often 0 or near it.
    wanted = np.append([0, step / 2], np.arange(step, distance[-1], step))
    return np.sqrt(np.append(np.interp(wanted[wanted < distance[-1]], distance, squares), top**2))


def _distances(growth: float, furthest: float) -> Floats:
    """Half a standard error apart at first, and later a share `growth` of the distance apart."""
    count = math.ceil(math.asinh(2 * growth * furthest) / growth)
    return np.sinh(growth * np.arange(1, count + 1)) / (2 * growth)
