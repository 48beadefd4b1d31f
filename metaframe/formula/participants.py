"""From a formula with a random term and a table to checked participant data."""

from functools import partial
from itertools import compress

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe._support.wording import name_studies
from metaframe.data import scales
from metaframe.data.columns import Study, label_headers, study_labels
from metaframe.data.debris import refuse_debris
from metaframe.data.frame import missing_values
from metaframe.data.missing import complete_rows, dropped_warning
from metaframe.data.participants import Encoding, ParticipantData
from metaframe.errors import DataError, OptionError
from metaframe.formula.design import design_variables
from metaframe.formula.expressions import Expression
from metaframe.formula.participant_checks import doubts_about
from metaframe.formula.random_term import read_random_term
from metaframe.formula.study_design import build_study_design
from metaframe.formula.syntax import FormulaParts
from metaframe.formula.treatment import code_treatment, treatment_columns, treatment_header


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
    used = [*outcome.columns(frame).values(), *design_variables(parts.fixed, frame).values()]
    labels = study_labels(frame, term.group)
    given = set(compress(labels, ~missing_values(frame[term.group])))
    keep, dropped = complete_rows(frame, [*used, header, term.group], labels, missing)
    rows = np.flatnonzero(keep)
    complete = frame.iloc[rows] if dropped else frame
    labels = [labels[row] for row in rows]
    study_index, names = pd.factorize(np.array(labels, dtype=object))
    refuse_debris(names, term.group, names)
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
    warnings = (*dropped_warning(dropped), *guesses, *doubts_about(data))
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
