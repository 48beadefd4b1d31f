"""Multiple imputation by chained equations, within each trial and arm.

A covariate's gap takes the value of a participant with a like prediction. An outcome is drawn from
its regression on the model's own columns. Each draw first redraws the regression's parameters.
statsmodels' ``MICEData`` has one model for all rows and draws from numpy's global generator, so it
can neither keep trials apart nor repeat its results across threads.
"""

import math
import zlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial import KDTree

from metaframe._support.types import Flags, Floats, Ints
from metaframe.designs.participants.data import ParticipantData
from metaframe.designs.participants.nested import draw_nested
from metaframe.designs.participants.study_design import orthonormal_basis
from metaframe.numerics.newton import climb

_CYCLES = 5
_DONORS = 5
# An arm with fewer observed values to spare for each predictor borrows slopes from the other arm.
_SPARE_FOR_AN_ARM = 10
_SPARE = 3
# The prior precision of a log odds per SD. It only keeps separated outcomes finite.
_RIDGE = 0.04


class Variable(NamedTuple):
    """A column as numbers, with one for each group but the first; and the rows that lack it."""

    values: Floats
    absent: Flags


def as_variable(column: pd.Series, absent: Flags, in_groups: bool) -> Variable:
    """From a column of the table."""
    if in_groups:
        codes = pd.factorize(column.mask(absent))[0]
        values = np.equal.outer(codes, np.arange(1, max(codes.max(), 1) + 1)).astype(float)
    else:
        values = pd.to_numeric(column.mask(absent)).to_numpy(float, na_value=0)[:, None]
    return Variable(np.nan_to_num(values, posinf=0, neginf=0), absent)


def cumulative_hazard(time: Floats, event: Floats, members: list[Ints]) -> Floats:
    """Nelson and Aalen's estimate at each participant's time, in that participant's trial."""
    hazard = np.empty(len(time))
    for rows in members:
        _, place, leaving = np.unique(time[rows], return_inverse=True, return_counts=True)
        steps = np.bincount(place, event[rows]) / np.cumsum(leaving[::-1])[::-1]
        hazard[rows] = np.cumsum(steps)[place]
    return hazard


def generators(labels: Sequence[str], seed: int) -> list[np.random.Generator]:
    """One for each trial, so that its imputations do not depend on which others are there."""
    return [np.random.default_rng([seed, zlib.crc32(label.encode())]) for label in labels]


def find_donors(
    variables: Mapping[str, Variable],
    known: Floats,
    members: list[Ints],
    treated: Floats,
    rngs: Sequence[np.random.Generator],
) -> dict[str, Ints]:
    """For each variable, the row whose value each participant takes: their own, if they have one.

    `known` are further predictors, without gaps.
    """
    donors = {name: np.arange(len(treated)) for name in variables}
    for rows, rng in zip(members, rngs, strict=True):
        gappy = [name for name, each in variables.items() if each.absent[rows].any()]
        for name in gappy:
            absent = variables[name].absent[rows]
            donors[name][rows[absent]] = rng.choice(rows[~absent], absent.sum())
        cells: dict[str, list[Flags]] = {}
        for name in gappy * (_CYCLES if len(gappy) > 1 else 1):
            others = [v.values[donors[n][rows]] for n, v in variables.items() if n != name]
            predictors = np.column_stack([treated[rows], known[rows], *others])
            values, absent = variables[name]
            if name not in cells:
                cells[name] = _cells(predictors[:, 1:], absent[rows], treated[rows])
            for cell in cells[name]:
                part = rows[cell]
                x = _affordable(predictors[cell], absent[part])
                donors[name][part[absent[part]]] = part[_match(values[part], absent[part], x, rng)]
    return donors


def draw_outcomes(
    data: ParticipantData, observed: Flags, rngs: Sequence[np.random.Generator]
) -> Floats:
    """The outcomes, with a new draw for each that was not observed."""
    y = data.y.copy()
    for rows, rng in zip(data.members, rngs, strict=True):
        absent = ~observed[rows]
        if not absent.any():
            continue
        predictors = data.design.block(rows).values
        if data.nesting is not None and data.nesting.has_groups(rows[~absent]):
            x = _basis(predictors, absent)
            y[rows[absent]] = draw_nested(y[rows], absent, x, data.nesting.groups[rows], rng)
            continue
        draw = _draw_events if data.regression == "logistic" else _draw_normal
        for cell in _cells(predictors, absent, data.treated[rows]):
            part = rows[cell]
            x = _basis(np.c_[data.treated[part], predictors[cell]], absent[cell])
            y[part[absent[cell]]] = draw(y[part], absent[cell], x, rng)
    return y


