"""From participant data to one row per study."""

from dataclasses import replace

import numpy as np
import pandas as pd

from metaframe._support.wording import name_studies
from metaframe.data.participants import ParticipantData
from metaframe.data.studies import StudyData
from metaframe.errors import Caution, DataError
from metaframe.formula.left_side import read_left_side
from metaframe.formula.studies import build_studies
from metaframe.formula.syntax import split_formula

_FORMULA = "effect(estimate, se=std_error, n=n) ~ 1"


def two_stage_data(data: ParticipantData) -> StudyData:
    """Each study's own effect, beside the columns that are constant within every study."""
    estimates, variances = data.study_effects()
    lacking = [data.labels[i] for i in np.flatnonzero(np.isnan(estimates))]
    reason = "That needs both arms, more participants than coefficients, and some variation."
    if len(lacking) == data.k:
        raise DataError(f"No study has an effect of its own. {reason} Use fewer covariates.")
    table = pd.DataFrame(
        {
            "study": data.labels,
            "estimate": estimates,
            "std_error": np.sqrt(variances),
            "n": np.bincount(data.study_index),
        }
    )
    frame = data.frame
    first_rows = np.unique(data.study_index, return_index=True)[1]
    for header, column in frame.items():
        first = column.iloc[first_rows].reset_index(drop=True)
        if header not in table and column.equals(first[data.study_index].reset_index(drop=True)):
            table[header] = first
    parts = split_formula(_FORMULA)
    studies = build_studies(parts, *read_left_side(parts.left), table, "study", "drop")
    left_out = f"Left out {name_studies(lacking)}, with no effect of its own. {reason}"
    warnings = (*data.warnings, Caution(left_out, "dropped-rows")) if lacking else data.warnings
    return replace(
        studies, measure_label=data.measure_label, warnings=warnings, filters=data.filters
    )
