"""Participant data that cannot be what was meant, and those that may not be."""

import numpy as np

from metaframe._support.wording import name_studies
from metaframe.data.row_checks import total_warnings
from metaframe.designs.participants.data import ParticipantData
from metaframe.errors import Caution, DataError, FormulaError, coded
from metaframe.formula import engine
from metaframe.formula.design import design_variables, similar_groups


def check_baselines(data: ParticipantData) -> None:
    """Refuse a model that would compare the treated of one trial with the controls of another."""
    group = data.random.group
    if data.random.intercept and data.design.own.any() and data.is_stratified:
        raise DataError(
            f"The fixed part already gives each '{group}' its own intercept, so a random one "
            f"cannot be estimated. Write (0 + {data.treatment.header} | {group}), or remove those "
            "fixed terms."
        )
    if data.regression == "Cox" or data.random.intercept or data.is_stratified:
        return
    name = group if group.isidentifier() else f"`{group}`"
    remedy = f"Add + C({name})"
    if _enters_as_number(data):
        remedy = f"'{group}' enters as a number, which gives only a trend. Write C({name})"
    raise FormulaError(
        "The trials share one baseline in this formula, so differences between trials would pass "
        f"for an effect of '{data.treatment.header}'. {remedy}, which gives each its own."
    )


def check_shared_effect(data: ParticipantData) -> None:
    """Refuse a fixed part that gives each trial an effect of its own, and so pools nothing."""
    if not data.design.own.any() or not data.interactions:
        return
    for rows in data.members:
        values, _, own = data.design.block(rows)
        treated = data.treated[rows]
        if np.ptp(treated) > 0 and (values[:, own] == treated[:, None]).all(axis=0).any():
            raise DataError(
                f"The fixed part gives each '{data.random.group}' its own effect of "
                f"'{data.treatment.header}', so their mean cannot be estimated. Remove that term; "
                "study_table() has each trial's effect."
            )


def _enters_as_number(data: ParticipantData) -> bool:
    design = data.design.packed
    return any(
        not wrapped and name in design.numeric and design.variables[name] == data.random.group
        for term in engine.term_variables(design.right, design.variables.__contains__)
        for names, wrapped in term
        for name in names
    )


def _without_main_effects(data: ParticipantData) -> list[str]:
    """Warnings of covariates that vary within trials, and act on the treated alone."""
    if len(data.structure.bases) == 1:
        return []
    right = data.modifiers.design.right
    variables = design_variables(right, data.source)
    in_both_arms = set()
    for factors in engine.term_variables(right, variables.__contains__):
        headers = {variables[name] for names, _ in factors for name in names}
        if data.treatment.header not in headers:
            in_both_arms |= headers
    return [
        f"'{header}' enters only with the treatment, so any link that it has with the outcome in "
        f"both arms will pass for an interaction. Add + {header} to the formula."
        for header in dict.fromkeys(data.modifiers.design.variables.values())
        if header not in in_both_arms and header not in data.trial_columns
    ]


@coded("doubtful-model")
def doubts_about(data: ParticipantData) -> list[str]:
    """Warnings about data that can be fitted, but may not be what was meant."""
    group = data.random.group
    doubts = [*data.design.packed.warnings, *total_warnings(data.labels)]
    doubts += similar_groups(group, data.labels)
    if _enters_as_number(data):
        doubts.append(
            f"The study column '{group}' enters the fixed part as a number, so the model has a "
            f"trend across studies. For one coefficient per study, write C({group})."
        )
    doubts += data.doubts()
    doubts += _without_main_effects(data)
    labels = np.array(data.labels, dtype=object)
    one_arm = np.array([np.ptp(data.treated[rows]) == 0 for rows in data.members])
    fits = (data.completions or [data])[0].trial_fits
    too_small = np.array([fit is None for fit in fits]) & ~one_arm
    for studies, problem in (
        (labels[one_arm], f"There is only one arm of '{data.treatment.header}'"),
        (labels[too_small], data.too_little),
    ):
        if len(studies):
            text = f"{problem} in {name_studies(studies)}, so no within-study effect can be shown."
            doubts.append(Caution(text, "no-own-effect"))
    return list(dict.fromkeys(doubts))
