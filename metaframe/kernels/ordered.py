"""Draws from the studies' confidence distributions, and window means round their ranks."""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel
from metaframe.kernels.random import next_normals, next_uniform, open_stream

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# A sorting network costs K log² K but works on many columns at once; selection is linear in K.
_MOST_SORTED = 128


@kernel
def _sort_columns(values: Floats, weights: Floats, weighted: bool) -> None:
    """Sort every column by Batcher's merge exchange. If `weighted`, the weights move along."""
    k, columns = values.shape
    top = 1
    while 2 * top < k:
        top *= 2
    bit = top
    while bit > 0:
        reach, match, gap = top, 0, bit
        while gap > 0:
            for i in range(k - gap):
                if i & bit != match:
                    continue
                low, high = values[i], values[i + gap]
                if weighted:
                    low_weight, high_weight = weights[i], weights[i + gap]
                    for r in range(columns):
                        a, b, swap = low_weight[r], high_weight[r], high[r] < low[r]
                        low_weight[r], high_weight[r] = b if swap else a, a if swap else b
                for r in range(columns):
                    a, b = low[r], high[r]
                    low[r], high[r] = b if b < a else a, a if b < a else b
            gap, reach, match = reach - bit, reach // 2, bit
        bit //= 2


@kernel
def _split(
    values: Floats, weights: Floats, weighted: bool, start: int, stop: int, bound: float
) -> int:
    """Move the values below `bound` to the front of a range, without branching on them."""
    front = np.uint64(start)
    for i in range(np.uint64(start), np.uint64(stop)):
        value = values[i]
        values[i], values[front] = values[front], value
        if weighted:
            weights[i], weights[front] = weights[front], weights[i]
        front += np.uint64(value < bound)
    return int(np.int64(front))


@kernel
def _select(values: Floats, weights: Floats, weighted: bool, start: int, place: int) -> None:
    """Partition the values from `start` on round the one that belongs at `place`."""
    stop = len(values)
    while start <= place < stop and stop - start > 1:
        pivot = values[place]
        front = _split(values, weights, weighted, start, stop, pivot)
        if front > place:
            stop = front
        elif front > start:
            start = front
        else:
            # The pivot is the least value: step over all its ties at once.
            start = _split(values, weights, weighted, start, stop, np.nextafter(pivot, np.inf))


@kernel
def arrange_columns(values: Floats, weights: Floats, weighted: bool, places: Ints) -> None:
    """Put each column's order statistics at the ascending `places`, with lesser values before.

    If `weighted`, the weights move with their values.
    """
    k, columns = values.shape
    if k <= _MOST_SORTED or len(places) > 2:
        _sort_columns(values, weights, weighted)
        return
    column, column_weights = np.empty(k), np.empty(k)
    for r in range(columns):
        for i in range(k):
            column[i] = values[i, r]
            if weighted:
                column_weights[i] = weights[i, r]
        for j in range(len(places)):
            _select(column, column_weights, weighted, places[j - 1] + 1 if j else 0, places[j])
        for i in range(k):
            values[i, r] = column[i]
            if weighted:
                weights[i, r] = column_weights[i]


@kernel
def fill_normals(seed: int, stream: int, out: Floats) -> None:
    """Fill a vector with independent standard normal numbers."""
    state = open_stream(seed, stream)
    for i in range(0, len(out), 2):
        state, out[i], second = next_normals(state)
        if i + 1 < len(out):
            out[i + 1] = second


@kernel
def fill_uniforms(seed: int, stream: int, out: Floats) -> None:
    """Fill a vector with independent numbers strictly between 0 and 1."""
    state = open_stream(seed, stream)
    for i in range(len(out)):
        state, out[i] = next_uniform(state)


@kernel
def _next_gamma(state: np.uint64, shape: float) -> tuple[np.uint64, float]:
    """The next state and a gamma number of whole shape, by Marsaglia and Tsang's method."""
    if shape == 0:
        return state, 0.0
    centre = shape - 1 / 3
    while True:
        state, normal, _ = next_normals(state)
        state, uniform = next_uniform(state)
        cube = (1 + normal / math.sqrt(9 * centre)) ** 3
        if cube > 0 and (
            uniform < 1 - 0.0331 * normal**4
            or math.log(uniform) < normal**2 / 2 + centre * (1 - cube + math.log(cube))
        ):
            return state, centre * cube


@kernel
def fill_risks(seed: int, stream: int, events: Floats, sizes: Floats, out: Floats) -> None:
    """Fill each row with risks from the mid-p confidence distribution of x events in n.

    That is an even mixture of Beta(x, n − x + 1) and Beta(x + 1, n − x).
    """
    state = open_stream(seed, stream)
    for row in range(len(events)):
        for column in range(out.shape[1]):
            state, coin = next_uniform(state)
            shape = events[row] + (coin < 0.5)
            state, with_event = _next_gamma(state, shape)
            state, without = _next_gamma(state, sizes[row] + 1 - shape)
            out[row, column] = with_event / (with_event + without)


