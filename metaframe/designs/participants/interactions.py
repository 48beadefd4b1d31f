"""Each trial's own interaction of the treatment with a covariate."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Floats, Ints
from metaframe._support.wording import listing, name_studies, number
from metaframe.data.base import ModelData
from metaframe.data.columns import find_column
from metaframe.data.control_arm import arm_name
from metaframe.data.frame import missing_values
from metaframe.data.missing import DroppedRow, dropped_warning
from metaframe.data.yardsticks import Yardstick
from metaframe.designs.networks.formula import build_network
from metaframe.designs.participants import two_stage
from metaframe.designs.participants.data import OwnEffect, ParticipantData
from metaframe.designs.participants.staged import Covariate
from metaframe.errors import ArgumentTypeError, Caution, DataError, OptionError
from metaframe.formula.design import is_numeric, read_column
from metaframe.formula.reading import reading_of
from metaframe.formula.syntax import split_formula

_AS_GROUPS = re.compile(r"(?:C|factor)\(\s*`?(.+?)`?\s*\)")
_MOST_LEVELS = 20
# These speak of the one-stage formula, which the trials' own interactions do not use.
_OF_ONE_STAGE = ("confounded-interaction", "effect-outside-data")


def interaction_data(data: ParticipantData, covariate: str, levels: Any) -> ModelData:
    """A row for each trial; or with three or more groups, a network whose nodes are the groups."""
    if not isinstance(covariate, str):
        raise ArgumentTypeError("Give the covariate's column, as in interaction('age').")
    wrapped = None if covariate in data.source else _AS_GROUPS.fullmatch(covariate)
    header = find_column(wrapped[1] if wrapped else covariate, data.source)
    if header == data.treatment.header:
        raise OptionError(f"'{header}' is the treatment. Give a covariate, such as the age.")
    x, names, warnings = _read(data, header, bool(wrapped) or levels is not None)
    if levels is not None:
        asked = [arm_name(each) for each in levels] if isinstance(levels, tuple | list) else []
        if len(asked) != 2 or len(set(asked) & set(names)) != 2:
            raise OptionError(f"levels= takes two of {listing(map(repr, names))}.")
        x = np.select([x == names.index(name) for name in asked], [1.0, 0.0], math.nan)
        names = asked[::-1]
    members = [rows[~np.isnan(x[rows])] for rows in data.members]
    pairs = list(zip(data.labels, members, strict=True))
    flat = [label for label, rows in pairs if len(np.unique(x[rows])) < 2]
    if len(flat) == data.k:
        raise DataError(
            f"'{header}' does not vary within any trial, so it has no within-trial interaction. "
            f"For its trend across trials, use model.two_stage().subgroups({header!r})."
        )
    if flat:
        text = f"'{header}' does not vary in {name_studies(flat)}, so no interaction is seen there."
        warnings.append(Caution(text, "dropped-rows"))
    kept = (*(w for w in data.warnings if getattr(w, "code", "") not in _OF_ONE_STAGE), *warnings)
    if len(names) > 2:
        return _of_groups(data, header, x, names, kept)
    effects, lines = [], {}
    for label, rows in pairs:
        effects.append(OwnEffect())
        if label not in flat:
            effects[-1], at_mean = _in_one_trial(data, rows, x[rows])
            lines[label] = x[rows].min(), x[rows].mean(), x[rows].max(), at_mean
    contrast = f"{header} {names[1]} against {names[0]}" if names else f"per unit of {header}"
    method = (
        f"We estimated the interaction of treatment with {header} in each study by "
        f"{two_stage.regression_in_words(data)}, with that study's own treatment effect and slope."
    )
    found = two_stage.staged(
        data,
        effects,
        [method],
        f"{data.needs}; and '{header}' must vary in each arm",
        measure_label=f"{data.interaction_label}, {contrast}",
        stated_yardstick=_yardstick(data, header, x, members, bool(names)),
        covariate=Covariate(header, (names[0], names[1]) if names else None, lines),
        explained=flat,
        warnings=kept,
    )
    sizes = np.array([len(rows) for rows in members], dtype=float)[found.rows]
    return replace(found, n=sizes, raw=found.raw | {"n": sizes})


def _read(data: ParticipantData, header: str, groups: bool) -> tuple[Floats, list[str], list[str]]:
    """The covariate as numbers, NaN where it is missing; any groups' names; and warnings."""
    column = data.source[[header]].iloc[data.rows]
    absent, labels = missing_values(column[header]), np.array(data.labels)[data.study_index]
    reason = f"no value in '{header}'"
    gone = [DroppedRow(int(data.rows[i]), labels[i], reason) for i in np.flatnonzero(absent)]
    if absent.all() or (gone and data.reading is not None and data.reading.missing == "raise"):
        studies = name_studies(dict.fromkeys(each.study for each in gone))
        raise DataError(f"There is {reason} for participants in {studies}. Fill it in.")
    values, warnings = read_column(column[~absent], header, labels[~absent].tolist(), groups)
    x, names = np.full(len(absent), math.nan), []
    if is_numeric(values) and not groups and values.dtype != bool:
        x[~absent] = values
        if np.isinf(x).any():
            studies = name_studies(dict.fromkeys(labels[np.isinf(x)]))
            raise DataError(f"'{header}' is infinite in {studies}. Correct it.")
    else:
        coded = pd.Categorical(values).remove_unused_categories()
        x[~absent], names = coded.codes, [*map(arm_name, coded.categories)]
    if len(names) > _MOST_LEVELS:
        raise DataError(f"'{header}' has {len(names):,} groups. Merge them, or give it as numbers.")
    return x, names, [*warnings, *dropped_warning(gone)]


