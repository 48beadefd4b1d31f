"""Fisher's test that every study has the same true proportion."""

import math
from dataclasses import dataclass

import numpy as np

from metaframe._support import limits, wording
from metaframe._support.options import check_seed, check_whole
from metaframe._support.parallel import map_chunks
from metaframe._support.types import Floats, Ints
from metaframe.errors import DataError, NotApplicableError
from metaframe.kernels.counts import count_unlikely_tables, log_choose
from metaframe.report.blocks import Block, Facts, Paragraph
from metaframe.report.summary import Summarised, Summary

# Fisher's test on a 2×k table by enumeration, within a fixed amount of work.
#
# A table's probability is proportional to its ways, Π C(n, events). Studies are filled one at a
# time. Part-filled tables with the same events left and the same ways are merged, and one is
# settled as soon as all of its completions, or none, are as unlikely as the observed table.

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


# Work is counted in steps of the sampler, a few nanoseconds each.
_DEFAULT_STEPS, _CHUNK_STEPS, _STEPS_PER_STUDY = 5e8, 2e7, 60
# Beyond this, rounding in log factorials would bias the sampler.
_MOST_PARTICIPANTS = 1e10


@dataclass(frozen=True, repr=False)
class HomogeneityTest(Summarised):
    """The result of ``fit.homogeneity_test()``.

    Attributes
    ----------
    pvalue : float
    method : {"exact", "Monte Carlo"}
    std_error : float
        The Monte Carlo error of the p-value; 0 if it is exact.
    n : int
        The number of random tables; 0 if the p-value is exact.
    """

    pvalue: float
    method: str
    std_error: float = 0.0
    n: int = 0

    def summary(self) -> Summary:
        """The result in words."""
        facts = [("p-value", wording.number(self.pvalue, 3)), ("Method", self.method)]
        if self.n:
            facts.append(("Random tables", f"{self.n:,}"))
            facts.append(("Monte Carlo error", wording.number(self.std_error, 2)))
        blocks: list[Block] = [Facts(facts)]
        if self.n and self.pvalue == 1 / (self.n + 1):
            floor = "No random table was as unlikely as the data: the true p may be far smaller."
            blocks.append(Paragraph(floor))
        blocks.append(
            Paragraph(
                "With few events this test has little power. The exact interval allows for "
                "heterogeneity whatever it finds."
            )
        )
        return Summary("Fisher's test that all studies have the same proportion", blocks)


def fisher_test(events: Floats, sizes: Floats, n: int | None, seed: int) -> HomogeneityTest:
    """Enumerate the 2×k tables if that is quick, and otherwise draw `n` of them."""
    check_seed(seed)
    if n is not None:
        check_whole("n", n, 1, limits.MAX_PERMUTATIONS)
    if len(sizes) < 2:
        raise NotApplicableError("A test of homogeneity needs at least 2 studies, not 1.")
    if 2 * events.sum() > sizes.sum():
        events = sizes - events
    if not events.any():
        return HomogeneityTest(1.0, "exact")
    order = np.lexsort((events, sizes))
    events, sizes = events[order], sizes[order]
    pvalue = enumerated_pvalue(events.astype(np.int64), sizes.astype(np.int64))
    return _sampled(events, sizes, n, seed) if pvalue is None else HomogeneityTest(pvalue, "exact")


def _sampled(events: Floats, sizes: Floats, n: int | None, seed: int) -> HomogeneityTest:

    total, participants = float(events.sum()), float(sizes.sum())
    if participants > _MOST_PARTICIPANTS:
        raise DataError(
            f"Fisher's test takes at most {_MOST_PARTICIPANTS:.0e} participants, not "
            f"{participants:.3g}. Use Cochran's Q, in fit.heterogeneity."
        )
    steps = (_STEPS_PER_STUDY + 2 * np.sqrt(sizes * total / participants)).sum()
    draws = int(np.clip(_DEFAULT_STEPS // steps, 99, 99_999) if n is None else n)
    rounding = 4 * math.ulp(math.lgamma(participants + 1))
    threshold = sum(map(log_choose, sizes, events)) + TIE + rounding
    found = map_chunks(
        lambda start, stop: count_unlikely_tables(sizes, total, threshold, int(seed), start, stop),
        draws,
        max(1, int(_CHUNK_STEPS / steps)),
        "Random tables",
    )
    pvalue = (1 + sum(found)) / (1 + draws)
    return HomogeneityTest(pvalue, "Monte Carlo", math.sqrt(pvalue * (1 - pvalue) / draws), draws)
