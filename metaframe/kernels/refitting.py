"""Refits of aggregate data with signs flipped or moderators shuffled, and bounds on them."""

import math

import numpy as np
from numpy.typing import NDArray

from metaframe.kernels.jit import kernel
from metaframe.kernels.random import next_bits, open_stream, shuffle
from metaframe.kernels.weighted import estimate_variance, project, workspace


@kernel
def flip_bits(seed: int, pattern: int, study: int, k: int) -> np.uint64:
    """One bit for each of the 64 studies from `study` on, set where the pattern flips it.

    Pattern 0 flips nothing. With a negative seed a pattern is its own binary digits.
    """
    if seed < 0 or pattern == 0:
        return np.uint64(pattern)
    return next_bits(open_stream(seed, pattern * ((k + 63) // 64) + study // 64))[1]


# Which sign flips give a Follmann–Proschan statistic as extreme as the observed one.
#
# The question is put for a whole range of null values at once, by interval arithmetic. It rests on
# one identity: flipping a set of studies adds 4AB/W to Cochran's Q, where A and B are the sums of
# (y − null)/v over the studies kept and flipped, and W is the sum of 1/v. So Q is a convex
# quadratic in the null value, and the range of the DerSimonian–Laird τ² is known exactly.
#
# Loops run over patterns innermost, so that they use SIMD.

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_BLOCK = 256
# Where each row of a block starts in the scratch array. Fixed offsets let the compiler see that
# rows do not overlap.
_KEPT, _KEPT_WEIGHT, _FLIPPED, _FLIPPED_WEIGHT, _TAU2_LOW, _TAU2_HIGH = range(0, 6 * _BLOCK, _BLOCK)
_LOW, _HIGH, _MIRROR_LOW, _MIRROR_HIGH = range(6 * _BLOCK, 10 * _BLOCK, _BLOCK)


@kernel
def _product(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """The range of a product whose factors lie between a and b, and between c and d."""
    least, most = (a * c, a * d) if a * c < a * d else (a * d, a * c)
    other_least, other_most = (b * c, b * d) if b * c < b * d else (b * d, b * c)
    return least if least < other_least else other_least, most if most > other_most else other_most


@kernel
def sift(
    patterns: Ints,
    seed: int,
    y: Floats,
    v: Floats,
    moments: tuple[float, float, float],
    by_sign: bool,
    tolerance: float,
    low: float,
    high: float,
) -> tuple[int, Ints]:
    """Count the patterns that are extreme at every null from `low` to `high`; list those in doubt.

    A pattern is extreme if its statistic, or its mirror image's, reaches the observed one less
    `tolerance`. `y` is centred on the estimate. `moments` holds the observed τ² before truncation
    at 0, what τ² gains per unit of AB, and a typical variance.
    """
    k, (observed, gain, typical) = len(y), moments
    work, bits = np.empty(10 * _BLOCK), np.empty(_BLOCK, np.uint64)
    doubtful = np.empty(len(patterns), np.int64)
    n_sure = n_doubtful = 0
    for start in range(0, len(patterns), _BLOCK):
        size = min(_BLOCK, len(patterns) - start)
        for j in range(10 * _BLOCK):
            work[j] = 0.0
        for i in range(k):
            for j in range(size if i % 64 == 0 else 0):
                bits[j] = flip_bits(seed, patterns[start + j], i, k)
            bit, weight, pull = np.uint64(1) << np.uint64(i % 64), 1 / v[i], y[i] / v[i]
            for j in range(size):
                flip = 1.0 if bits[j] & bit else 0.0
                work[_KEPT + j] += (1 - flip) * pull
                work[_KEPT_WEIGHT + j] += (1 - flip) * weight
                work[_FLIPPED + j] += flip * pull
                work[_FLIPPED_WEIGHT + j] += flip * weight

        for j in range(size):
            a, a_weight = work[_KEPT + j], work[_KEPT_WEIGHT + j]
            b, b_weight = work[_FLIPPED + j], work[_FLIPPED_WEIGHT + j]
            vertex = (a / a_weight + b / b_weight) / 2
            # The vertex is NaN if every study is on one side, and then any point will do.
            vertex = (vertex if vertex < high else high) if vertex > low else low
            at_vertex = observed + gain * (a - vertex * a_weight) * (b - vertex * b_weight)
            at_low = observed + gain * (a - low * a_weight) * (b - low * b_weight)
            at_high = observed + gain * (a - high * a_weight) * (b - high * b_weight)
            at_end = at_low if at_low > at_high else at_high
            work[_TAU2_LOW + j] = at_vertex if at_vertex > 0 else 0.0
            work[_TAU2_HIGH + j] = at_end if at_end > 0 else 0.0

        for i in range(k):
            for j in range(size if i % 64 == 0 and k > 64 else 0):
                bits[j] = flip_bits(seed, patterns[start + j], i, k)
            bit, effect, variance = np.uint64(1) << np.uint64(i % 64), y[i], v[i]
            side_low = 1.0 if effect > low else -1.0 if effect < low else 0.0
            side_high = 1.0 if effect > high else -1.0 if effect < high else 0.0
            root = 1 / math.sqrt(variance + (observed if observed > 0 else 0.0))
            for j in range(size if by_sign else 0):
                sign = -1.0 if bits[j] & bit else 1.0
                first = sign / math.sqrt(variance + work[_TAU2_LOW + j])
                second = sign / math.sqrt(variance + work[_TAU2_HIGH + j])
                least, most = _product(side_low, side_high, first - root, second - root)
                work[_LOW + j] += least
                work[_HIGH + j] += most
                least, most = _product(side_low, side_high, -first - root, -second - root)
                work[_MIRROR_LOW + j] += least
                work[_MIRROR_HIGH + j] += most
            kept = effect + tolerance
            near, far = 2 * high - effect + tolerance, 2 * low - effect + tolerance
            for j in range(0 if by_sign else size):
                # Relative weights move far less with τ² than weights do, so the bounds are tight.
                first = (typical + work[_TAU2_LOW + j]) / (variance + work[_TAU2_LOW + j])
                second = (typical + work[_TAU2_HIGH + j]) / (variance + work[_TAU2_HIGH + j])
                if_kept = _product(kept, kept, first, second)
                if_flipped = _product(near, far, first, second)
                flipped = bits[j] & bit != 0
                work[_LOW + j] += if_flipped[0] if flipped else if_kept[0]
                work[_HIGH + j] += if_flipped[1] if flipped else if_kept[1]
                work[_MIRROR_LOW + j] += if_kept[0] if flipped else if_flipped[0]
                work[_MIRROR_HIGH + j] += if_kept[1] if flipped else if_flipped[1]

        needed = -tolerance if by_sign else 0.0
        for j in range(size):
            sure = (work[_LOW + j] >= needed) | (work[_MIRROR_LOW + j] >= needed)
            possible = (work[_HIGH + j] >= needed) | (work[_MIRROR_HIGH + j] >= needed)
            doubtful[n_doubtful] = patterns[start + j]
            n_sure += sure
            n_doubtful += possible & (not sure)
    return n_sure, doubtful[:n_doubtful]


# Refits of aggregate data with signs flipped or moderators shuffled, τ² estimated each time.
#
# `method` is an estimator's number, or negative to keep τ² at `known`. Rearrangement 0 is the data
# as observed, and a negative `seed` enumerates the rearrangements instead of drawing them.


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
        tau2 = known if method < 0 else estimate_variance(flipped, v, design, method, work)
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
                tau2 = estimate_variance(y, v, design, method, work)
            project(y, v, design, tau2, work)
            square = 0.0
            for place in range(last, p):
                along = 0.0
                for i in range(k):
                    along += work[place, i] * work[p + 1, i] * y[i]
                square += along * along
            statistics[j, test] = math.sqrt(square)
    return statistics
