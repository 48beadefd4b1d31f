"""Trials with too few events for normal estimates, read as counts.

Given a trial's events, the number in its treated arm is nearly binomial, with odds that are the
ratio times that of the arms' exposures. An arm's exposure is what it would expect without the
treatment, from its covariates and its time at risk. So the methods for rate ratios apply.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import optimize, special

from metaframe._support.types import Floats, Ints
from metaframe.core.fit import Fit
from metaframe.core.sparse import is_sparse
from metaframe.core.strategy import Advice, Inference, run
from metaframe.designs.participants.event_likelihood import EventModel
from metaframe.designs.participants.staged import StagedData
from metaframe.designs.studies.kind import STUDIES
from metaframe.errors import DataError

# The binomial may claim this much more information than the regression has.
_MOST_OVERSTATED = 1.1
# In place of an infinite log ratio. The exposures barely depend on it.
_FARTHEST = 5.0
_HOW = (
    "With so few events we pooled each arm's count of them, against the number expected from its "
    "participants' covariates and time at risk."
)


def recommend_second_stage(studies: StagedData) -> Advice:
    """That for independent studies; but few events are read as counts."""
    assert STUDIES.recommend is not None
    counted = as_counts(studies)
    if counted is None:
        return STUDIES.recommend(studies)
    advice = STUDIES.recommend(counted)
    return advice._replace(strategy=_AsCounts(advice.strategy))


@dataclass(frozen=True)
class _AsCounts(Inference[Fit]):
    """A strategy for rate ratios, applied to the trials' events and exposures."""

    inference: Inference

    follows_routes: ClassVar[bool] = False

    @property
    def label(self) -> str:
        return self.inference.label

    def obstacle(self, data: Any) -> str | None:
        counted = as_counts(data) if isinstance(data, StagedData) else None
        if counted is None:
            return "it was recommended for other data"
        return self.inference.obstacle(counted)

    def fit(self, data: StagedData, level: float) -> Fit:
        return run(self.inference, as_counts(data) or data, level)

    def name_in_words(self, data: Any) -> str:
        return self.inference.name_in_words(as_counts(data) or data)

    def methods_phrase(self, data: Any) -> str:
        return self.inference.methods_phrase(as_counts(data) or data)

    def is_monotone(self, data: Any) -> bool:
        return self.inference.is_monotone(as_counts(data) or data)


def as_counts(studies: StagedData) -> StagedData | None:
    """The trials' events and exposures, if those are sparse and stand for the regressions."""
    people: Any = studies.participants
    if studies.measure != "ratio" or studies.covariate or not _is_plain(people):
        return None
    e1, _, e0, _ = people.cells[studies.rows].T
    counted = replace(studies, measure="rate_ratio", raw={"e1": e1, "e0": e0})
    if not is_sparse(counted):
        return None
    if "_exposures" not in vars(people):
        vars(people)["_exposures"] = _exposures(people)
    exposures = vars(people)["_exposures"]
    if exposures is None or not (exposures[studies.rows] > 0).all():
        return None
    t1, t0 = exposures[studies.rows].T
    raw = {"e1": e1, "t1": t1, "e0": e0, "t0": t0}
    return replace(counted, raw=raw, first_stage=(*studies.first_stage, _HOW))


def _is_plain(people: Any) -> bool:
    """Whether each trial has one effect, between two arms, and shares its covariates' slopes."""
    if people.completions or people.treatment.levels is None or len(people.structure.bases) > 1:
        return False
    return bool(np.isin(people.design.packed.matrix[:, people.design.own], (0, 1)).all())


def _exposures(people: Any) -> Floats | None:
    """For each trial, that of the treated and of the controls; None if a binomial would mislead."""
    try:
        model = EventModel(people, random=False)
    except DataError:
        return None
    of_treatment = np.isin(model.columns, people.modifiers.positions)
    if np.isinf(model.estimates[~of_treatment]).any():
        return None
    columns = np.column_stack([people.design.column(j) for j in model.columns])
    estimates = np.nan_to_num(model.estimates, posinf=_FARTHEST, neginf=-_FARTHEST)
    shift = columns[:, of_treatment] @ estimates[of_treatment]
    eta = columns @ estimates
    exposures = np.zeros((people.k, 2))
    claimed = 0.0
    for i, rows in enumerate(people.members):
        if people.is_informative(rows):
            treated = people.treated[rows] > people.treated.min()
            expected = _expected_events(people, rows, eta[rows] - eta[rows].mean())
            untreated = expected / np.exp(shift[rows])
            exposures[i] = untreated[treated].sum(), untreated[~treated].sum()
            claimed += expected[treated].sum() * expected[~treated].sum() / expected.sum()
    is_finite = np.isfinite(model.estimates).all()
    return None if is_finite and claimed > _MOST_OVERSTATED * model.weights.sum() else exposures


def _expected_events(people: Any, rows: Ints, eta: Floats) -> Floats:
    """Each participant's, with the baseline that gives the trial its own total."""
    events = people.y[rows]
    if people.regression == "logistic":
        reach = abs(eta).max() + 40

        def excess(intercept: float) -> float:
            return special.expit(eta + intercept).sum() - events.sum()

        return special.expit(eta + optimize.brentq(excess, -reach, reach))
    place = np.unique(people.time[rows], return_inverse=True)[1]
    at_risk = np.cumsum(np.bincount(place, np.exp(eta))[::-1])[::-1]
    return np.exp(eta) * np.cumsum(np.bincount(place, events) / at_risk)[place]
