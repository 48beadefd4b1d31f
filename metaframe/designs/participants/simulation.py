"""New outcomes for a model's own participants, for `metaframe.scenarios.Like`."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from metaframe._support.types import Floats, Ints
from metaframe.core.hooks import Simulator, Truth
from metaframe.core.strategy import run
from metaframe.data.targets import Target
from metaframe.designs.participants import completing
from metaframe.designs.participants.data import ParticipantData
from metaframe.designs.participants.event_data import kaplan_meier
from metaframe.designs.participants.event_regression import Likelihood, Local, logistic, maximum
from metaframe.designs.participants.nested import variances_in
from metaframe.designs.participants.study_design import orthonormal_basis

# The prior precision of each trial's coefficients, in SDs. It keeps those of sparse trials finite.
_RIDGE = 0.05


@dataclass(frozen=True)
class _Continuous:
    """A trial's means without treatment, and the SDs of its rows and of any groups."""

    means: Floats
    sd: float
    groups: Ints
    group_sd: float

    def draw(self, shift: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        shared = rng.normal(0, self.group_sd, self.groups.max() + 1)[self.groups]
        return {"y": rng.normal(self.means + shift + shared, self.sd)}


@dataclass(frozen=True)
class _Binary:
    log_odds: Floats

    def draw(self, shift: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        return {"y": rng.random(len(shift)) < special.expit(self.log_odds + shift)}


@dataclass(frozen=True)
class _Survival:
    """A trial's baseline hazard and its censoring, both as steps at the observed `times`."""

    log_hazards: Floats
    times: Floats
    cumulative: Floats
    censored: Floats

    def draw(self, shift: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        reached = rng.exponential(np.exp(-self.log_hazards - shift))
        event = np.searchsorted(self.cumulative, reached)
        leaves = np.searchsorted(self.censored, rng.random(len(shift))).clip(
            max=len(self.times) - 1
        )
        return {"y": event <= leaves, "time": self.times[np.minimum(event, leaves)]}


def simulator(data: ParticipantData, truth: Truth) -> Simulator:
    """Each trial keeps its participants, its baseline and its covariates' effects."""
    usual = run(data.kind.default(data), data, 0.95)
    targets: tuple[Target, ...] = data.every_target
    coefficients = np.array([usual[target.name].analysis_estimate() for target in targets])
    fitted = _shifts(data, coefficients)
    trials = [_trial(data, rows, fitted[rows]) for rows in data.members]
    if truth.effect is not None:
        coefficients[0] = truth.effect
    tau2 = (usual.tau2 or 0.0) if truth.tau2 is None else truth.tau2
    values = {
        target.name: float(target.scale.to_natural(value))
        for target, value in zip(targets, coefficients, strict=True)
    }
    draw = partial(_draw, data, trials, _shifts(data, coefficients), truth._replace(tau2=tau2))
    return Simulator(draw, values, tau2)


def _shifts(data: ParticipantData, coefficients: Floats) -> Floats:
    """What the treatment adds to each participant's linear predictor."""
    return data.modifiers.columns @ np.nan_to_num(coefficients, posinf=10, neginf=-10)


def _trial(data: Any, rows: Ints, shift: Floats) -> _Continuous | _Binary | _Survival:
    covariates = data.covariates(rows)
    x = orthonormal_basis(covariates - covariates.mean(axis=0))[:, : len(rows) - 1]
    if not np.ptp(covariates, axis=0).any():
        x = x[:, :0]
    x = np.c_[np.ones(len(rows)), x * math.sqrt(len(rows))]
    y = data.y[rows]
    if data.regression == "logistic":
        return _Binary(x @ _with_offset(logistic(y, np.c_[x, shift]), x.shape[1]))
    if data.regression == "Cox":
        return _survival(data, rows, x[:, 1:], shift)
    means = x @ ((y - shift) @ x) / len(rows)
    if data.nesting is not None and data.nesting.has_groups(rows):
        groups = np.unique(data.nesting.groups[rows], return_inverse=True)[1]
        tested = orthonormal_basis(np.c_[x, data.treated[rows]])
        residual, between = variances_in(y, tested, groups)
        return _Continuous(means, math.sqrt(residual), groups, math.sqrt(between))
    own = data.own_effects[data.study_index[rows[0]]].sigma2
    if data.residual == "common" or math.isnan(own):
        own = _pooled_variance(data)
    return _Continuous(means, math.sqrt(own), np.zeros(len(rows), dtype=np.int64), 0.0)


def _pooled_variance(data: ParticipantData) -> float:
    known = [own for own in data.own_effects if not math.isnan(own.sigma2)]
    if not known:
        return data.pooled_sd() ** 2
    return float(np.average([own.sigma2 for own in known], weights=[own.df for own in known]))


def _with_offset(likelihood: Likelihood, size: int) -> Floats:
    """The coefficients of the first columns, with that of the last one held at 1."""

    def held(beta: Floats) -> Local:
        value, score, information = likelihood(np.r_[beta, 1])
        ridge = _RIDGE * np.eye(size)
        return Local(
            value - float(beta @ ridge @ beta) / 2,
            score[:-1] - ridge @ beta,
            information[:-1, :-1] + ridge,
        )

    return maximum(held, size)[0] if size else np.zeros(0)


def _survival(data: Any, rows: Ints, x: Floats, shift: Floats) -> _Survival:
    time, event = data.time[rows], data.y[rows]
    log_hazards = np.zeros(len(rows))
    if event.any():
        log_hazards = x @ _with_offset(data.likelihood(rows, np.c_[x, shift]), x.shape[1])
    times, place = np.unique(time, return_inverse=True)
    at_risk = np.cumsum(np.bincount(place, np.exp(log_hazards + shift))[::-1])[::-1]
    cumulative = np.cumsum(np.bincount(place, event) / at_risk)
    return _Survival(log_hazards, times, cumulative, 1 - kaplan_meier(time, 1 - event)[1])


def _draw(
    data: ParticipantData, trials: list[Any], shifts: Floats, truth: Truth, rng: np.random.Generator
) -> ParticipantData:
    effects = math.sqrt(truth.tau2 or 0.0) * truth.deviates(rng, data.k)
    columns: dict[str, Any] = {}
    for trial, rows, effect in zip(trials, data.members, effects, strict=True):
        treated = data.treated[rows]
        shift = shifts[rows] + effect * (treated - treated.mean())
        for name, values in trial.draw(shift, rng).items():
            columns.setdefault(name, np.zeros(len(shifts)))[rows] = values
    drawn = replace(data, completions=(), warnings=(), **columns)
    if not data.completions:
        return drawn
    # The same outcomes go missing, and are imputed again.
    return completing.with_completions(
        [completing.with_outcomes_drawn(drawn, rng) for _ in data.completions]
    )