def _in_one_trial(data: ParticipantData, rows: Ints, x: Floats) -> tuple[OwnEffect, float]:
    """The interaction, and the treatment's effect at the covariate's mean."""
    treated, x = data.treated[rows], x - x.mean()
    others = np.c_[data.covariates(rows), x]
    at_mean = data.regress(rows, treated, np.c_[others, treated * x]).estimate
    return data.regress(rows, treated * x, np.c_[others, treated]), at_mean


def _yardstick(
    data: ParticipantData, header: str, x: Floats, members: list[Ints], in_groups: bool
) -> Yardstick | None:
    """No review has priors for interactions, so that of a main effect is borrowed."""
    if data.treatment.levels is None:
        return None
    main = two_stage.effect_yardstick(data)
    borrowed = "; the prior is borrowed from main effects"
    if in_groups:
        return main._replace(words=f"{main.words or '1'}{borrowed}")
    left = np.concatenate([x[rows] - x[rows].mean() for rows in members if len(rows)])
    # Two equal groups lie two SDs apart.
    span = 2 * float(left.std())
    words = f"{main.words or '1'} over two SDs of {header} ({number(span, 3)}){borrowed}"
    return main._replace(unit=main.unit / span, words=words)


def _of_groups(
    data: ParticipantData, header: str, x: Floats, names: list[str], warnings: tuple[str, ...]
) -> ModelData:
    """A trial's effects in its groups are independent, as the arms of a network's study are."""
    cells = [
        (label, name, rows[x[rows] == level])
        for label, rows in zip(data.labels, data.members, strict=True)
        for level, name in enumerate(names)
        if (x[rows] == level).any()
    ]
    studies, groups, members = zip(*cells, strict=True)
    effects = [data.regress(rows, data.treated[rows], data.covariates(rows)) for rows in members]
    table = two_stage.table_of(data, effects)
    table = table.assign(study=studies, group=groups, n=[*map(len, members)])
    formula = f"{two_stage.left_side_for(data)} ~ network(group, reference={names[0]!r})"
    network = build_network(split_formula(formula), reading_of(study="study"), table)
    origin = (
        f"We estimated the treatment effect within each group of {header} in each study by "
        f"{two_stage.regression_in_words(data)}"
        + ", with Firth's penalty where an estimate would be infinite"
        * any(own.penalised for own in effects)
        + ". The groups are compared within studies, as the treatments of a network are."
    )
    return replace(
        network,
        measure_label=data.interaction_label,
        warnings=(*warnings, *network.warnings),
        origin=origin,
        stated_yardstick=_yardstick(data, header, x, [], True),
    )
