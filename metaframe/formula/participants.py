"""From a formula with a random term and a table to checked participant data."""

from __future__ import annotations

from functools import partial
from itertools import compress

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe._support.wording import name_studies
from metaframe.data import scales
from metaframe.data.columns import Study, label_headers, study_labels
from metaframe.data.frame import missing_values
from metaframe.data.missing import complete_rows, dropped_warning
from metaframe.data.participants import Encoding, ParticipantData
from metaframe.data.row_checks import total_warnings
from metaframe.data.spreadsheet_errors import refuse_spreadsheet_errors
from metaframe.errors import DataError, OptionError, coded, with_code
from metaframe.formula import engine
from metaframe.formula.design import design_gaps, design_variables, similar_groups
from metaframe.formula.expressions import Expression
from metaframe.formula.random_terms import read_random_term
from metaframe.formula.study_design import build_study_design
from metaframe.formula.syntax import FormulaParts
from metaframe.formula.treatment import code_treatment, treatment_columns, treatment_header


@coded("doubtful-model")
def doubts_about(data: ParticipantData) -> list[str]:
    """Warnings about data that can be fitted, but may not be what was meant."""
    group, design = data.random.group, data.design.packed
    doubts = [*design.warnings, *total_warnings(data.labels)]
    doubts += similar_groups(group, data.labels)
    as_number = any(
        not wrapped and name in design.numeric and design.variables[name] == group
        for term in engine.term_variables(design.right, design.variables.__contains__)
        for names, wrapped in term
        for name in names
    )
    if as_number:
        doubts.append(
            f"The study column '{group}' enters the fixed part as a number, so the model has a "
            f"trend across studies. For one coefficient per study, write C({group})."
        )
    if not any(
        np.allclose(design.matrix[:, term].sum(axis=1), 1) for term in design.terms.values()
    ):
        doubts.append(
            "The fixed part has no intercept, so the controls' mean is forced through 0. "
            f"Add C({group}), or remove the 0 or -1."
        )
    if len(np.unique(data.y)) == 2:
        doubts.append(
            f"The outcome '{data.outcome}' is binary, and this model is for continuous outcomes. "
            "Count the events in each arm and use odds_ratio(...) or risk_difference(...)."
        )
    labels = np.array(data.labels, dtype=object)
    one_arm = np.array([np.ptp(data.treated[rows]) == 0 for rows in data.members])
    too_small = np.isnan(data.study_effects()[0]) & ~one_arm
    for studies, problem in (
        (labels[one_arm], f"There is only one arm of '{data.treatment.header}'"),
        (labels[too_small], "There are too few participants, or too little variation,"),
    ):
        if len(studies):
            doubts.append(
                f"{problem} in {name_studies(studies)}, so no within-study effect can be shown. "
                "The rows stay in the model; remove them if that is not meant."
            )
    return list(dict.fromkeys(doubts))


def build_participants(
    parts: FormulaParts,
    frame: pd.DataFrame,
    study: Study,
    treatment: str | None,
    residual: str,
    missing: str,
    control: object = None,
) -> ParticipantData:
    """Evaluate and check a formula with a random term on a private frame."""
    outcome, term = Expression.parse(parts.left), read_random_term(parts.random, frame)
    if study is not None and label_headers(frame.columns.tolist(), study) != [term.group]:
        raise OptionError(
            f"study={study!r}, but the random term groups by '{term.group}'. Leave study= out."
        )
    header = treatment_header(term, treatment, frame)
    labels = study_labels(frame, term.group)
    gaps = [outcome.gaps(frame, labels), design_gaps(parts.fixed, frame)]
    given = set(compress(labels, ~missing_values(frame[term.group])))
    keep, dropped = complete_rows(frame, [header, term.group], labels, missing, gaps)
    rows = np.flatnonzero(keep)
    complete = frame.iloc[rows] if dropped else frame
    labels = [labels[row] for row in rows]
    study_index, names = pd.factorize(np.array(labels, dtype=object))
    refuse_spreadsheet_errors(names, term.group, names)
    if len(names) < 2:
        raise DataError(
            f"Column '{term.group}' has only {name_studies(names)}, and a meta-analysis needs at "
            "least 2 studies. Analyse one study by ordinary regression."
        )
    y = outcome.evaluate(complete, labels)
    if not 1e-60 < np.ptp(y) < 1e60:
        problem = f"is constant, at {y[0]:g}" if np.ptp(y) == 0 else "is too small or large to use"
        raise DataError(f"The outcome '{outcome.text}' {problem}. Check the column and its unit.")
    coding, treated, guesses = code_treatment(complete[header], labels, control)
    encode = partial(_encode, term.group)
    design, effect, interactions = encode(parts.fixed, complete, labels, header, treated)
    data = ParticipantData(
        formula=parts.text,
        measure="participants",
        measure_label="mean difference" if coding.levels else "effect per unit",
        scale=scales.IDENTITY,
        labels=tuple(names),
        n_given=len(given),
        source=frame,
        rows=rows,
        dropped=dropped,
        warnings=(),
        outcome=outcome.text,
        y=y,
        study_index=study_index.astype(np.int64),
        design=design,
        effect=effect,
        interactions=interactions,
        treatment=coding,
        random=term,
        residual=residual,
        _encode=encode,
    )
    warnings = (
        *dropped_warning(dropped),
        *with_code("control-guessed", guesses),
        *doubts_about(data),
    )
    # Set in place, since a copy would lose the per-study results that the checks computed.
    object.__setattr__(data, "warnings", warnings)
    return data


def _encode(
    group: str, fixed: str, complete: pd.DataFrame, labels: list[str], header: str, treated: Floats
) -> Encoding:
    coded = complete[list(dict.fromkeys(design_variables(fixed, complete).values()))].copy()
    coded[header] = treated
    design = build_study_design(fixed, coded, labels, group)
    effect, interactions = treatment_columns(design.packed, header, treated)
    design.check_full_rank()
    return design, design.unpacked((effect,))[0], design.unpacked(interactions)
