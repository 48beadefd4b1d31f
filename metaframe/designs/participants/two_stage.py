"""From participant data to one row per study."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe._support.wording import listing, name_studies
from metaframe.data import yardsticks
from metaframe.data.design import INTERCEPT, Design, check_full_rank, intercept_design
from metaframe.data.missing import DroppedRow
from metaframe.designs.participants import interaction_terms as products
from metaframe.designs.participants.data import ParticipantData
from metaframe.designs.participants.event_data import BinaryData
from metaframe.designs.participants.staged import StagedData
from metaframe.designs.participants.trial_fits import OwnEffect
from metaframe.errors import Caution, DataError, code_of
from metaframe.formula.design import build_design
from metaframe.formula.left_side import read_left_side
from metaframe.formula.studies import build_studies
from metaframe.formula.syntax import split_formula, split_outside_brackets

_DIFFERENCES = "effect(estimate, se=std_error, n=n)"
_RATIOS = "ratio(estimate, log_se=std_error, n=n)"
_TABLES = "odds_ratio(events_treat, n_treat, events_control, n_control)"
# A ratio per unit of a tiny unit can lie beyond the floats, though its logarithm does not.
_LARGEST_LOG = 300.0


def two_stage_data(data: ParticipantData) -> StagedData:
    """Each study's own effect, regressed on any modifiers that are the same throughout a study."""
    if "_staged" not in vars(data):
        studies = own_effects_data(data)
        if (design := _trial_level_design(data)) is not None:
            studies = with_design(studies, design)
        vars(data)["_staged"] = studies
    return vars(data)["_staged"]


def own_effects_data(data: ParticipantData) -> StagedData:
    """Each study's own effect, beside the columns that are constant within every study."""
    if "_own_effects_data" not in vars(data):
        if isinstance(data, BinaryData) and not (data.has_covariates or data.completions):
            found = _tables(data)
        else:
            found = estimates_of(data, data.own_effects)
        vars(data)["_own_effects_data"] = found
    return vars(data)["_own_effects_data"]


def estimates_of(data: ParticipantData, effects: Sequence[OwnEffect], **fields: Any) -> StagedData:
    """The model of the treatment's effect, or of some contrast of its effects, in each study."""
    if data.treatment.levels is not None:
        fields.setdefault("stated_yardstick", effect_yardstick(data))
    method = [f"We estimated the effect in each study by {regression_in_words(data)}."]
    if len(data.structure.bases) > 1:
        names = listing(data.modifiers.design.columns[j] for j in data.structure.bases[1:])
        method.append(f"Each study had its own interaction {names}.")
    return staged(data, effects, method, data.needs, **fields)


def _trial_level_design(data: ParticipantData) -> Design | None:
    """The right side, without the treatment, of the terms that only compare whole trials."""
    header = data.treatment.header
    terms = []
    for term, places in data.modifiers.design.terms.items():
        if (data.structure.base_of[list(places)] == 0).all():
            factors = split_outside_brackets(term, ":")
            terms.append(":".join(each for each in factors if each.strip("`") != header))
    if not terms:
        return None
    labels = [data.labels[i] for i in data.study_index]
    right, frame, _ = products.with_parts(" + ".join(terms), data.filled_frame, labels)
    first_rows = np.unique(data.study_index, return_index=True)[1]
    return build_design(right, frame.iloc[first_rows], data.labels)


def with_design(studies: StagedData, design: Design) -> StagedData:
    """The meta-regression on a design that has a row for every trial."""
    check_full_rank(design.take(studies.rows))
    formula = f"{studies.formula.partition('~')[0]}~ {design.right}"
    counted = studies.with_zeros
    if counted is not None:
        counted = replace(counted, design=design.take(counted.rows), formula=formula)
    return replace(studies, design=design.take(studies.rows), formula=formula, with_zeros=counted)


def design_of(names: Sequence[str], matrix: Floats) -> Design:
    """That of a constant and these other columns."""
    terms: dict[str, tuple[int, ...]] = {name: (j,) for j, name in enumerate(["1", *names])}
    right = " + ".join(names)
    return Design(right, np.c_[np.ones(len(matrix)), matrix], (INTERCEPT, *names), terms, {})


def effect_yardstick(data: ParticipantData) -> yardsticks.Yardstick:
    """That of the difference between two arms."""
    if data.scale.name == "log":
        return yardsticks.Yardstick(yardsticks.LOG_ODDS_RATIO)
    return yardsticks.of_spread(data.pooled_sd())


def regression_in_words(data: ParticipantData) -> str:
    """Such as ``Cox regression``, with the covariates."""
    words = f"{data.regression} regression"
    if data.regression == "Cox":
        words += " with Efron's rule for ties"
    if data.nesting is not None:
        words += f", with a random intercept for each {data.nesting.header} where it had several"
    if adjusted := [each for each in data.covariate_headers if each not in data.trial_columns]:
        words += f", adjusted for {listing(adjusted, most=None)}"
    return words


