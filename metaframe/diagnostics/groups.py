"""Split a model's studies into groups, and fit each."""

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.parallel import with_progress
from metaframe._support.types import Ints
from metaframe.core.fit import Fit
from metaframe.core.hooks import Limits, TargetTest
from metaframe.core.moderators import how_to_add
from metaframe.core.strategy import Inference, run
from metaframe.core.target_fit import TargetsFit
from metaframe.data.base import ModelData
from metaframe.data.columns import matching_columns
from metaframe.data.frame import missing_word_advice, plain_column
from metaframe.data.spreadsheet_errors import refuse_spreadsheet_errors
from metaframe.data.targets import Target
from metaframe.designs.advice import recommend
from metaframe.designs.shared_labels import by_label
from metaframe.diagnostics import subsets
from metaframe.errors import DataError
from metaframe.formula.design import read_column


def find_groups(data: ModelData, column: str) -> tuple[str, dict[str, Ints], list[str]]:
    """The column's header, the positions of each group's studies, and any warnings."""
    try:
        header, values = data.study_column(column)
    except DataError:
        if not matching_columns(column, data.source):
            raise
        raise DataError(
            f"Column '{column}' varies within {data.unit[1]}, so its groups are not independent. "
            f"{how_to_add(data, column)}, and use means({column!r}) and anova()."
        ) from None
    refuse_spreadsheet_errors(plain_column(values), header, data.labels)
    blank = np.array([isinstance(value, str) and not value.strip() for value in values])
    absent = values.isna().to_numpy() | blank
    present, members = np.flatnonzero(~absent), {}
    cautions: list[str] = []
    if len(present):
        frame = values.iloc[present].to_frame(header)
        groups, cautions = read_column(frame, header, (), as_groups=True)
        by_group = pd.Series(present).groupby(pd.Series(groups), observed=True)
        members = {str(name): studies.to_numpy() for name, studies in by_group}
    if len(members) < 2:
        raise DataError(
            f"Column '{header}' gives {wording.count(len(members), 'group', 'groups')} among the "
            "studies in use. Choose a column with at least 2."
            + missing_word_advice(data.source, [header])
        )
    if absent.any():
        named = wording.name_studies(data.labels[i] for i in np.flatnonzero(absent))
        cautions.append(
            f"Column '{header}' has no value for {named}, left out of the groups and of the test "
            "for differences but kept in the overall result. Fill in the group to include it."
            + missing_word_advice(data.source, [header])
        )
    return header, members, cautions


def fit_overall(inference: Inference, data: ModelData, level: float) -> Fit:
    """The fit of all the studies. Its rows are the model's, so one study may be in two groups."""
    fit = run(inference, data, level)
    if data.as_studies is not None and fit.data.as_studies is None:
        return _ByRow(fit)
    return fit


class _ByRow(TargetsFit):
    """A fit that took the rows of one label as a cluster, shown with those rows apart."""

    def __init__(self, fit: Fit) -> None:
        super().__init__(by_label(fit.inference), fit.data.effect_rows, fit.level)
        self._fit = fit
        self.asked = fit.asked
        self.title = fit.title
        self.method_name = fit.method_name
        self.estimand = fit.estimand
        self.guarantee = fit.guarantee
        self.assumption = fit.assumption
        self.tau2 = fit.tau2

    @property
    def references(self) -> tuple[str, ...]:
        return self._fit.references

    def target_test(self, target: Target) -> TargetTest:
        return self._fit.test_of(target)

    def prediction_rule(self, target: Target) -> tuple[Fit, Limits] | None:
        return self._fit.prediction_rule(target)

    def notes(self) -> list[str]:
        return self._fit.notes()

    def cautions(self, level: float) -> list[str]:
        return self._fit.cautions(level)


def fit_groups(overall: Fit, data: ModelData, members: dict[str, Ints]) -> dict[str, Fit | str]:
    """Each group's fit, made as the overall one was; or the reason why it has none."""
    if not overall.is_recommended:
        return fit_each(overall.inference, data, members, overall.level, overall.uses_counts)
    results: dict[str, Fit | str] = {}
    for name, studies in with_progress(members.items(), len(members), "Groups"):
        if data is overall.data:
            results[name] = subsets.refit_whole(overall, studies)
        else:
            results[name] = subsets.fit_subset(overall.asked, data, studies, overall.level)
        if isinstance(results[name], str) and len(studies) == 1:
            results[name] = subsets.alone(data, studies, overall.level) or results[name]
    return results


def fit_each(
    inference: Inference,
    data: ModelData,
    members: dict[str, Ints],
    level: float,
    counted: bool = False,
) -> dict[str, Fit | str]:
    """Each group's fit by one strategy. A lone study that it cannot take stands for its group.

    If the strategy has `counted` raw events, a lone study keeps its raw counts too.
    """
    results: dict[str, Fit | str] = {}
    for name, studies in with_progress(members.items(), len(members), "Groups"):
        found: Fit | str | None = None
        if len(studies) == 1 and data.has_one_target and not _fits_one(inference, data, studies):
            if counted:
                exact = recommend(data.take(studies), estimand="common").strategy
                found = subsets.fit_subset(exact, data, studies, level)
            else:
                found = subsets.alone(data, studies, level)
        results[name] = found or subsets.fit_subset(inference, data, studies, level)
    return results


def _fits_one(inference: Inference, data: ModelData, study: Ints) -> bool:
    return data.effect_rows is not None and inference.obstacle(data.take(study)) is None
