"""Refits of aggregate data with signs flipped or moderators shuffled, τ² estimated each time.

`method` is an estimator's number, or negative to keep τ² at `known`. Rearrangement 0 is the data
as observed, and a negative `seed` enumerates the rearrangements instead of drawing them.
"""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel
from metaframe.kernels.random import open_stream, shuffle
from metaframe.kernels.refitting.flips import flip_bits
from metaframe.kernels.weighted.tau2 import estimate, project, workspace

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


@kernel
def flipped_statistics(
    patterns: Ints, seed: int, y: Floats, v: Floats, method: int, known: float
) -> Floats:
    """The z statistic of the weighted mean under each pattern of signs."""
    k = len(y)
    statistics, flipped, design = np.empty(len(patterns)), np.empty(k), np.empty((1, k))
    for i in range(k):
        design[0, i] = 1.0
    work, bits = workspace(design), np.uint64(0)
    for j in range(len(patterns)):
        for i in range(k):
            if i % 64 == 0:
                bits = flip_bits(seed, patterns[j], i, k)
            flipped[i] = -y[i] if (bits >> np.uint64(i % 64)) & np.uint64(1) else y[i]
        tau2 = known if method < 0 else estimate(flipped, v, design, method, work)
        total = weights = 0.0
        for i in range(k):
            weight = 1 / (v[i] + tau2)
            total += weight * flipped[i]
            weights += weight
        statistics[j] = total / math.sqrt(weights)
    return statistics


@kernel
def _unrank(rank: int, total: int, left: Ints, groups: Ints) -> None:
    """Fill `groups` with the order of this rank, among the `total` orders of the counts `left`."""
    for place in range(len(groups)):
        for group in range(len(left)):
            starting_so = total * left[group] // (len(groups) - place)
            if rank < starting_so:
                groups[place], total = group, starting_so
                left[group] -= 1
                break
            rank -= starting_so


@kernel
def shuffled_statistics(
    shuffles: Ints,
    seed: int,
    total: int,
    y: Floats,
    v: Floats,
    rows: Floats,
    observed: Ints,
    method: int,
    known: float,
    tests: NDArray[np.bool_],
) -> Floats:
    """The root of each test's Wald χ², which for one coefficient is |z|, under each shuffle.

    `rows` are the distinct rows of the model matrix, which have `total` distinct orders, and
    `observed` is each study's row, ascending. A row of `tests` marks the coefficients it tests.
    """
    k, p = len(y), rows.shape[1]
    statistics, design = np.empty((len(shuffles), len(tests))), np.empty((p, k))
    work, groups, left = workspace(design), np.empty(k, np.int64), np.empty(len(rows), np.int64)
    for j in range(len(shuffles)):
        for group in range(len(rows)):
            left[group] = 0
        for i in range(k):
            groups[i] = observed[i]
            left[observed[i]] += 1
        if seed < 0:
            _unrank(shuffles[j], total, left, groups)
        elif shuffles[j] > 0:
            shuffle(open_stream(seed, shuffles[j]), groups)
        tau2 = known
        for test in range(len(tests)):
            # With the tested columns last, χ² is the part of y along the last basis vectors.
            first, last = 0, p
            for column in range(p):
                if tests[test, column]:
                    last -= 1
                    place = last
                else:
                    place = first
                    first += 1
                for i in range(k):
                    design[place, i] = rows[groups[i], column]
            if test == 0 and method >= 0:
                tau2 = estimate(y, v, design, method, work)
            project(y, v, design, tau2, work)
            square = 0.0
            for place in range(last, p):
                along = 0.0
                for i in range(k):
                    along += work[place, i] * work[p + 1, i] * y[i]
                square += along * along
            statistics[j, test] = math.sqrt(square)
    return statistics
