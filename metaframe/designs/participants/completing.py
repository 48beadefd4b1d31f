"""From a table with gaps to several completed sets of participant data."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from metaframe._support.options import check_seed, check_whole
from metaframe._support.types import Flags, Floats, Ints
from metaframe.data.frame import missing_values
from metaframe.designs.participants import imputation
from metaframe.designs.participants import interaction_terms as products
from metaframe.designs.participants.data import ParticipantData
from metaframe.designs.participants.gaps import too_few_observed
from metaframe.formula import engine
from metaframe.formula.design import design_variables, is_numeric, read_column
from metaframe.formula.reading import Reading

IMPUTATIONS = 20
_MOST_IMPUTATIONS = 1_000


class Plan(NamedTuple):
    """What is done about each gap, by the table's rows.

    Attributes
    ----------
    hopeless : dict
        By header, the rows whose gaps cannot be filled. They are dropped.
    lacking : dict
        By covariate, the rows of trials that did not record it. They are not adjusted for it.
    """

    hopeless: dict[str, Flags]
    lacking: dict[str, Flags]


def plan_for(
    frame: pd.DataFrame,
    fixed: str,
    group: str,
    treatment: str,
    of_outcome: dict[str, Flags],
    of_covariates: dict[str, Flags],
    draws_outcome: bool,
) -> Plan:
    """Sort the gaps. Outcomes are drawn only if `draws_outcome`."""
    hopeless = {header: missing_values(frame[header]) for header in (group, treatment)}
    trials = pd.factorize(frame[group], use_na_sentinel=False)[0]
    arms = pd.factorize(frame[treatment].mask(hopeless[treatment]))[0] + 1
    cells = 3 * trials + arms if arms.max() <= 2 else trials
    unseen = any_of(of_outcome, len(frame))
    if draws_outcome:
        unseen &= too_few_observed(unseen, cells)
    hopeless |= {header: rows & unseen for header, rows in of_outcome.items()}
    usable = ~any_of(hopeless, len(frame))
    modifiers = _modifiers(products.unsplit(fixed), frame, treatment)
    lacking = {}
    for header, absent in of_covariates.items():
        if header in (group, treatment):
            continue
        unrecorded = np.zeros(len(frame), dtype=bool)
        unrecorded[usable] = too_few_observed(absent[usable], trials[usable])
        if header in modifiers or unrecorded[usable].all():
            hopeless[header] = (unrecorded & absent) | hopeless.get(header, False)
        elif unrecorded.any():
            lacking[header] = unrecorded
    return Plan(hopeless, lacking)


def any_of(gaps: dict[str, Flags], n: int) -> Flags:
    """The rows with a gap under any header."""
    return np.any([np.zeros(n, dtype=bool), *gaps.values()], axis=0)


def _modifiers(right: str, frame: pd.DataFrame, treatment: str) -> set[str]:
    """The headers that share a term with the treatment."""
    variables = design_variables(right, frame)
    found = set()
    for factors in engine.term_variables(right, variables.__contains__):
        headers = {variables[name] for names, _ in factors for name in names}
        if treatment in headers:
            found |= headers
    return found


def with_values_of(frame: pd.DataFrame, donors: dict[str, Ints]) -> pd.DataFrame:
    """The table in which each row has, under each header, the value of its donor."""
    return frame.assign(**{header: frame[header].array[rows] for header, rows in donors.items()})


def first_filling(
    table: pd.DataFrame, absent: dict[str, Flags], lacking: dict[str, Flags], studies: Ints
) -> pd.DataFrame:
    """Any value of the same trial in each gap, and a typical one throughout a trial without any."""
    donors = {}
    for header, gaps in absent.items():
        rows = np.arange(len(table))
        seen = rows[~gaps]
        typical = seen[table[header].iloc[seen].astype(str).argsort().to_numpy()[len(seen) // 2]]
        of_trial = np.full(studies.max() + 1, typical)
        of_trial[studies[seen]] = seen
        rows[gaps] = of_trial[studies[gaps]]
        if header in lacking:
            rows[lacking[header]] = typical
        donors[header] = rows
    return with_values_of(table, donors)


def imputed(
    data: ParticipantData, table: pd.DataFrame, absent: dict[str, Flags], options: Reading
) -> ParticipantData:
    """The data with their completions. `table` is the `first_filling` of the rows in use."""
    number = IMPUTATIONS if options.imputations is None else options.imputations
    check_whole("imputations", number, 2, _MOST_IMPUTATIONS)
    seed = 0 if options.seed is None else options.seed
    check_seed(seed)
    assert data.observed is not None
    if not absent and data.observed.all():
        return data
    labels = [data.labels[i] for i in data.study_index]
    variables, known = _predictors(data, table, absent, labels)
    completions = []
    rngs = imputation.generators(data.labels, seed)
    for _ in range(number):
        one = data
        if absent:
            donors = imputation.find_donors(variables, known, data.members, data.treated, rngs)
            filled = with_values_of(table, {header: donors[header] for header in absent})
            one = data.encoded_from(filled, labels)
        y = imputation.draw_outcomes(one, data.observed, rngs)
        completions.append(replace(one, y=y))
    return with_completions(completions)


def with_outcomes_drawn(data: ParticipantData, rng: np.random.Generator) -> ParticipantData:
    """One completion of data whose covariates are complete."""
    assert data.observed is not None
    return replace(data, y=imputation.draw_outcomes(data, data.observed, [rng] * data.k))


def with_completions(completions: list[ParticipantData]) -> ParticipantData:
    """The data that stand for all of these."""
    return replace(completions[0], completions=tuple(completions))


def _predictors(
    data: ParticipantData, table: pd.DataFrame, absent: dict[str, Flags], labels: list[str]
) -> tuple[dict[str, imputation.Variable], Floats]:
    """The covariates and the outcome; and what else predicts them."""
    assert data.observed is not None
    # No header is empty, so the outcome's key is its own.
    variables = {"": imputation.Variable(data.y[:, None], ~data.observed)}
    for header in data.covariate_headers:
        in_groups = not is_numeric(read_column(table, header, labels, as_groups=False)[0])
        gaps = absent.get(header, np.zeros(len(table), dtype=bool))
        variables[header] = imputation.as_variable(table[header], gaps, in_groups)
    known = np.zeros((len(table), 0))
    if (time := getattr(data, "time", None)) is not None:
        known = imputation.cumulative_hazard(time, data.y, data.members)[:, None]
    return variables, known