def _cells(predictors: Floats, absent: Flags, treated: Floats) -> list[Flags]:
    """Each arm of a trial that has gaps; or all of a small trial."""
    arms = [treated == level for level in np.unique(treated)[:3]]
    size = np.count_nonzero(np.ptp(predictors, axis=0))
    if len(arms) > 2 or min((arm & ~absent).sum() for arm in arms) < size + _SPARE_FOR_AN_ARM:
        return [np.ones(len(absent), dtype=bool)]
    return [arm for arm in arms if absent[arm].any()]


def _affordable(predictors: Floats, absent: Flags) -> Floats:
    """The first predictors that can be afforded, centred and of length 1 in the observed rows."""
    seen = np.asfortranarray(predictors[~absent])
    varying = np.flatnonzero((seen != seen[0]).any(axis=0))[: max(len(seen) - 1 - _SPARE, 1)]
    means = seen[:, varying].mean(axis=0)
    return (predictors[:, varying] - means) / np.linalg.norm(seen[:, varying] - means, axis=0)


def _basis(predictors: Floats, absent: Flags) -> Floats:
    """A constant and the `_affordable` predictors, orthonormal in the observed rows.

    Each column has a mean square of 1 there.
    """
    n = np.count_nonzero(~absent)
    centred = _affordable(predictors, absent)
    turn = np.linalg.lstsq(centred[~absent], orthonormal_basis(centred[~absent]), rcond=1e-10)[0]
    return np.c_[np.ones(len(absent)), centred @ turn * math.sqrt(n)]


def _match(values: Floats, absent: Flags, x: Floats, rng: np.random.Generator) -> Ints:
    """For each gap, one of the nearest by prediction in a bootstrap sample of the observed."""
    seen = np.flatnonzero(~absent)
    sample = seen[rng.integers(len(seen), size=len(seen))]
    centred = x[sample] - x[sample].mean(axis=0)
    predicted = x @ np.linalg.lstsq(centred, values[sample], rcond=1e-8)[0]
    # Equal predictions are parted at random, or the same few donors would serve everyone.
    jitter = 1e-6 * (values[sample].std() or 1.0)
    both = np.concatenate([predicted[sample], predicted[absent]])
    both += jitter * rng.standard_normal(both.shape)
    givers, takers = both[: len(sample)], both[len(sample) :]
    number = min(_DONORS, len(sample))
    picks = rng.integers(number, size=len(takers))
    if values.shape[1] > 1:
        nearest = KDTree(givers).query(takers, np.arange(1, number + 1))[1]
        return sample[nearest[np.arange(len(takers)), picks]]
    # Along a line the nearest are a run, which moves on when a taker passes its ends' midpoint.
    order = np.argsort(givers[:, 0])
    ordered = givers[order, 0]
    first = np.searchsorted((ordered[:-number] + ordered[number:]) / 2, takers[:, 0])
    return sample[order[first + picks]]


def _draw_normal(y: Floats, absent: Flags, x: Floats, rng: np.random.Generator) -> Floats:
    seen = x[~absent]
    n, size = seen.shape
    fitted = y[~absent] @ seen / n
    sigma = np.linalg.norm(y[~absent] - seen @ fitted) / math.sqrt(rng.chisquare(max(n - size, 1)))
    return rng.normal(x[absent] @ rng.normal(fitted, sigma / math.sqrt(n)), sigma)


def _draw_events(y: Floats, absent: Flags, x: Floats, rng: np.random.Generator) -> Floats:
    """By the Bayesian bootstrap, since a normal draw would invent events where there are few."""
    seen, events = x[~absent], y[~absent]
    if np.ptp(events) == 0:
        return np.full(np.count_nonzero(absent), events[0])
    weights = rng.exponential(size=len(events))
    ridge = np.r_[0, np.full(x.shape[1] - 1, _RIDGE)]

    def propose(beta: Floats) -> tuple[float, Floats, float]:
        eta = seen @ beta
        risk = special.expit(eta)
        score = (weights * (events - risk)) @ seen - ridge * beta
        information = (seen.T * (weights * risk * (1 - risk))) @ seen + np.diag(ridge + 1e-9)
        step = np.linalg.solve(information, score)
        value = weights @ special.log_expit((2 * events - 1) * eta) - ridge @ beta**2 / 2
        return float(value), step, float(score @ step)

    risk = special.expit(x[absent] @ climb(propose, np.zeros(x.shape[1]))[0])
    return (rng.random(len(risk)) < risk).astype(float)
