"""Whether one model's random terms are a special case of another's."""

from collections.abc import Sequence

import numpy as np

from metaframe._support.types import Ints
from metaframe.designs.clusters.levels import Level


def includes(larger: Sequence[Level], smaller: Sequence[Level]) -> bool:
    """Whether the first levels can give every covariance matrix that the second can."""
    return all(any(_can_be(level, other) for level in larger) for other in smaller)


def _can_be(level: Level, other: Level) -> bool:
    same_groups = _alike(level.groups, other.groups)
    if level.correlation is not None or other.correlation is not None:
        if level.correlation is None or other.correlation is None or not same_groups:
            return False
        return bool(np.allclose(level.correlation, other.correlation, rtol=0, atol=1e-10))
    correlated = level.outcome_index is not None and not level.uncorrelated
    if other.outcome_index is None:
        return _alike(level.cells, other.groups) or (correlated and same_groups)
    if level.outcome_index is None or not _determines(level.outcome_index, other.outcome_index):
        return False
    if correlated and same_groups:
        return True
    return other.uncorrelated and _alike(level.cells, other.cells)


def _determines(first: Ints, second: Ints) -> bool:
    return Level("", first).lies_within(Level("", second))


def _alike(first: Ints, second: Ints) -> bool:
    return _determines(first, second) and _determines(second, first)
