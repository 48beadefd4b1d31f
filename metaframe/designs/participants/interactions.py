"""Each trial's own interaction of the treatment with a covariate."""

import math
import re
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Floats, Ints
from metaframe._support.wording import listing, name_studies, number
from metaframe.data.base import ModelData
from metaframe.data.columns import find_column, matching_columns
from metaframe.data.control_arm import arm_name
from metaframe.data.frame import missing_values
from metaframe.data.missing import DroppedRow, dropped_warning
from metaframe.data.yardsticks import Yardstick
from metaframe.designs.networks.formula import build_network
from metaframe.designs.participants import interaction_terms as products
from metaframe.designs.participants import two_stage
from metaframe.designs.participants.completing import any_of
from metaframe.designs.participants.data import ParticipantData, TrialwiseData
from metaframe.designs.participants.staged import Covariate
from metaframe.designs.participants.trial_fits import TrialFit, over_imputations
from metaframe.errors import ArgumentTypeError, Caution, DataError, OptionError, code_of
from metaframe.formula.design import design_variables, is_numeric, read_column
from metaframe.formula.expressions import Expression
from metaframe.formula.reading import reading_of
from metaframe.formula.syntax import split_formula, split_outside_brackets

_AS_GROUPS = re.compile(r"(?:C|factor)\(\s*`?(.+?)`?\s*\)")
_MOST_LEVELS = 20


def interaction_data(data: ParticipantData, covariate: str, levels: Any) -> ModelData:
    """A row for each trial; or with three or more groups, a network whose nodes are the groups.

    A curve has several coefficients in each trial, so it gives a model of the participants.
    """
    if not isinstance(covariate, str):
        raise ArgumentTypeError("Give the covariate's column, as in interaction('age').")
    covariate = covariate if covariate in data.source else covariate.strip()
    if covariate not in data.source and products.is_curve(covariate):
        if levels is not None:
            raise OptionError("levels= is for a covariate with groups. Leave it out.")
        return _with_curve(data, covariate)
    wrapped = None if covariate in data.source else _AS_GROUPS.fullmatch(covariate)
    header = wrapped[1] if wrapped else covariate
    columns = [_column(each, header) for each in data.completions or [data]]
    header = str(columns[0].name)
    if header == data.treatment.header:
        raise OptionError(f"'{header}' is the treatment. Give a covariate, such as the age.")
    in_groups = bool(wrapped) or levels is not None
    values, names, warnings = _read(data, pd.concat(columns), in_groups)
    if levels is not None:
        asked = [arm_name(each) for each in levels] if isinstance(levels, tuple | list) else []
        if len(asked) != 2 or len(set(asked) & set(names)) != 2:
            raise OptionError(f"levels= takes two of {listing(map(repr, names))}.")
        chosen = [values == names.index(name) for name in asked]
        values = np.select(chosen, [1.0, 0.0], math.nan)
        names = asked[::-1]
    x = values[0]
    members = [rows[~np.isnan(x[rows])] for rows in data.members]
    pairs = zip(data.labels, members, strict=True)
    flat = [label for label, rows in pairs if len(np.unique(x[rows])) < 2]
    if len(flat) == data.k:
        raise DataError(
            f"'{header}' does not vary within any trial, so it has no within-trial interaction. "
            f"For its trend across trials, use model.two_stage().subgroups({header!r})."
        )
    if flat:
        text = f"'{header}' does not vary in {name_studies(flat)}, so no interaction is seen there."
        warnings.append(Caution(text, "dropped-rows"))
    kept = (*(text for text in data.warnings if code_of(text) != "effect-outside-data"), *warnings)
    if len(names) > 2:
        return _of_groups(data, header, values, names, kept)
    centre = float(np.nanmean(x))
    completed = zip(data.completions or [data], values, strict=True)
    fits = [_trial_fits(each, own - centre) for each, own in completed]
    described = Covariate(header, (names[0], names[1]) if names else None, x, centre, fits)
    contrast = f"{header} {names[1]} against {names[0]}" if names else f"per unit of {header}"
    method = (
        f"We estimated the interaction of treatment with {header} in each study by "
        f"{two_stage.regression_in_words(data)}, with that study's own treatment effect and slope."
    )
    found = two_stage.staged(
        data,
        described.effects(np.array([0.0, 1.0])),
        [method],
        f"{data.needs}; and '{header}' must vary in each arm",
        measure_label=f"{data.interaction_label}, {contrast}",
        stated_yardstick=_yardstick(data, header, x, members, bool(names)),
        covariate=described,
        explained=flat,
        warnings=kept,
    )
    sizes = np.array([len(rows) for rows in members], dtype=float)[found.rows]
    return replace(found, n=sizes, raw=found.raw | {"n": sizes})


