"""The calibrated test of one null value against alternatives on one side."""

import numpy as np

from metaframe._support.threads import map_chunks
from metaframe._support.types import Floats, Ints
from metaframe.inference.glmm.grid import LEAST_WEIGHT, Grid
from metaframe.inference.glmm.studies import StudyCounts
from metaframe.inference.glmm.unconditional import ConditioningCheck
from metaframe.kernels.glmm import bins, calibration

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
        bins.fill_edges(*design, edges, starts)
        masses = np.zeros((len(grid.nodes), starts[-1]), dtype=np.float32)
        bins.fill_masses(*design, edges, starts, np.empty(len(edges)), masses)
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
