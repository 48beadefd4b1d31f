"""The calibrated test of one null value against alternatives on one side."""

import numpy as np

from metaframe._support.threads import map_chunks
from metaframe.inference.glmm.grid import LEAST_WEIGHT, Grid
from metaframe.inference.glmm.studies import StudyCounts
from metaframe.kernels.glmm import bins, calibration

# The log probability of a count that the null all but rules out.
_IMPOSSIBLE = -1000.0
# Studies times data sets in one call of the kernel.
_CHUNK_WORK = 250_000


class OneSidedTest:
    """The likelihood ratio of the observed counts, and its tail at any τ.

    Each study's log-likelihood is tabulated for every count, so a simulated data set costs one sum
    of rows and a maximum. `side` is 1 for means above `null`, and -1 for means below it.
    """

    def __init__(
        self, studies: StudyCounts, null: float, side: int, max_tau: float | None, seed: int
    ) -> None:
        self._k, self._seed = len(studies), seed
        self._grid = grid = Grid(studies, null, side, max_tau)
        self.taus: list[float] = grid.simulated.tolist()

        design = studies.laws, studies.offsets + null, grid.nodes
        edges = np.empty(self._k * len(grid.nodes))
        self._starts = starts = np.empty(self._k + 1, dtype=np.int64)
        bins.fill_edges(*design, edges, starts)
        masses = np.zeros((len(grid.nodes), starts[-1]), dtype=np.float32)
        bins.fill_masses(*design, edges, starts, np.empty(len(edges)), masses)
        self._null_masses = grid.weights(np.zeros(len(self.taus)), grid.simulated) @ masses

        table = masses.T @ grid.weights(grid.shifts, grid.taus).T
        self._table = np.log(np.maximum(table, LEAST_WEIGHT, out=table), out=table)
        nulls = self._table[:, : grid.columns[0]]
        nulls[nulls < np.log(1000 * LEAST_WEIGHT)] = _IMPOSSIBLE

        rows = [
            first + edges[first:beyond].searchsorted(count, side="right") - 1
            for first, beyond, count in zip(starts, starts[1:], studies.counts, strict=False)
        ]
        scratch = np.empty(len(grid.taus), dtype=np.float32)
        self.observed = calibration.gain(table, grid.columns, grid.window, np.array(rows), scratch)
        # Sums in single precision: equal statistics may differ by this much.
        self._rounding = 2e-5 * self._k

    def at_least(self, tau: float, draws: int, enough: int | None = None) -> int:
        """How many data sets simulated at `tau` are as extreme; counting may stop at `enough`."""
        return self._count(tau, self.observed - self._rounding, draws, enough or draws)

    def at_most(self, tau: float, draws: int) -> int:
        """How many data sets simulated at `tau` are no more extreme."""
        return draws - self._count(tau, self.observed + self._rounding, draws, draws)

    def _count(self, tau: float, least: float, draws: int, enough: int) -> int:
        if least <= 0:
            return draws
        grid, masses = self._grid, self._null_masses[self.taus.index(tau)]
        below = np.empty(len(masses))
        guides = np.empty((self._k, calibration.GUIDE), dtype=np.int64)
        calibration.fill_guides(masses, self._starts, below, guides)
        test = self._table, grid.columns, grid.window, below, guides, least, self._seed

        def count(start: int, stop: int) -> int:
            scratch = np.empty(self._k, dtype=np.int64), np.empty(len(grid.taus), dtype=np.float32)
            return calibration.count_gains(*test, start, stop, enough, *scratch)

        return sum(map_chunks(count, draws, _CHUNK_WORK // self._k, "Simulating"))
