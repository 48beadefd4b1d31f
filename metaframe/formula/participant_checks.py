"""Warnings about participant data."""

from __future__ import annotations

import numpy as np

from metaframe._support.wording import name_studies
from metaframe.data.participants import ParticipantData
from metaframe.data.table_checks import total_warnings
from metaframe.formula import engine
from metaframe.formula.design_columns import similar_groups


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