def _with_curve(data: ParticipantData, curve: str) -> ModelData:
    """The model in which the treatment's effect follows a curve, and has no other modifier."""
    parts = split_formula(data.formula)
    treatment = data.treatment.header
    used = set(design_variables(curve, data.source).values())
    names = []
    for term in data.design.packed.terms:
        headers = set() if term == "1" else _headers(data, term)
        if treatment not in headers and headers - used - {data.random.group}:
            names.append(_as_term(term, data))
    group, arm = (_as_name(header) for header in (data.random.group, treatment))
    # Centred, the treatment's own coefficient is its mean effect over the participants.
    fixed = [f"C({group})", *names, curve, arm, f"{arm}:center({curve})"]
    random = [f"(0 + {arm} | {group})"]
    if data.nesting is not None:
        random.append(f"(1 | {group}:{_as_name(data.nesting.header)})")
    written = split_formula(f"{parts.left} ~ {' + '.join([*fixed, *random])}")
    found = data.kind.builder(written, data.reading)(data.source)
    found = replace(found, reading=data.reading, filters=data.filters)
    if type(found) is ParticipantData:
        return TrialwiseData(**{each.name: getattr(found, each.name) for each in fields(found)})
    return found


def _headers(data: ParticipantData, term: str) -> set[str]:
    return set(design_variables(products.unsplit(_as_term(term, data)), data.source).values())


def _as_name(header: str) -> str:
    return header if header.isidentifier() else f"`{header}`"


def _as_term(term: str, data: ParticipantData) -> str:
    """A term as a formula would have it."""
    factors = split_outside_brackets(term, ":")
    return ":".join(_as_name(each) if each in data.source else each for each in factors)


def _column(data: ParticipantData, text: str) -> pd.Series:
    """The values of a column or of an expression, for the rows in use."""
    frame = data.filled_frame
    if matching_columns(text, frame) or not re.search(r"[()*/+<>=^-]", text):
        headers = [find_column(text, frame)]
        column = frame[headers[0]]
    else:
        expression = Expression.parse(text)
        headers = list(expression.columns(frame).values())
        labels = np.array(data.labels)[data.study_index]
        known = ~any_of(expression.gaps(frame, labels.tolist()), len(frame))
        values = np.full(len(frame), math.nan)
        values[known] = expression.evaluate(frame[known], labels[known].tolist())
        column = pd.Series(values, name=text)
    unused = [header for header in headers if header not in data.covariate_headers]
    if data.observed is not None and data.filled is None and data.observed.all():
        unused = []
    if data.observed is not None and set(unused) - {data.treatment.header}:
        raise OptionError(
            f"The gaps were imputed without '{unused[0]}', which would hide its interaction. Add "
            f"+ {_as_name(unused[0])} to the formula."
        )
    return column.reset_index(drop=True)


def _read(
    data: ParticipantData, stacked: pd.Series, groups: bool
) -> tuple[Floats, list[str], list[str]]:
    """A row of numbers for each completed data set, NaN for a gap; any groups' names; warnings."""
    header = str(stacked.name)
    column = stacked.to_frame()
    n = len(data.rows)
    absent = missing_values(stacked)
    labels = np.resize(np.array(data.labels)[data.study_index], len(stacked))
    for study in data.unadjusted.get(header, ()):
        absent = absent | (labels == study)
    reason = f"no value in '{header}'"
    gone = [DroppedRow(int(data.rows[i]), labels[i], reason) for i in np.flatnonzero(absent[:n])]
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
    return x.reshape(-1, n), names, [*warnings, *dropped_warning(gone)]


def _trial_fits(data: ParticipantData, x: Floats) -> list[TrialFit | None]:
    """Each trial's regression on the treatment and on its product with `x`."""
    units = np.array([1, np.nanstd(x)]) * np.sqrt(np.mean(data.treated**2))
    fits: list[TrialFit | None] = []
    for everyone in data.members:
        rows = everyone[~np.isnan(x[everyone])]
        if not len(rows):
            fits.append(None)
            continue
        tested = data.treated[rows, None] * np.c_[np.ones(len(rows)), x[rows]]
        fits.append(data.regress_on(rows, tested, np.c_[data.covariates(rows), x[rows]], units))
    return fits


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
    data: ParticipantData, header: str, values: Floats, names: list[str], warnings: tuple[str, ...]
) -> ModelData:
    """A trial's effects in its groups are independent, as the arms of a network's study are."""
    cells = [
        (i, level)
        for i, rows in enumerate(data.members)
        for level in range(len(names))
        if (values[:, rows] == level).any(axis=1).all()
    ]
    effects = []
    for i, level in cells:
        found = []
        for each, x in zip(data.completions or [data], values, strict=True):
            rows = each.members[i][x[each.members[i]] == level]
            found.append(each.regress(rows, each.treated[rows], each.covariates(rows)))
        effects.append(over_imputations(found) if data.completions else found[0])
    table = two_stage.table_of(data, effects).assign(
        study=[data.labels[i] for i, _ in cells],
        group=[names[level] for _, level in cells],
        n=[np.count_nonzero(values[0, data.members[i]] == level) for i, level in cells],
    )
    formula = f"{two_stage.left_side_for(data)} ~ network(group)"
    network = build_network(split_formula(formula), reading_of(study="study"), table)
    compared = {name for trial in network.trials for name in trial.treatments}
    origin = (
        f"We estimated the treatment effect within each group of {header} in each study by "
        f"{two_stage.regression_in_words(data)}"
    )
    if any(own.penalised for own in effects):
        origin += ", with Firth's penalty where an estimate would be infinite"
    origin += ". The groups are compared within studies, as the treatments of a network are."
    return replace(
        network,
        reference=next(name for name in names if name in compared),
        measure_label=data.interaction_label,
        warnings=(*warnings, *network.warnings),
        origin=origin,
        stated_yardstick=_yardstick(data, header, values[0], [], True),
    )
