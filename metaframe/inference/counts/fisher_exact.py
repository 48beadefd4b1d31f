"""Fisher's test on a 2×k table by enumeration, within a fixed amount of work.

A table's probability is proportional to its ways, Π C(n, events). Studies are filled one at a
time. Part-filled tables with the same events left and the same ways are merged, and one is
settled as soon as all of its completions, or none, are as unlikely as the observed table.
"""

import numpy as np

from metaframe._support.types import Floats, Ints

# Logs of ways that differ by this much are equal.
TIE = 1e-7
_MOST_BRANCHES = 2_000_000
_MOST_WORK = 5_000_000
# A pass of a Python loop costs about as much as this many branches, and a bound's term this few.
_PASS, _TERM = 500, 0.05


def enumerated_pvalue(events: Ints, sizes: Ints) -> float | None:
    """The probability of the tables no likelier than this one; None if that takes too long."""
    total = int(events.sum())
    terms = (np.minimum(sizes[1:-1], total) + 1).sum() * (total + 1_000.0)
    work = _TERM * terms + len(sizes) * (total + _PASS)
    if work > _MOST_WORK:
        return None
    ways = [_log_choose(size, total) for size in sizes]
    threshold = sum(study[count] for study, count in zip(ways, events, strict=True)) + TIE
    bounds = _bounds_on_the_rest(ways, total)

    left, so_far, chance = np.array([total]), np.zeros(1), np.ones(1)
    participants, pvalue = int(sizes.sum()), 0.0
    for size, study, (fewest, most) in zip(sizes[:-1], ways[:-1], bounds, strict=True):
        others = participants - size
        first = np.maximum(left - others, 0)
        branches = np.minimum(left, size) - first + 1
        work += branches.sum()
        if branches.sum() > _MOST_BRANCHES or work > _MOST_WORK:
            return None
        parent = np.repeat(np.arange(len(left)), branches)
        here = np.arange(len(parent)) - (np.cumsum(branches) - branches - first)[parent]
        scale = _log_choose(participants, total)[left][parent]
        left, so_far = left[parent] - here, so_far[parent] + study[here]
        chance = chance[parent] * np.exp(study[here] + _log_choose(others, total)[left] - scale)
        unlikely = so_far + most[left] <= threshold
        pvalue += chance[unlikely].sum()
        open_ = ~unlikely & (so_far + fewest[left] <= threshold)
        if not open_.any():
            break
        left, so_far, chance = _merged(left[open_], so_far[open_], chance[open_])
        participants = others
    return min(1.0, float(pvalue))


def _log_choose(n: int, most: int) -> Floats:
    """Log C(n, i) for i up to `most`, summed from ratios so that a huge n loses no digits."""
    taken = np.arange(min(n, most))
    return np.concatenate(([0.0], np.cumsum(np.log((n - taken) / (taken + 1)))))


def _bounds_on_the_rest(ways: list[Floats], total: int) -> list[tuple[Floats, Floats]]:
    """After each study but the last: the fewest and most log ways of the rest, by events left."""
    bounds = [(ways[-1], ways[-1])]
    for study in ways[-2:0:-1]:
        old_fewest, old_most = bounds[-1]
        length = min(len(old_most) + len(study) - 1, total + 1)
        fewest, most = np.full(length, np.inf), np.full(length, -np.inf)
        for count, term in enumerate(study):
            reach = min(len(old_most), length - count)
            place = slice(count, count + reach)
            np.minimum(fewest[place], old_fewest[:reach] + term, out=fewest[place])
            np.maximum(most[place], old_most[:reach] + term, out=most[place])
        bounds.append((fewest, most))
    return bounds[::-1]


def _merged(left: Ints, so_far: Floats, chance: Floats) -> tuple[Ints, Floats, Floats]:
    order = np.lexsort((so_far, left))
    left, so_far = left[order], so_far[order]
    starts = np.flatnonzero(np.r_[True, (np.diff(left) > 0) | (np.diff(so_far) > TIE / 1e4)])
    return left[starts], so_far[starts], np.add.reduceat(chance[order], starts)
