"""Many small meta-analyses of one kind, end to end in one set of arrays."""

from dataclasses import dataclass

import numpy as np

from metaframe._support.types import Flags, Floats, Ints
from metaframe.data.measures import Measure


@dataclass(frozen=True, eq=False)
class StudyGroups:
    """Groups of checked studies, with no moderators and nothing to warn of.

    Group i has the studies from ``edges[i]`` to ``edges[i + 1]``. The rest is as in `StudyData`.
    """

    left_side: Measure
    edges: Ints
    y: Floats
    v: Floats
    raw: dict[str, Floats]

    @property
    def sizes(self) -> Ints:
        """The number of studies in each group."""
        return np.diff(self.edges)

    def any_in_group(self, flags: Flags) -> Flags:
        """Which groups have a flagged study."""
        return np.logical_or.reduceat(flags, self.edges[:-1])

    def keep(self, chosen: Flags) -> "StudyGroups":
        """The chosen groups."""
        if chosen.all():
            return self
        rows, edges = np.repeat(chosen, self.sizes), np.append(0, self.sizes[chosen].cumsum())
        raw = {name: values[rows] for name, values in self.raw.items()}
        return StudyGroups(self.left_side, edges, self.y[rows], self.v[rows], raw)

    def part(self, start: int, stop: int) -> "StudyGroups":
        """The groups from `start` up to `stop`."""
        edges = self.edges[start : stop + 1]
        rows = slice(edges[0], edges[-1])
        raw = {name: values[rows] for name, values in self.raw.items()}
        return StudyGroups(self.left_side, edges - edges[0], self.y[rows], self.v[rows], raw)
