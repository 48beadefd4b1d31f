"""Whether our arithmetic gives back everything that a file stores for an analysis."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metaframe._support import wording
from metaframe._support.types import Floats
from metaframe.numerics.joint_tests import ModeratorTest
from metaframe.workflows.reviews import stored
from metaframe.workflows.reviews.analysis import Analysis
from metaframe.workflows.reviews.forms import columns_of


def contradictions(analysis: Analysis) -> list[str]:
    """The warning for a stored p-value on the other side of α than its own interval."""
    found = []
    for part in (analysis, *analysis.subgroups.values()):
        if (total := part.published) is None or math.isnan(total.p_value):
            continue
        null, alpha = part._form.scale.null or 0.0, 1 - part.level
        excludes = not total.conf_low <= null <= total.conf_high
        if excludes != (total.p_value < alpha) and abs(total.p_value - alpha) > 0.02 * alpha:
            found.append(
                f"The stored p-value of {part.id}, {wording.p_value(total.p_value)}, contradicts "
                f"its stored interval, {_text((total.estimate, total.conf_low, total.conf_high))}. "
                "RevMan can store Wald's test beside Hartung and Knapp's interval: go by the "
                "interval."
            )
    return found


class Agreement(NamedTuple):
    """The kinds of stored result that were compared, and a warning for each that differs."""

    compared: list[str]
    differences: list[str]

    @property
    def reproduced(self) -> bool | None:
        """None if the file stores nothing to compare with."""
        return not self.differences if self.compared else None


def weights_of(analysis: Analysis) -> Floats:
    """Each row's weight in percent, as RevMan shows it."""
    totals = stored.pooled_rows(analysis._outcome.rows, analysis.totals)
    form = analysis._settings.form
    return stored.study_weights(form, analysis._effects, analysis.inference, totals)


def agreement(
    analysis: Analysis,
    totals: Sequence[tuple[Analysis, Sequence[float]]] = (),
    subgroup_test: ModeratorTest | None = None,
) -> Agreement:
    """Compare the studies' results and weights, these totals and the test with the stored ones."""
    settings, rows, effects = analysis._settings, analysis._outcome.rows, analysis._effects
    columns, found = columns_of(rows), Agreement([], [])
    if (present := stored.has_result(columns)).any():
        found.compared.append("study results")
        same = stored.agreeing_results(settings.form, effects, settings.study_level, columns)
        if len(odd := np.flatnonzero(~same.all(axis=0) & (present | effects.estimable))):
            named = wording.name_studies(rows[i].study for i in odd)
            found.differences.append(f"The data do not give the stored result of {named}.")
    if analysis.totals != "none" and np.nan_to_num(columns["weight"]).any():
        found.compared.append("weights")
        weights = weights_of(analysis)
        gap = stored.weight_gap(weights, columns)
        if gap > stored.WEIGHT_TOLERANCE:
            total = np.nansum(columns["weight"])
            short = f" They add to {total:.4g}%, so rows may be missing from the file."
            found.differences.append(
                f"The stored weights differ from ours by up to {gap:.2g} percentage points."
                + short * bool(total < weights.sum() - 0.01)
            )
    for part, ours in totals:
        if part.published is not None:
            found.compared.append("total" if part is analysis else "subtotals")
            theirs = part.published.estimate, part.published.conf_low, part.published.conf_high
            if not stored.agree(ours, theirs).all():
                found.differences.append(
                    f"The stored total of {part.id} is {_text(theirs)}, but its rows give "
                    f"{_text(ours)}. Rows may be missing, or changed since RevMan computed it."
                )
    # RevMan stores 0 where it made no test.
    stored_q = analysis._outcome.published.subgroup_q if analysis._outcome.published else 0
    if subgroup_test is not None and stored_q > 0:
        found.compared.append("subgroup test")
        if not stored.agree(subgroup_test.statistic, stored_q):
            found.differences.append(
                f"The stored test for subgroup differences has χ² = {stored_q:.6g}, but the "
                f"subtotals give {subgroup_test.statistic:.6g}."
            )
    return Agreement(list(dict.fromkeys(found.compared)), found.differences)


def _text(total: Sequence[float]) -> str:
    return "none" if math.isnan(total[0]) else "{:.6g} [{:.6g}, {:.6g}]".format(*total)
