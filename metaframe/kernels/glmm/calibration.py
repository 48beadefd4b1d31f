"""The one-sided likelihood ratio of binned counts, and its tail in simulated data.

`table` has a row for each bin of each study, and holds log probabilities. Its columns are the null
mean at each level of τ, then the nearest alternative at each level, and then each level's
alternatives, from ``columns[level]`` to ``columns[level + 1]``. A data set is one row per study.
"""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel
from metaframe.kernels.random import next_uniform, open_stream

Singles = NDArray[np.float32]
Ints = NDArray[np.int64]

# The entries of a study's guide, which says where to start looking for a uniform number's bin.
GUIDE = 128


@kernel
def _add_rows(table: Singles, rows: Ints, start: int, stop: int, sums: Singles) -> None:
    # Unsigned indices spare numba's check for negative ones, which would prevent SIMD.
    first, size = np.uint64(start), np.uint64(stop - start)
    for g in range(size):
        sums[g] = 0.0
    for i in range(1, len(rows), 2):
        one, other = np.uint64(rows[i - 1]), np.uint64(rows[i])
        for g in range(size):
            sums[g] += table[one, first + g] + table[other, first + g]
    if len(rows) % 2:
        one = np.uint64(rows[-1])
        for g in range(size):
            sums[g] += table[one, first + g]


@kernel
def gain(table: Singles, columns: Ints, window: Ints, rows: Ints, sums: Singles) -> float:
    """The best alternative's log-likelihood less the best null's, or 0 if the data point away.

    The alternatives tried are those at τ = 0, and those from ``window[0]`` levels below the null's
    best τ to ``window[1]`` above it. `sums` is scratch space for a row of the table.
    """
    levels = len(columns) - 1
    _add_rows(table, rows, 0, columns[0], sums)
    level, null = 0, sums[0]
    for j in range(1, levels):
        if sums[j] > null:
            level, null = j, sums[j]
    if sums[levels + level] < null:
        return 0.0
    best = null
    lowest, beyond = max(level - window[0], 1), min(level + window[1] + 1, levels)
    for start, stop in ((columns[0], columns[1]), (columns[lowest], columns[beyond])):
        _add_rows(table, rows, start, stop, sums)
        for g in range(np.uint64(stop - start)):
            best = max(best, sums[g])
    return float(best - null)


@kernel
def fill_guides(masses: Singles, starts: Ints, below: NDArray[np.float64], guides: Ints) -> None:
    """Write each study's cumulative probabilities over its bins, and its guide to them."""
    for i in range(len(starts) - 1):
        total = 0.0
        for b in range(starts[i], starts[i + 1]):
            total += masses[b]
            below[b] = total
        entry = 0
        for b in range(starts[i], starts[i + 1]):
            below[b] /= total
            while entry < GUIDE and not entry >= below[b] * GUIDE:
                guides[i, entry] = b
                entry += 1


@kernel
def count_gains(
    table: Singles,
    columns: Ints,
    window: Ints,
    below: NDArray[np.float64],
    guides: Ints,
    least: float,
    seed: int,
    start: int,
    stop: int,
    enough: int,
    rows: Ints,
    sums: Singles,
) -> int:
    """How many of the simulated data sets from `start` to `stop` gain `least`, up to `enough`."""
    count = 0
    for replicate in range(start, stop):
        state = open_stream(seed, replicate)
        for i in range(len(rows)):
            state, uniform = next_uniform(state)
            row = np.uint64(guides[i, np.uint64(math.floor(uniform * GUIDE))])
            while below[row] < uniform:
                row += np.uint64(1)
            rows[i] = row
        count += gain(table, columns, window, rows, sums) >= least
        if count >= enough:
            break
    return count
