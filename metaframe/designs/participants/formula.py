"""From a formula with a random term and a table to checked participant data."""

from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd

from metaframe._support.types import Flags
from metaframe._support.wording import listing, name_studies
from metaframe.data.columns import find_column, label_headers, study_labels
from metaframe.data.frame import missing_values
from metaframe.data.groups import one_spelling
from metaframe.data.missing import complete_rows, dropped_warning
from metaframe.data.spreadsheet_errors import refuse_spreadsheet_errors
from metaframe.designs.participants import completing, modifiers
from metaframe.designs.participants import interaction_terms as products
from metaframe.designs.participants.data import ParticipantData, TrialwiseData
from metaframe.designs.participants.doubts import check_baselines, check_shared_effect, doubts_about
from metaframe.designs.participants.gaps import count_gaps, lost_trials
from metaframe.designs.participants.nested import Nesting
from metaframe.designs.participants.outcomes import Continuous, Outcome
from metaframe.designs.participants.random_term import RandomTerm, read_random_term
from metaframe.designs.participants.treatment import code_treatment, treatment_header
from metaframe.errors import Caution, DataError, OptionError, code_of, with_code
from metaframe.formula.design import design_gaps
from metaframe.formula.reading import Reading
from metaframe.formula.syntax import FormulaParts, split_outside_brackets


def build_continuous(parts: FormulaParts, options: Reading, frame: pd.DataFrame) -> ParticipantData:
    """Evaluate and check a formula with a random term on a private frame."""
    term = read_random_term(parts.random, frame)
    by_trial = term.within is not None or options.missing == "impute"
    outcome = Continuous(parts.left, TrialwiseData if by_trial else ParticipantData)
    return build_participants(parts, options, frame, outcome, term)


def build_participants(
    parts: FormulaParts, options: Reading, frame: pd.DataFrame, outcome: Outcome, term: RandomTerm
) -> ParticipantData:
    """The checked data of any outcome, in the studies that `term` groups by."""
    header = _treatment_of(options, term, frame)
    every_label = one_spelling(study_labels(frame, term.group))
    of_outcome = outcome.gaps(frame, every_label)
    of_covariates = design_gaps(products.unsplit(parts.fixed), frame)
    imputing = options.missing == "impute"
    draws_outcome = outcome.data.regression != "Cox"
    plan = completing.Plan({}, {})
    unfilled = [of_outcome, of_covariates]
    if imputing:
        plan = completing.plan_for(
            frame, parts.fixed, term.group, header, of_outcome, of_covariates, draws_outcome
        )
        unfilled = [plan.hopeless]
    keep, dropped = complete_rows(
        frame, [header, term.group], every_label, options.missing, unfilled
    )
    rows = np.flatnonzero(keep)
    table = frame.iloc[rows] if dropped else frame
    labels = [every_label[row] for row in rows]
    study_index, names = pd.factorize(np.array(labels, dtype=object))
    _check_studies(names, term.group)
    coding, treated, guesses = code_treatment(table[header], labels, options.control)

    observed = ~completing.any_of(of_outcome, len(frame))[rows]
    seen = table if observed.all() else table[observed]
    fields = outcome.read(seen, list(compress(labels, observed)), coding.levels is not None)
    y = np.full(len(rows), fields["y"][0])
    y[observed] = fields.pop("y")

    absent = _among(of_covariates, keep)
    lacking = _among(plan.lacking, keep)
    table = completing.first_filling(table, absent, lacking, study_index) if absent else table
    unadjusted = {name: tuple(names[np.unique(study_index[at])]) for name, at in lacking.items()}
    exempt = frozenset(label for each in unadjusted.values() for label in each)
    encode = partial(modifiers.encode, term.group, parts.fixed, exempt)
    encoding = encode(table, labels, header, treated)
    if term.interaction:
        column = products.column_of(term.interaction, encoding.design, encoding.interactions)
        term = replace(term, interaction=column)
    held_at, doubts = products.reference_values(
        parts.fixed, encoding.design, encoding.modifiers.design, table, labels, header
    )
    if held_at:
        fields["measure_label"] += f" at {listing(held_at)}"
    doubts += fields.pop("warnings", [])
    gaps = count_gaps(of_covariates | of_outcome, every_label, frame[term.group], frame[header])
    data = outcome.data(
        **fields,
        **encoding._asdict(),
        y=y,
        formula=parts.text,
        labels=tuple(names),
        n_given=len(set(compress(every_label, ~missing_values(frame[term.group])))),
        source=frame,
        rows=rows,
        dropped=dropped,
        warnings=(),
        held_at=held_at,
        gaps=gaps,
        unadjusted=unadjusted,
        filled=table if absent else None,
        observed=observed if imputing else None,
        nesting=Nesting.read(table[term.within], study_index) if term.within else None,
        study_index=study_index.astype(np.int64),
        treatment=coding,
        random=term,
        residual=options.residual,
        _encode=encode,
    )
    check_baselines(data)
    check_shared_effect(data)
    if imputing:
        to_draw = {name: at & ~lacking.get(name, np.False_) for name, at in absent.items()}
        data = completing.imputed(data, table, _among(to_draw, slice(None)), options)
    has_outcomes = set(compress(every_label, ~completing.any_of(of_outcome, len(frame))))
    left_out = dropped_warning(dropped)
    if not imputing and any(draws_outcome or gap.column in of_covariates for gap in gaps):
        left_out = [Caution(f"{text} Or use missing='impute'.", code_of(text)) for text in left_out]
    warnings = (
        *left_out,
        *lost_trials(gaps, set(names), not imputing and bool(has_outcomes - set(names))),
        *with_code("control-guessed", guesses),
        *doubts,
        *doubts_about(data),
    )
    # Set in place, since a copy would lose the per-study results that the checks computed.
    object.__setattr__(data, "warnings", warnings)
    return data


def _treatment_of(options: Reading, term: RandomTerm, frame: pd.DataFrame) -> str:
    study = options.study
    if study is not None and label_headers(frame.columns.tolist(), study) != [term.group]:
        raise OptionError(
            f"study={study!r}, but the random term groups by '{term.group}'. Leave study= out."
        )
    treatment = options.treatment
    if treatment is None and term.slope is None and term.interaction:
        treatment = find_column(split_outside_brackets(term.interaction, ":")[0].strip("`"), frame)
    return treatment_header(term, treatment, frame)


def _check_studies(names: np.ndarray, group: str) -> None:
    refuse_spreadsheet_errors(names, group, names.tolist())
    if len(names) < 2:
        raise DataError(
            f"Column '{group}' has only {name_studies(names)}, and a meta-analysis needs at "
            "least 2 studies. Analyse one study by ordinary regression."
        )


def _among(gaps: dict[str, Flags], kept: Flags | slice) -> dict[str, Flags]:
    """The gaps of the kept rows, for the headers that have any."""
    return {header: rows[kept] for header, rows in gaps.items() if rows[kept].any()}
