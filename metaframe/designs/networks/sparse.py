"""When a network's counts are too few for each study's estimate to be taken as normal."""

import numpy as np

from metaframe._support.types import Floats
from metaframe.core.sparse import too_few
from metaframe.designs.networks.data import NetworkData
from metaframe.errors import coded

_AMPLE_EVENTS = 20


def _rarer_counts(data: NetworkData) -> Floats:
    """Each study's count of its rarer outcome, per arm."""
    events = np.array([trial.raw["events"].mean() for trial in data.trials])
    if "n" not in data.arms:
        return events
    return np.minimum(events, [trial.raw["n"].mean() for trial in data.trials] - events)


def has_sparse_counts(data: NetworkData) -> bool:
    """The rule for two treatments, with the number of studies that each coefficient has."""
    return "events" in data.arms and too_few(_rarer_counts(data), len(data.basics))


def has_modest_counts(data: NetworkData) -> bool:
    """Whether a study has a zero cell, or the typical one few events."""
    if "events" not in data.arms:
        return False
    if any(trial.corrected for trial in data.trials):
        return True
    return has_sparse_counts(data) or bool(np.median(_rarer_counts(data)) < _AMPLE_EVENTS)


@coded("sparse-counts")
def sparse_warning(data: NetworkData) -> list[str]:
    """The warning of a method that reads estimates."""
    if not has_sparse_counts(data):
        return []
    return [
        "The counts are sparse, so the studies' estimates are skewed and this interval may cover "
        "less than its level. Use model.fit(), which reads the counts as they are."
    ]
