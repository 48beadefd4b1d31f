"""Set our results beside those that a file stores for its studies."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from metaframe._support.types import Flags, Floats
from metaframe.core.normal import critical_value
from metaframe.io.revman.records import StudyRow
from metaframe.methods.revman.pooling import StudyEffects, pool
from metaframe.methods.revman.strategy import RevMan
from metaframe.workflows.reviews.forms import FORMS, Columns

# In percentage points.
WEIGHT_TOLERANCE = 1e-4


def agree(ours: Any, stored: Any) -> Flags:
    """Whether numbers are the same, as far as a data package's six decimals can show."""
    with np.errstate(invalid="ignore"):
        return np.abs(np.subtract(ours, stored)) <= 1e-6 + 1e-6 * np.abs(stored)


def has_result(columns: Columns) -> Flags:
    """The rows for which a result is stored."""
    return columns["conf_low"] < columns["conf_high"]


def study_results(form: str, effects: StudyEffects, level: float) -> Floats:
    """The studies' estimates, lower limits and upper limits, on the natural scale."""
    margin = critical_value(level, math.inf) * np.sqrt(effects.v)
    return FORMS[form].scale.to_natural(effects.y + np.outer([0, -1, 1], margin))


def agreeing_results(form: str, effects: StudyEffects, level: float, columns: Columns) -> Flags:
    """Whether each row's estimate, lower limit and upper limit are as stored."""
    stored = [columns[name] for name in ("estimate", "conf_low", "conf_high")]
    return agree(study_results(form, effects, level), stored) & has_result(columns)


def pooled_rows(rows: Sequence[StudyRow], totals: str) -> list[Flags]:
    """The rows of each total whose weights add to 100."""
    if totals == "overall":
        return [np.array([row.in_overall for row in rows], dtype=bool)]
    groups = np.array([row.subgroup * row.in_subgroup for row in rows])
    return [groups == group for group in set(groups.tolist()) - {0}] * (totals == "subgroups")


def study_weights(
    form: str, effects: StudyEffects, inference: RevMan, totals: Sequence[Flags]
) -> Floats:
    """Each row's weight in its total, in percent."""
    weights, tau2_by = np.zeros(len(effects.y)), inference.tau2 if inference.random else None
    for members in totals:
        if (members & effects.estimable).any():
            own = pool(effects.take(members), FORMS[form].measure, inference.method, tau2_by)
            weights[members] = 100 * own.weights / own.weights.sum()
    return weights


def weight_gap(weights: Floats, columns: Columns) -> float:
    """The largest difference from a stored weight."""
    return float(np.abs(weights - np.nan_to_num(columns["weight"])).max(initial=0.0))
