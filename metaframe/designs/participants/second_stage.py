"""Any contrast of the treatment's effects, as a coefficient in a model of the trials' own.

Each trial estimates the part of the contrast that compares its own participants. What compares
whole trials, such as two drugs, is left to a meta-regression of those estimates.
"""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from metaframe._support.types import Floats, Ints
from metaframe.data.targets import Target
from metaframe.designs.participants import two_stage
from metaframe.designs.participants.data import ParticipantData
from metaframe.designs.participants.staged import StagedData
from metaframe.errors import NotApplicableError

_ROUNDING = 1e-8
_MOST_GROUPS = 20


class Stage(NamedTuple):
    """The trials' estimates, and the weight that each of their coefficients has on the model's."""

    studies: StagedData
    loadings: Floats

    def target_for(self, weights: Floats, name: str) -> tuple[Target, float]:
        """A contrast of the modifiers' coefficients, as a target here and a factor for it."""
        sizes = np.linalg.norm(self.loadings, axis=0).clip(1e-300)
        row = np.linalg.lstsq((self.loadings / sizes).T, weights / sizes, rcond=None)[0]
        missed = np.linalg.norm((row @ self.loadings - weights) / sizes.clip(1e-150))
        if missed > 1e-6 * np.linalg.norm(weights / sizes.clip(1e-150)):
            raise NotApplicableError(
                f"The trials' own results do not give '{name or 'this effect'}', which mixes "
                "comparisons within and between trials, or needs a group that they lack. Use "
                "tidy() for its parts."
            )
        row[abs(row) < _ROUNDING * abs(row).max()] = 0
        studies = self.studies
        if studies.has_one_target:
            return studies.targets[0], float(row[0])
        if abs(row[0] - 1) < _ROUNDING:
            return Target(name, row, studies.scale, studies.measure_label), 1.0
        (used,) = np.nonzero(row)
        if len(used) == 1:
            return studies.targets[used[0]], float(row[used[0]])
        return Target(name, row, studies.scale, "contrast", is_effect=False), 1.0


def within_trials(data: ParticipantData, weights: Floats) -> Floats:
    """For a contrast of the modifiers' coefficients, each trial's weights on its own."""
    bases, base_of, _ = data.structure
    own = weights[bases].copy()
    used = np.bincount(base_of, weights != 0) > 0
    if used.sum() == 1:
        return used.astype(float)
    own[used & (own == 0)] = 1
    return own


def stage_of(data: ParticipantData, own: Floats) -> Stage:
    """The model of this weighted sum of each trial's coefficients."""
    structure = data.structure
    if own[0] == 1 and not own[1:].any():
        studies = two_stage.own_effects_data(data)
    else:
        studies = two_stage.estimates_of(data, data.effects_of(own), **_of_contrast(data, own))
    expected = structure.loadings * own[structure.base_of]
    kept = _independent(expected[studies.rows])
    if kept:
        names = [data.modifiers.design.columns[j] for j in kept]
        studies = two_stage.with_design(studies, two_stage.design_of(names, expected[:, kept]))
    fitted = np.linalg.lstsq(studies.design.matrix, expected[studies.rows], rcond=None)[0]
    return Stage(studies, np.asarray(fitted))


def target_studies(data: ParticipantData, target: Target) -> StagedData | None:
    """Each trial's own estimate of an interaction or of a subgroup's effect; else None."""
    own = target.contrast[data.modifiers.positions][data.structure.bases]
    return stage_of(data, own).studies if own[1:].any() else None


def _of_contrast(data: ParticipantData, own: Floats) -> dict[str, object]:
    """An interaction's label, and its prior's unit: the change of the effect over two SDs."""
    if own[0] != 0:
        return {"measure_label": data.effect_label}
    if data.treatment.levels is None:
        return {"measure_label": data.interaction_label}
    values = data.modifiers.design.matrix[:, data.structure.bases]
    is_indicator = np.isin(values, (0, 1)).all(axis=0)
    spans = np.where(is_indicator, 1.0, 2 * values.std(axis=0))
    main = two_stage.effect_yardstick(data)
    unit = main.unit * float(abs(own[1:] / spans[1:]).max())
    words = f"{main.words or '1'}; the prior is borrowed from main effects"
    yardstick = main._replace(unit=unit, words=words)
    return {"measure_label": data.interaction_label, "stated_yardstick": yardstick}


def _independent(columns: Floats) -> list[int]:
    """The first columns that add something to a constant and to each other."""
    kept: list[int] = []
    basis = np.ones((len(columns), 1)) / np.sqrt(len(columns))
    for j, column in enumerate(columns.T):
        left = column - basis @ (column @ basis)
        if np.linalg.norm(left) > _ROUNDING * np.linalg.norm(column):
            kept.append(j)
            basis = np.c_[basis, left / np.linalg.norm(left)]
    return kept


def named(stage: Stage, name: str) -> Stage:
    """The stage whose one overall effect has this name."""
    return stage._replace(studies=replace(stage.studies, term=name))


def comparisons(data: ParticipantData, places: Ints) -> Floats:
    """Contrasts that are all 0 just if these coefficients of the modifiers are.

    They are the differences between the effects of the groups; or along a curve, between those of
    equal shares of the participants. So they do not depend on how the term is coded.
    """
    values = data.modifiers.design.matrix[:, places]
    points = np.unique(values, axis=0)
    if len(points) > _MOST_GROUPS:
        shares = np.array_split(values[_along_the_curve(data, values)], len(places) + 1)
        points = np.array([share.mean(axis=0) for share in shares])
    differences = np.array([second - first for first, second in combinations(points, 2)])
    if np.linalg.matrix_rank(differences / abs(values).max(axis=0)) < len(places):
        differences = np.eye(len(places))
    contrasts = np.zeros((len(differences), len(data.modifiers.positions)))
    contrasts[:, places] = differences
    return contrasts


def _along_the_curve(data: ParticipantData, values: Floats) -> Ints:
    """The participants in the order of the variable along which these columns run most smoothly."""
    frame = data.filled_frame
    headers = data.modifiers.design.variables.values()
    orders = [np.argsort(frame[header].rank(method="first").to_numpy()) for header in headers]
    return min(orders, key=lambda order: abs(np.diff(values[order], axis=0)).sum())
