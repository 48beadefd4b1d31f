"""Fisher's test that every study has the same true proportion."""

import math
from dataclasses import dataclass

import numpy as np

from metaframe._support import limits, wording
from metaframe._support.options import check_seed, check_whole
from metaframe._support.threads import map_chunks
from metaframe._support.types import Floats
from metaframe.errors import DataError, NotApplicableError
from metaframe.inference.counts.fisher_exact import TIE, enumerated_pvalue
from metaframe.kernels.counts.count_draws import count_unlikely_tables, log_choose
from metaframe.report.blocks import Block, Facts, Paragraph
from metaframe.report.summary import Summarised, Summary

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