# Means of the draws that lie in a window round the m-th smallest.
#
# Draws are held with a row per study and a column per draw. Every inner loop runs along a row
# without branching, so that many draws are summed at once by SIMD.


@kernel
def window_means(
    draws: Floats, weights: Floats, weighted: bool, places: Ints, bandwidths: Floats, out: Floats
) -> None:
    """For each place (rank − 1) and its pair of bandwidths, each column's mean in the window."""
    k, columns = draws.shape
    moved = np.empty((k, columns))
    for i in range(k):
        for r in range(columns):
            moved[i, r] = weights[i]
    arrange_columns(draws, moved, weighted, places)
    for j in range(len(places)):
        pivot, left, right = draws[places[j]], bandwidths[j, 0], bandwidths[j, 1]
        total, mass = np.zeros(columns), np.zeros(columns)
        for i in range(k):
            for r in range(columns):
                distance = draws[i, r] - pivot[r]
                weight = moved[i, r] if (distance >= -left) & (distance <= right) else 0.0
                total[r] += weight * distance
                mass[r] += weight
        for r in range(columns):
            out[j, r] = pivot[r] + total[r] / mass[r]


# Sizes known at compile time let the loops unroll into SIMD. A count of draws must fit in a byte.
DRAWS, STEPS = 200, 16


@kernel
def count_below(
    pool: Floats,
    rows: Ints,
    shifts: Floats,
    weights: Floats,
    weighted: bool,
    places: Ints,
    targets: Floats,
    grids: Floats,
    out: NDArray[np.int16],
) -> None:
    """Count the window means at or below each place's target, for every pair of bandwidths.

    In data set ``b``, study ``i`` has the `DRAWS` draws ``pool[rows[b, i]] + shifts[b, i]``. A row
    of `grids` has `STEPS` ascending bandwidths. The count for place ``j``, ``grids[j, left]`` and
    ``grids[j, right]`` goes to ``out[j, left, right, b]``.
    """
    data_sets, k = rows.shape
    draws, moved = np.empty((k, DRAWS)), np.empty((k, DRAWS))
    # Only the sign of a sum matters, so single precision will do, in units of the widest window.
    terms, distances = np.empty(DRAWS, np.float32), np.empty(DRAWS, np.float32)
    sums, bandwidths = np.empty((2, STEPS, DRAWS), np.float32), np.empty(STEPS, np.float32)
    zero = np.float32(0)
    for b in range(data_sets):
        for i in range(k):
            source, shift, weight = pool[rows[b, i]], shifts[b, i], max(weights[i], 1e-20)
            for r in range(DRAWS):
                draws[i, r], moved[i, r] = source[r] + shift, weight
        arrange_columns(draws, moved, weighted, places)
        for j in range(len(places)):
            # A mean is at most the target when the weighted excesses over the target sum to at
            # most 0. Each side's sum is found once per bandwidth, and serves every pair.
            place, target, per_unit = places[j], targets[j], 1 / grids[j, -1]
            for step in range(STEPS):
                bandwidths[step] = grids[j, step] * per_unit
            sums.fill(0.0)
            for i in range(k):
                side = 0 if i <= place else 1
                for r in range(DRAWS):
                    terms[r] = moved[i, r] * (draws[i, r] - target) * per_unit
                    distances[r] = abs(draws[i, r] - draws[place, r]) * per_unit
                for r in range(DRAWS):
                    term, distance = terms[r], distances[r]
                    for step in range(STEPS):
                        sums[side, step, r] += term if distance <= bandwidths[step] else zero
            for left in range(STEPS):
                for right in range(STEPS):
                    count = np.uint8(0)
                    for r in range(DRAWS):
                        count = np.uint8(count + np.uint8(sums[1, right, r] <= -sums[0, left, r]))
                    out[j, left, right, b] = count


@kernel
def at_least(chances: NDArray[np.float64], needed: int) -> float:
    """The probability that at least `needed` of these independent events happen."""
    exactly, following, reached = np.zeros(needed), np.zeros(needed), 0.0
    exactly[0] = 1.0
    for chance in chances:
        reached += exactly[needed - 1] * chance
        following[0] = exactly[0] * (1 - chance)
        for count in range(needed - 1):
            following[count + 1] = exactly[count + 1] * (1 - chance) + exactly[count] * chance
        exactly, following = following, exactly
    return min(reached, 1.0)
