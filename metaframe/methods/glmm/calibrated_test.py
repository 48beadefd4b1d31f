"""The calibrated one-sided test of a null value, its grids, and the limit that inverts it."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import special

from metaframe._support.parallel import map_chunks
from metaframe._support.types import Floats, Ints
from metaframe.kernels.glmm import calibration
from metaframe.kernels.glmm.calibration import BLOCK, fill_edges, fill_masses
from metaframe.kernels.glmm.laws import fill_marginals
from metaframe.methods.glmm.estimates import REACH
from metaframe.methods.glmm.likelihood import StudyCounts
from metaframe.methods.glmm.unconditional import ConditioningCheck
from metaframe.numerics.roots import root_near

# The grids on which the exact test is worked out, laid around the null value.
#
# They depend on the design and the null, and never on the counts. So the statistic is a fixed
# function of the counts, whose simulated distribution is the right one however coarse the grids
# are.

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


# The log probability of a count that the null all but rules out.
_IMPOSSIBLE = -1000.0
# Studies times data sets in one call of the kernel.
_CHUNK_WORK = 250_000


class OneSidedTest:
    """The likelihood ratio of the observed counts, and its tail at any τ.

    Each study's log-likelihood is tabulated for every count, so a simulated data set costs one sum
    of rows and a maximum. `side` is 1 for means above `null`, and -1 for means below it. A `check`
    can only lower the observed ratio, so the test keeps its level under the conditional model.
    """

    def __init__(
        self,
        studies: StudyCounts,
        null: float,
        side: int,
        max_tau: float | None,
        seed: int,
        check: ConditioningCheck | None = None,
    ) -> None:
        self._k, self._seed = len(studies), seed
        self._grid = grid = Grid(studies, null, side, max_tau)
        self.taus: list[float] = grid.simulated.tolist()

        design = studies.laws, studies.offsets + null, grid.nodes
        edges = np.empty(self._k * len(grid.nodes))
        self._starts = starts = np.empty(self._k + 1, dtype=np.int64)
        fill_edges(*design, edges, starts)
        masses = np.zeros((len(grid.nodes), starts[-1]), dtype=np.float32)
        fill_masses(*design, edges, starts, np.empty(len(edges)), masses)
        self._null_masses = grid.weights(np.zeros(len(self.taus)), grid.simulated) @ masses

        table = masses.T @ grid.weights(grid.shifts, grid.taus).T
        self._table = np.log(np.maximum(table, LEAST_WEIGHT, out=table), out=table)
        # Not the nearest alternatives too: they would tie, and the data could seem to point away.
        nulls = self._table[:, : len(grid.columns) - 1]
        nulls[nulls < np.log(1000 * LEAST_WEIGHT)] = _IMPOSSIBLE
        table[:, grid.columns[-1] :] = _IMPOSSIBLE

        rows = [
            first + edges[first:beyond].searchsorted(count, side="right") - 1
            for first, beyond, count in zip(starts, starts[1:], studies.counts, strict=False)
        ]
        self._observed_rows = np.array(rows)
        self.observed = self._run(self._sampler(0.0), 0.0, -1, 0, 1)[1]
        self._evidence = check.discounted(self.observed, null, side) if check else self.observed
        # Sums in single precision: equal statistics may differ by this much.
        self._rounding = 2e-5 * self._k

    def at_least(self, tau: float, draws: int, enough: int | None = None) -> int:
        """How many data sets simulated at `tau` are as extreme; counting may stop at `enough`."""
        return self._count(tau, self._evidence - self._rounding, draws, enough or draws)

    def at_most(self, tau: float, draws: int) -> int:
        """How many data sets simulated at `tau` are no more extreme."""
        return draws - self._count(tau, self.observed + self._rounding, draws, draws)

    def _count(self, tau: float, least: float, draws: int, enough: int) -> int:
        if least <= 0:
            return draws
        sampler = self._sampler(tau)

        def count(first: int, beyond: int) -> int:
            return self._run(sampler, least, first, beyond, enough)[0]

        return sum(map_chunks(count, draws, _CHUNK_WORK // self._k, "Simulating"))

    def _sampler(self, tau: float) -> tuple[Floats, Ints]:
        masses = self._null_masses[self.taus.index(tau)]
        below, guides = (
            np.empty(len(masses)),
            np.empty((self._k, calibration.GUIDE), dtype=np.int64),
        )
        calibration.fill_guides(masses, self._starts, below, guides)
        return below, guides

    def _run(
        self, sampler: tuple[Floats, Ints], least: float, first: int, beyond: int, enough: int
    ) -> tuple[int, float]:
        layout = self._table, self._grid.columns, self._grid.window
        sums = np.empty(self._table.shape[1], dtype=np.float32)
        rows, bits = self._observed_rows.copy(), sums.view(np.int32)
        return calibration.count_gains(
            *layout, *sampler, least, self._seed, first, beyond, enough, rows, sums, bits
        )


# The search stops at a rejected value whose count is within this share of its Monte Carlo error of
# being accepted, or which is within this share of the first guess of an accepted value.
_NEAR_COUNT, _NEAR_VALUE = 0.4, 0.005
_SUSPECTS = 3
# Few informative counts make p jump, so their limits are located to this distance.
_LATTICE = 2.0**-10


class LimitSearch:
    """The first rejected null value beyond every accepted one that is found, on one side.

    A value is accepted as soon as one τ accepts it. So the search tries only the few τs that have
    come nearest, and tries them all before it takes a value to be rejected.

    Parameters
    ----------
    test_at : callable
        The test at a distance from the start, outward.
    draws, needed : int
        The data sets simulated, and how many must be as extreme for a value to be accepted.
    inside : float
        A distance that is accepted with no test: the estimate's.
    """

    def __init__(
        self, test_at: Callable[[float], OneSidedTest], draws: int, needed: int, inside: float
    ) -> None:
        self._test_at, self._draws, self._needed = test_at, draws, needed
        self._accepted = inside
        self._counts: dict[float, int] = {}
        self._rejected: set[float] = set()
        self._suspects: list[float] = []

    def accepts(self, distance: float) -> bool:
        """Whether any τ accepts this value. The limit will agree, unless a further one is."""
        test = self._test_at(distance)
        counts = (test.at_least(tau, self._draws, self._needed) for tau in reversed(test.taus))
        if any(count >= self._needed for count in counts):
            self._accepted = max(self._accepted, distance)
            return True
        self._rejected.add(distance)
        return False

    def limit(self, guess: float, jagged: bool) -> float:
        """The distance of the limit, by a search that starts at `guess`.

        If the p-value may be `jagged`, values further out are tried until it has halved.
        """
        step, tolerance = guess / 5, _NEAR_VALUE * guess
        ahead = max(guess, self._accepted)
        self._scan(ahead)
        while jagged and ahead < REACH and self._counts[ahead] >= self._needed / 2:
            far_from_limit = self._counts[ahead] > 2 * self._needed
            ahead = min(ahead * (1.5 if far_from_limit else 1.12), REACH)
            self._scan(ahead)
        while True:
            if root_near(self._excess, max(guess, self._accepted), step, tolerance, REACH) > REACH:
                return math.inf
            guess = min(d for d in (*self._counts, *self._rejected) if d > self._accepted)
            if jagged:
                guess = self._first_rejected(guess)
            if guess not in self._rejected:
                self._scan(guess)
            if guess > self._accepted:
                return guess
            # The other counts were made without the τ that has just accepted.
            self._counts, step = {guess: self._counts[guess]}, 8 * tolerance

    def _first_rejected(self, rejected: float) -> float:
        """Bisect on one lattice for every level, so that limits at one jump of p are equal."""
        high, gap = math.ceil(rejected / _LATTICE), 4
        low = math.floor(max(self._accepted, -REACH) / _LATTICE)
        while high - low > 1:
            middle, gap = max(high - gap, (low + high) // 2), 8 * gap
            self._excess(middle * _LATTICE)
            low, high = (middle, high) if middle * _LATTICE <= self._accepted else (low, middle)
        return high * _LATTICE

    def _scan(self, distance: float) -> None:
        test = self._test_at(distance)
        counts = {tau: test.at_least(tau, self._draws) for tau in test.taus}
        self._suspects = sorted(counts, key=counts.__getitem__)[-_SUSPECTS:]
        self._record(distance, max(counts.values()))
        if distance > self._accepted:
            self._rejected.add(distance)

    def _record(self, distance: float, count: int) -> None:
        self._counts[distance] = count
        if count >= self._needed:
            self._accepted = max(self._accepted, distance)

    def _excess(self, distance: float) -> float:
        """Negative for an accepted value, 0 for one just rejected, and nearly linear."""
        needed, count = self._needed, self._counts.get(distance)
        if count is None and distance > self._accepted:
            test = self._test_at(distance)
            taus = [tau for tau in self._suspects if tau in test.taus] or test.taus
            count = max(test.at_least(tau, self._draws) for tau in taus)
            self._record(distance, count)
        if count is None or (distance <= self._accepted and count < needed):
            count = needed + needed // 2
        slack = _NEAR_COUNT * math.sqrt(needed)
        if needed - slack <= count < needed:
            return 0.0
        aim, seen = ((c + 1) / (self._draws + 2) for c in (needed - 0.5 - slack / 3, count))
        return float(special.ndtri(aim) - special.ndtri(seen))
