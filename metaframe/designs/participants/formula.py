"""From a formula with a random term and a table to checked participant data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, Protocol

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Floats
from metaframe._support.wording import listing, name_studies
from metaframe.data import scales
from metaframe.data.columns import find_column, label_headers, study_labels
from metaframe.data.frame import missing_values
from metaframe.data.missing import complete_rows, dropped_warning
from metaframe.data.row_checks import total_warnings
from metaframe.data.spreadsheet_errors import refuse_spreadsheet_errors
from metaframe.designs.participants import interaction_terms as products
from metaframe.designs.participants.data import Encoding, ParticipantData, RandomTerm
from metaframe.designs.participants.random_term import read_random_term
from metaframe.designs.participants.study_design_formula import build_study_design
from metaframe.designs.participants.treatment import (
    code_treatment,
    treatment_columns,
    treatment_header,
)
from metaframe.errors import Caution, DataError, OptionError, coded, with_code
from metaframe.formula import engine
from metaframe.formula.design import design_gaps, design_variables, similar_groups
from metaframe.formula.expressions import Expression
from metaframe.formula.reading import Reading
from metaframe.formula.syntax import FormulaParts, split_outside_brackets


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
    doubts += data.doubts()
    labels = np.array(data.labels, dtype=object)
    one_arm = np.array([np.ptp(data.treated[rows]) == 0 for rows in data.members])
    too_small = np.isnan(data.study_effects()[0]) & ~one_arm
    for studies, problem in (
        (labels[one_arm], f"There is only one arm of '{data.treatment.header}'"),
        (labels[too_small], data.too_little),
    ):
        if len(studies):
            text = (
                f"{problem} in {name_studies(studies)}, so no within-study effect can be shown. "
                "The rows stay in the model; remove them if that is not meant."
            )
            doubts.append(Caution(text, "no-own-effect"))
    return list(dict.fromkeys(doubts))


class Outcome(Protocol):
    """The left side of participant data."""

    data: type[ParticipantData]

    def gaps(self, frame: pd.DataFrame, labels: Sequence[str]) -> dict[str, Flags]:
        """By header, the rows with no value."""

    def read(self, frame: pd.DataFrame, labels: Sequence[str], arms: bool) -> dict[str, Any]:
        """The fields of `data` that the outcome sets. `arms` says that the treatment is no dose."""


class Continuous:
    """An outcome that is a number."""

    data = ParticipantData

    def __init__(self, text: str) -> None:
        self._outcome = Expression.parse(text)

    def gaps(self, frame: pd.DataFrame, labels: Sequence[str]) -> dict[str, Flags]:
        return self._outcome.gaps(frame, labels)

    def read(self, frame: pd.DataFrame, labels: Sequence[str], arms: bool) -> dict[str, Any]:
        text = self._outcome.text
        try:
            y = self._outcome.evaluate(frame, labels)
        except DataError as error:
            if text in frame and frame[text].nunique() == 2:
                raise DataError(f"{error} For yes or no, add family='binomial'.") from None
            raise
        if not 1e-60 < np.ptp(y) < 1e60:
            why = f"is constant, at {y[0]:g}" if np.ptp(y) == 0 else "is too small or large to use"
            raise DataError(f"The outcome '{text}' {why}. Check the column and its unit.")
        label = "mean difference" if arms else "effect per unit"
        return {"outcome": text, "y": y, "measure_label": label, "scale": scales.IDENTITY}


def build_continuous(parts: FormulaParts, options: Reading, frame: pd.DataFrame) -> ParticipantData:
    """Evaluate and check a formula with a random term on a private frame."""
    outcome, term = Continuous(parts.left), read_random_term(parts.random, frame)
    return build_participants(parts, options, frame, outcome, term)


def build_participants(
    parts: FormulaParts, options: Reading, frame: pd.DataFrame, outcome: Outcome, term: RandomTerm
) -> ParticipantData:
    """The checked data of any outcome, in the studies that `term` groups by."""
    study, treatment, missing = options.study, options.treatment, options.missing
    if study is not None and label_headers(frame.columns.tolist(), study) != [term.group]:
        raise OptionError(
            f"study={study!r}, but the random term groups by '{term.group}'. Leave study= out."
        )
    if treatment is None and term.slope is None and term.interaction:
        treatment = find_column(split_outside_brackets(term.interaction, ":")[0].strip("`"), frame)
    header = treatment_header(term, treatment, frame)
    labels = study_labels(frame, term.group)
    gaps = [outcome.gaps(frame, labels), design_gaps(products.unsplit(parts.fixed), frame)]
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
    coding, treated, guesses = code_treatment(complete[header], labels, options.control)
    fields = outcome.read(complete, labels, coding.levels is not None)
    encode = partial(_encode, term.group, parts.fixed)
    design, effect, interactions = encode(complete, labels, header, treated)
    if term.interaction:
        term = replace(term, interaction=products.column_of(term.interaction, design, interactions))
    held_at, doubts = products.examine(parts.fixed, design, complete, labels, header, term.group)
    fields["measure_label"] += f" at {listing(held_at)}" * bool(held_at)
    fields.setdefault("measure", "participants")
    doubts += fields.pop("warnings", [])
    data = outcome.data(
        **fields,
        formula=parts.text,
        labels=tuple(names),
        n_given=len(given),
        source=frame,
        rows=rows,
        dropped=dropped,
        warnings=(),
        held_at=held_at,
        study_index=study_index.astype(np.int64),
        design=design,
        effect=effect,
        interactions=interactions,
        treatment=coding,
        random=term,
        residual=options.residual,
        _encode=encode,
    )
    warnings = (
        *dropped_warning(dropped),
        *with_code("control-guessed", guesses),
        *doubts,
        *doubts_about(data),
    )
    # Set in place, since a copy would lose the per-study results that the checks computed.
    object.__setattr__(data, "warnings", warnings)
    return data


def _encode(
    group: str, fixed: str, complete: pd.DataFrame, labels: list[str], header: str, treated: Floats
) -> Encoding:
    fixed, complete = products.with_parts(fixed, complete, labels)
    coded = complete[list(dict.fromkeys(design_variables(fixed, complete).values()))].copy()
    coded[header] = treated
    design = build_study_design(fixed, coded, labels, group)
    effect, interactions = treatment_columns(design.packed, header, treated)
    design.check_full_rank()
    return design, design.unpacked((effect,))[0], design.unpacked(interactions)