def table_of(data: ParticipantData, effects: Sequence[OwnEffect]) -> pd.DataFrame:
    """``estimate`` on the natural scale, and ``std_error`` on that of the analysis."""
    estimates, variances = np.array(effects).T[:2]
    if data.scale.name == "log":
        estimates = np.exp(estimates.clip(-_LARGEST_LOG, _LARGEST_LOG))
    return pd.DataFrame({"estimate": estimates, "std_error": variances**0.5})


def left_side_for(data: ParticipantData) -> str:
    """What reads the columns of `table_of`."""
    return _RATIOS if data.scale.name == "log" else _DIFFERENCES


def staged(
    data: ParticipantData,
    effects: Sequence[OwnEffect],
    method: Sequence[str],
    needs: str,
    explained: Sequence[str] = (),
    **fields: Any,
) -> StagedData:
    """The model of some coefficient in each study.

    `needs` says what a study needs to have one, and `explained` has those already warned of.
    """
    table = table_of(data, effects).assign(n=np.bincount(data.study_index))
    lacking = [data.labels[i] for i in np.flatnonzero(table["estimate"].isna())]
    if len(lacking) == data.k:
        raise DataError(
            f"No study has an effect of its own. That needs {needs}. Use fewer covariates."
        )
    sentences = list(method)
    penalised = [label for label, own in zip(data.labels, effects, strict=True) if own.penalised]
    if penalised:
        sentences.append(
            f"In {name_studies(penalised)} an estimate would be infinite, as when an arm has no "
            "events, so we used Firth's penalty there."
        )
    warnings = _of_both_stages(fields.pop("warnings", data.warnings))
    if lacking := [label for label in lacking if label not in explained]:
        text = f"Left out {name_studies(lacking)}, with no effect of its own. That needs {needs}."
        warnings.append(Caution(text, "dropped-rows"))
    estimates, variances = np.array(effects).T[:2]
    rows = np.flatnonzero(~np.isnan(estimates))
    names = ("r", "log_se", "n") if data.scale.name == "log" else ("y", "se", "n")
    raw = dict(zip(names, table.to_numpy(dtype=float)[rows].T, strict=True))
    left = left_side_for(data)
    gone = np.flatnonzero(np.isnan(estimates)).tolist()
    fields.setdefault("measure_label", data.measure_label)
    return StagedData(
        formula=f"{left} ~ 1",
        measure=left.partition("(")[0],
        scale=data.scale,
        labels=tuple(data.labels[i] for i in rows),
        n_given=data.n_given,
        source=_with_trial_columns(data, table),
        rows=rows,
        dropped=tuple(DroppedRow(i, data.labels[i], "no effect of its own") for i in gone),
        warnings=tuple(warnings),
        filters=data.filters,
        y=estimates[rows],
        v=variances[rows],
        n=raw["n"],
        raw=raw,
        corrected=np.zeros(len(rows), dtype=bool),
        design=intercept_design(len(rows)),
        participants=data,
        first_stage=tuple(sentences),
        **fields,
    )


def _tables(data: BinaryData) -> StagedData:
    """The 2×2 tables of a binary outcome."""
    names = "events_treat", "n_treat", "events_control", "n_control"
    both = (data.cells[:, 1::2] > 0).all(axis=1)
    if not both.any():
        raise DataError(f"No study has both arms of '{data.treatment.header}'. Check that column.")
    table = pd.DataFrame(np.where(np.c_[both], data.cells, np.nan), columns=names)
    warnings = _of_both_stages(data.warnings)
    if not both.all():
        lacking = name_studies(data.labels[i] for i in np.flatnonzero(~both))
        warnings.append(Caution(f"Left out {lacking}, with one arm.", "dropped-rows"))
    source = _with_trial_columns(data, table)
    parts = split_formula(f"{_TABLES} ~ 1")
    counts = source[["study", *names]]
    studies = build_studies(parts, *read_left_side(parts.left), counts, "study", "drop")
    origin: dict[str, Any] = {
        "source": source,
        "participants": data,
        "first_stage": ("We counted the events in each arm of each study.",),
        "filters": data.filters,
        "n_given": data.n_given,
        "warnings": tuple(warnings),
    }
    counted = studies.with_zeros and StagedData.of(studies.with_zeros, **origin)
    return StagedData.of(studies, with_zeros=counted, **origin)


def _of_both_stages(warnings: Sequence[str]) -> list[str]:
    """A study with no effect of its own stays in a one-stage model only."""
    return [text for text in warnings if code_of(text) != "no-own-effect"]


def _with_trial_columns(data: ParticipantData, table: pd.DataFrame) -> pd.DataFrame:
    own = {"study": data.labels, **{name: column.array for name, column in table.items()}}
    constant = {name: each for name, each in data.trial_columns.items() if name not in own}
    return pd.DataFrame(own | constant)
