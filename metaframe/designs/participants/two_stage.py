"""From participant data to one row per study."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.wording import listing, name_studies
from metaframe.core.strategy import Inference, Route
from metaframe.data import yardsticks
from metaframe.data.studies import StudyData
from metaframe.designs.participants.data import OwnEffect, ParticipantData
from metaframe.designs.participants.staged import StagedData
from metaframe.errors import Caution, DataError, code_of
from metaframe.formula.left_side import read_left_side
from metaframe.formula.studies import build_studies
from metaframe.formula.syntax import split_formula

_DIFFERENCES = "effect(estimate, se=std_error, n=n)"
_RATIOS = "ratio(estimate, log_se=std_error, n=n)"
_TABLES = "odds_ratio(events_treat, n_treat, events_control, n_control)"


def two_stage_data(data: ParticipantData) -> StagedData:
    """Each study's own effect, beside the columns that are constant within every study."""
    if "_staged" not in vars(data):
        counted = data.regression == "logistic" and not getattr(data, "has_covariates", True)
        vars(data)["_staged"] = tables_of(data) if counted else _estimates(data)
    return vars(data)["_staged"]


def _estimates(data: ParticipantData) -> StagedData:
    yardstick = None
    if data.treatment.levels is not None:
        yardstick = effect_yardstick(data)
    method = f"We estimated the effect in each study by {regression_in_words(data)}."
    return staged(data, data.own_effects, [method], data.needs, stated_yardstick=yardstick)


def effect_yardstick(data: ParticipantData) -> yardsticks.Yardstick:
    """That of the difference between two arms."""
    if data.scale.name == "log":
        return yardsticks.Yardstick(yardsticks.LOG_ODDS_RATIO)
    return yardsticks.of_spread(data.pooled_sd())


def regression_in_words(data: ParticipantData) -> str:
    """Such as ``Cox regression``, with the covariates."""
    ties = " with Efron's rule for ties" * (data.regression == "Cox")
    others = (h for h in data.design.variables.values() if h != data.treatment.header)
    covariates = listing(dict.fromkeys(h for h in others if h != data.random.group), most=None)
    return f"{data.regression} regression{ties}" + f", adjusted for {covariates}" * bool(covariates)


def table_of(data: ParticipantData, effects: Sequence[OwnEffect]) -> pd.DataFrame:
    """``estimate`` on the natural scale, and ``std_error`` on that of the analysis."""
    estimates, variances, _ = np.array(effects).T
    return pd.DataFrame({"estimate": data.scale.to_natural(estimates), "std_error": variances**0.5})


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
    penalised = [label for label, own in zip(data.labels, effects, strict=True) if own.penalised]
    firth = (
        f"In {name_studies(penalised)} an estimate would be infinite, as when an arm has no "
        "events, so we used Firth's penalty there."
    )
    studies = _build(data, table, left_side_for(data))
    lacking = [label for label in lacking if label not in explained]
    left_out = f"Left out {name_studies(lacking)}, with no effect of its own. That needs {needs}."
    fields = {"measure_label": data.measure_label, "warnings": data.warnings} | fields
    own = (Caution(left_out, "dropped-rows"),) * bool(lacking)
    fields["warnings"] = (*_of_both_stages(fields["warnings"]), *own)
    stage = (*method, *[firth] * bool(penalised))
    return StagedData.of(
        studies, participants=data, first_stage=stage, filters=data.filters, **fields
    )


def tables_of(data: Any) -> StagedData:
    """The 2×2 tables of a binary outcome."""
    names = "events_treat", "n_treat", "events_control", "n_control"
    both = (data.cells[:, 1::2] > 0).all(axis=1)
    if not both.any():
        raise DataError(f"No study has both arms of '{data.treatment.header}'. Check that column.")
    table = pd.DataFrame(np.where(both[:, None], data.cells, np.nan), columns=names)
    lacking = name_studies(data.labels[i] for i in np.flatnonzero(~both))
    left_out = (Caution(f"Left out {lacking}, with one arm.", "dropped-rows"),) * (not both.all())
    return StagedData.of(
        _build(data, table, _TABLES),
        participants=data,
        first_stage=("We counted the events in each arm of each study.",),
        filters=data.filters,
        warnings=(*_of_both_stages(data.warnings), *left_out),
    )


def _of_both_stages(warnings: Sequence[str]) -> list[str]:
    """A study with no effect of its own stays in a one-stage model only."""
    return [text for text in warnings if code_of(text) != "no-own-effect"]


def _build(data: ParticipantData, table: pd.DataFrame, left: str) -> StudyData:
    table.insert(0, "study", data.labels)
    first_rows = np.unique(data.study_index, return_index=True)[1]
    for header, column in data.frame.items():
        first = column.iloc[first_rows].reset_index(drop=True)
        if header not in table and column.equals(first[data.study_index].reset_index(drop=True)):
            table[header] = first
    parts = split_formula(f"{left} ~ 1")
    return build_studies(parts, *read_left_side(parts.left), table, "study", "drop")


def second_stage_obstacle(strategy: Inference, data: ParticipantData) -> str | None:
    """Why a strategy does not apply to the studies' own effects."""
    try:
        return strategy.obstacle(two_stage_data(data))
    except DataError as error:
        return str(error).rstrip(".")


def _fit_second_stage(strategy: Inference, data: ParticipantData, level: float) -> Any:
    # The target keeps its name, so that the fit can stand beside one-stage ones.
    return strategy.fit(replace(two_stage_data(data), term=data.targets[0].name), level)


# For a strategy that takes participants only through their studies' own effects.
IN_TWO_STAGES = Route(_fit_second_stage, second_stage_obstacle)
