"""How much evidence stands behind one result, in real people and events."""

from typing import NamedTuple

import numpy as np

from metaframe._support.types import Floats
from metaframe.core.fit import Fit
from metaframe.data.base import ModelData


class Amounts(NamedTuple):
    """The studies that bear directly on a target. None marks what the data do not say."""

    studies: int
    participants: float | None
    events: float | None


def direct_amounts(fit: Fit) -> Amounts:
    """Those of a fit of one target."""
    data, target = fit.data, fit.data.targets[0]
    events = getattr(data, "n_events", None)
    studies = {data.labels[i] for i in data.direct_studies(target)}
    return Amounts(len(studies), data.direct_participants(target), events)


def increment_of(fit: Fit) -> str:
    """The step of dose that a fit of one target is for, after a space; empty for other effects."""
    step = fit.whole.data.increment
    return f" {step}" if step and fit.term == "dose" else ""


def _arms(data: ModelData) -> dict[str, Floats]:
    rows = data.effect_rows
    return rows.real_counts if rows is not None and "m0" in rows.real_counts else {}


def control_means(data: ModelData) -> Floats:
    """The mean among each study's controls, where it is known."""
    means = _arms(data).get("m0", np.empty(0))
    people = data.people
    if not len(means) and people is not None and people.treatment.levels:
        controls = ~np.asarray(people.treated, dtype=bool)
        studies = people.row_studies[controls]
        sizes = np.bincount(studies)
        means = np.bincount(studies, people.y[controls])[sizes > 0] / sizes[sizes > 0]
    return means[~np.isnan(means)]


def pooled_sd(data: ModelData) -> float | None:
    """The SD between people behind a mean difference, pooled over every arm."""
    arms = _arms(data)
    if not arms or data.measure != "mean_difference":
        return None
    df = np.concatenate([arms["n1"], arms["n0"]]) - 1
    sds = np.concatenate([arms["sd1"], arms["sd0"]])
    known = ~np.isnan(sds * df)
    return float(np.sqrt(df[known] @ sds[known] ** 2 / df[known].sum())) if known.any() else None
