"""The one-sided likelihood ratio of binned counts, and its tail in simulated data.

`table` has a row for each bin of each study, and holds log probabilities. Its columns are the null
mean at each level of τ, then the nearest alternative at each level, then each level's alternatives,
from ``columns[level]`` to ``columns[level + 1]``, and last `BLOCK` spare ones. A data set is one
row per study.
"""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.glmm.laws import EXTREME, NEGLIGIBLE, mode, rise, rough_variance
from metaframe.kernels.jit import kernel
from metaframe.kernels.random import next_uniform, open_stream

# Group each study's possible counts into bins, and give the bins' probabilities.
#
# `nodes` is a rising grid of true effects. A bin is about as wide as the grid is there, so small
# counts each have their own, and a study of any size has no more bins than there are nodes.

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# In the count's standard deviations.
_NARROWEST_BIN = 0.1
# Beyond this variance, the normal curve gives a tail to within 0.001 at a fraction of the cost.
_NORMAL_VARIANCE = 1e5


@kernel
def fill_edges(laws: Floats, offsets: Floats, nodes: Floats, edges: Floats, starts: Ints) -> None:
    """Write each bin's least count. Study i's bins begin at ``starts[i]``."""
    used = 0
    for i in range(len(offsets)):
        law = laws[i, 0], laws[i, 1], laws[i, 2]
        starts[i], edges[used] = used, 0.0
        for j in range(1, len(nodes)):
            effect = offsets[i] + (nodes[j - 1] + nodes[j]) / 2
            count = mode(law, math.exp(min(effect, EXTREME)))
            if count - edges[used] > _NARROWEST_BIN * math.sqrt(rough_variance(law, count)):
                used += 1
                edges[used] = count
        used += 1
    starts[len(offsets)] = used


@kernel
def fill_masses(
    laws: Floats,
    offsets: Floats,
    nodes: Floats,
    edges: Floats,
    starts: Ints,
    sums: Floats,
    masses: NDArray[np.float32],
) -> None:
    """Write the probability of each bin (column) at each node (row), into zeros.

    `sums` is scratch space, as long as `edges`.
    """
    for i in range(len(offsets)):
        law = laws[i, 0], laws[i, 1], laws[i, 2]
        first, last = starts[i], starts[i + 1] - 1
        home = first
        for j in range(len(nodes)):
            ratio = math.exp(min(max(offsets[i] + nodes[j], -EXTREME), EXTREME))
            centre = mode(law, ratio)
            while home < last and edges[home + 1] <= centre:
                home += 1
            variance = rough_variance(law, centre)
            if variance > _NORMAL_VARIANCE:
                below, scale = 0.0, math.sqrt(2 * variance)
                for b in range(first, last):
                    upto = math.erfc((centre + 0.5 - edges[b + 1]) / scale) / 2
                    masses[j, b] = upto - below if upto - below > NEGLIGIBLE else 0.0
                    below = upto
                masses[j, last] = 1 - below
                continue
            low = high = home
            sums[home] = total = weight = 1.0
            count = centre
            while count < law[0]:
                weight *= ratio * rise(law, count)
                count += 1
                if weight < NEGLIGIBLE:
                    break
                if high < last and count >= edges[high + 1]:
                    high += 1
                    sums[high] = 0.0
                sums[high] += weight
                total += weight
            weight, count = 1.0, centre
            while count > 0:
                count -= 1
                weight /= ratio * rise(law, count)
                if weight < NEGLIGIBLE:
                    break
                if count < edges[low]:
                    low -= 1
                    sums[low] = 0.0
                sums[low] += weight
                total += weight
            for b in range(low, high + 1):
                masses[j, b] = sums[b] / total


Singles = NDArray[np.float32]

# The entries of a study's guide, which says where to start looking for a uniform number's bin.
GUIDE = 128
# Columns are added in whole blocks, which SIMD does with no remainder.
BLOCK = 32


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
    first: int,
    beyond: int,
    enough: int,
    rows: Ints,
    sums: Singles,
    bits: NDArray[np.int32],
) -> tuple[int, float]:
    """Count the simulated data sets that gain at least `least`, up to `enough`.

    A gain is the best alternative's log-likelihood less the best null's, or 0 if the data point
    away. The alternatives tried are those at τ = 0, and those from ``window[0]`` levels below the
    null's best τ to ``window[1]`` above it. The last gain is returned too; replicate −1 is the data
    set that `rows` holds on entry. `sums` is scratch space for a row, and `bits` a view of it.
    """
    levels, count, gain = len(columns) - 1, 0, 0.0
    for replicate in range(first, beyond):
        state = open_stream(seed, replicate)
        for i in range(len(rows) if replicate >= 0 else 0):
            state, uniform = next_uniform(state)
            # Unsigned indices spare numba's check for negative ones, which would prevent SIMD.
            row = np.uint64(guides[i, np.uint64(int(uniform * GUIDE))])
            while below[row] < uniform:
                row += np.uint64(1)
            rows[i] = row

        start, stop, level, null, gain = 0, columns[0], 0, np.float32(0), 0.0
        for part in range(3):
            left, size = np.uint64(start), np.uint64((stop - start + BLOCK - 1) // BLOCK * BLOCK)
            row = np.uint64(rows[0])
            for g in range(size):
                sums[g] = table[row, left + g] - np.float32(1)
            for i in range(1, len(rows)):
                row = np.uint64(rows[i])
                for g in range(size):
                    sums[g] += table[row, left + g]
            if part == 0:
                null = sums[0]
                for j in range(1, levels):
                    if sums[j] > null:
                        level, null = j, sums[j]
                if sums[levels + level] < null:
                    break
                start, stop = columns[0], columns[1]
                continue
            # Every sum is negative, so the greatest has the least bits, which SIMD can find.
            best = bits[0]
            for g in range(size):
                best = min(best, bits[g])
            bits[0] = best
            gain = max(gain, float(sums[0] - null))
            start = columns[max(level - window[0], 1)]
            stop = columns[min(level + window[1] + 1, levels)]
            if start == stop:
                break
        count += gain >= least
        if count >= enough:
            break
    return count, gain
