"""Each left side as one count per study, whose law depends on the study's true effect alone."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metaframe._support.types import Flags, Floats, Ints
from metaframe.data.studies import StudyData

LAW_NAMES = {
    "odds_ratio": "hypergeometric",
    "risk_ratio": "binomial",
    "proportion": "binomial",
    "rate": "Poisson",
    "rate_ratio": "binomial",
}


@dataclass(frozen=True, eq=False)
class StudyCounts:
    """The studies whose count could have been other than it was.

    Attributes
    ----------
    rows : numpy.ndarray
        Their positions in the data.
    laws : numpy.ndarray
        A row for each, as `kernels.glmm.laws` describes.
    counts : numpy.ndarray
        Counted from the least that the law allows.
    offsets : numpy.ndarray
        What is added to the true effect: a log exposure, or a log ratio of exposures.
    """

    rows: Ints
    laws: Floats
    counts: Floats
    offsets: Floats

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def ends(self) -> Floats:
        """-1 for a count that is the least possible, 1 for the greatest, and 0 between."""
        return (self.counts == self.laws[:, 0]) * 1.0 - (self.counts == 0)

    @property
    def interior(self) -> Flags:
        """The studies whose own estimate is finite."""
        return self.ends == 0

    @cached_property
    def rough_effects(self) -> tuple[Floats, Floats]:
        """Estimates and their precisions with 0.5 added, for starting values only."""
        size, other, floor = self.laws.T
        above = np.array([size - self.counts, other - self.counts]) + 0.5
        below = (
            np.array([self.counts, np.where(other < math.inf, floor + self.counts, other)]) + 0.5
        )
        logs = [
            np.log(np.where(cells < math.inf, cells, 1)).sum(axis=0) for cells in (below, above)
        ]
        return logs[0] - logs[1] - self.offsets, 1 / (1 / above + 1 / below).sum(axis=0)


def study_counts(data: StudyData) -> StudyCounts:
    """The counts that carry the information, sorted so that the rows' order cannot matter."""
    raw, zero, endless = data.raw, np.zeros(data.k), np.full(data.k, math.inf)
    if data.measure == "proportion":
        law, counts, offsets = (raw["n"], endless, zero), raw["events"], zero
    elif data.measure == "rate":
        law, counts, offsets = (endless, endless, zero), raw["events"], np.log(raw["time"])
    elif data.measure == "odds_ratio":
        events = raw["e1"] + raw["e0"]
        least = np.maximum(0, events - raw["n0"])
        room = raw["n1"] - least, events - least
        law = np.minimum(*room), np.maximum(*room), np.abs(events - raw["n0"])
        counts, offsets = raw["e1"] - least, zero
    else:
        treated, control = ("n1", "n0") if data.measure == "risk_ratio" else ("t1", "t0")
        law, counts = (raw["e1"] + raw["e0"], endless, zero), raw["e1"]
        offsets = np.log(raw[treated] / raw[control])
    order = np.lexsort((counts, offsets, *law))
    rows = order[law[0][order] > 0]
    return StudyCounts(rows, np.column_stack(law)[rows], counts[rows], offsets[rows])
