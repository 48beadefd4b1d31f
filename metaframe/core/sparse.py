"""When counts are too few for a method that reads an estimate and a variance from each study.

Such estimates are skewed, and all biased the same way, so more studies make matters worse. The rule
reads only the tables' margins. Its two numbers were chosen by tests/benchmarks/sim_sparse.py.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from metaframe._support.types import Flags, Floats
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData, StudyGroups
from metaframe.errors import coded

_LEAST_MEDIAN = 2.0
# The bias grows with the number of studies K, and the standard error with the root of the events.
_LEAST_MEAN_PER_STUDY = 2 / 3
# From this many studies, the median study needs this many events an arm. See the parts "handover",
# "modest" and "recommended" of tests/benchmarks/sim_glmm.py.
_AMPLE_EVENTS = {6: 20, 12: 50}
# With m events an arm in each of K studies, the bias of a weighted mean is up to about √(K/m)/4 of
# its standard error. A ninth adds 0.7% to one tail. A single group's bias is √2 times as large.
_NORMAL_PER_STUDY = 5


def _two_arms(raw: dict[str, Floats]) -> Floats:
    events = raw["e1"] + raw["e0"]
    return np.minimum(events, raw["n1"] + raw["n0"] - events) / 2


# For each left side: a study's events, or non-events if fewer, per arm.
_COUNTS: dict[str, Callable[[dict[str, Floats]], Floats]] = {
    "odds_ratio": _two_arms,
    "risk_ratio": _two_arms,
    "risk_difference": _two_arms,
    "proportion": lambda raw: np.minimum(raw["events"], raw["n"] - raw["events"]),
    "rate": lambda raw: raw["events"],
    "rate_ratio": lambda raw: (raw["e1"] + raw["e0"]) / 2,
}


def events_per_arm(data: Any) -> Floats | None:
    """Each study's count of its rarer outcome, per arm; None unless the data are counts."""
    if data.as_studies is None or data.measure not in _COUNTS:
        return None
    return _COUNTS[data.measure](data.raw)


def too_few(events: Floats, n_effects: int = 1) -> bool:
    """The rule, for the values of `events_per_arm` of studies that share out `n_effects`."""
    studies = len(events) / n_effects
    return bool(
        events.mean() < _LEAST_MEAN_PER_STUDY * studies or np.median(events) < _LEAST_MEDIAN
    )


def is_sparse(data: ModelData) -> bool:
    """Whether these are counts whose estimates cannot be taken as normal, or even symmetric."""
    events = events_per_arm(data)
    return events is not None and too_few(events)


def bias_adds_up(data: StudyData) -> bool:
    """Whether these are so many studies of modest counts that normal methods show their bias."""
    events = events_per_arm(data)
    return events is not None and any(
        data.k >= studies and np.median(events) < ample for studies, ample in _AMPLE_EVENTS.items()
    )


def normal_enough(data: StudyData) -> bool:
    """Whether the default can take these counts' estimates as normal, with known variances.

    The moderators play no part, so that two models of the same studies have comparable likelihoods.
    """
    events = events_per_arm(data)
    if events is None:
        return True
    return _ample(events, "e0" in data.raw)


def normal_groups(groups: StudyGroups) -> Flags:
    """Which of many groups are surely `normal_enough`, whichever of their tables are left out."""
    if groups.left_side.name not in _COUNTS:
        return np.ones(len(groups.sizes), dtype=bool)
    events = _COUNTS[groups.left_side.name](groups.raw)
    parts = np.split(events, groups.edges[1:-1])
    return np.array([_ample(part, "e0" in groups.raw) for part in parts])


def _ample(events: Floats, two_arms: bool) -> bool:
    needed = _NORMAL_PER_STUDY * max(len(events), 2)
    if not two_arms:
        needed *= 2
    for studies, ample in _AMPLE_EVENTS.items():
        if len(events) >= studies:
            needed = max(needed, ample)
    return bool(np.median(events) >= needed)


def sparse_groups(groups: StudyGroups) -> Flags:
    """`is_sparse` for each of many groups."""
    if groups.left_side.name not in _COUNTS:
        return np.zeros(len(groups.sizes), dtype=bool)
    events = _COUNTS[groups.left_side.name](groups.raw)
    return np.array([*map(too_few, np.split(events, groups.edges[1:-1]))])


def exact_unless_sparse(data: ModelData) -> str:
    """The guarantee of a method that is exact for symmetric or normal estimates."""
    return "approximate" if is_sparse(data) else "exact"


@coded("sparse-counts")
def sparse_warning(data: ModelData) -> list[str]:
    """The warning that such a method gives on sparse counts."""
    if not is_sparse(data):
        return []
    remedy = "Use model.fit(), which reads the counts as they are."
    if data.measure == "proportion" and data.scale.name != "logit":
        remedy = "Leave out scale= and use model.fit(), which reads the counts as they are."
    return [
        "The counts are sparse, so the studies' estimates are skewed and biased the same way, and "
        f"this interval may cover far less than its level. {remedy}"
    ]
