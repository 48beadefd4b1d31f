"""From a formula and a table to checked data, of all the rows or of those that meet conditions."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Ints
from metaframe.core.kind import data_builder
from metaframe.data.base import ModelData
from metaframe.data.columns import Study, study_labels
from metaframe.data.derivations import derived_rows
from metaframe.data.filters import RowFilter
from metaframe.data.frame import as_frame, reading_warnings
from metaframe.designs import table as _table  # noqa: F401
from metaframe.designs.clusters.sampling_errors import among_rows
from metaframe.errors import DataError, NotApplicableError, silenced, warn, with_code
from metaframe.formula.conditions import rows_meeting
from metaframe.formula.reading import Reading
from metaframe.io.inputs import note_input


def build_data(
    formula: str,
    reading: Reading,
    table: Any,
    where: Sequence[str] = (),
    whole: pd.DataFrame | None = None,
) -> Any:
    """The checked data, with their warnings given. Rows that fail `where` are never looked at.

    If `table` is part of a larger one, a condition may name any value of that `whole`.
    """
    build = data_builder(formula, reading)
    frame = as_frame(table)
    if isinstance(reading.correlation, Mapping):
        for tree in reading.correlation.values():
            if isinstance(tree, str | os.PathLike):
                note_input(tree)
    rows, filters = pick(frame, where, reading.study, whole)
    if where:
        reading = reading._replace(covariance=among_rows(reading.covariance, frame, rows))
        build, frame = data_builder(formula, reading), frame.iloc[rows]
    data = build(frame)
    warn(data.warnings)
    # The reader has given these already; they are kept for summaries and reports.
    if earlier := reading_warnings(frame):
        data = replace(data, warnings=(*with_code("reading", earlier), *data.warnings))
    data = data.filtered_by(filters) if where else data
    # Set in place, since a copy would lose what the checks have computed.
    for each in (data, data.for_counts()):
        object.__setattr__(each, "reading", reading)
    return data


def pick(
    frame: pd.DataFrame, where: Sequence[str], study: Study, whole: pd.DataFrame | None = None
) -> tuple[Ints, tuple[RowFilter, ...]]:
    """The positions of the rows that meet every condition, and a record of each condition."""
    rows, filters = np.arange(len(frame)), []
    labels = np.array(study_labels(frame, study), dtype=object) if where else rows
    for condition in where:
        met = rows_meeting(frame.iloc[rows], condition, study, frame if whole is None else whole)
        gone, rows = rows[~met], rows[met]
        filters.append(RowFilter(condition, tuple(gone.tolist()), tuple(labels[gone])))
    return rows, tuple(filters)


def subset_where(data: ModelData, condition: str) -> Any:
    """The data of the rows that meet one more condition."""
    kept, (found,) = pick(data.source, [condition], data.reading and data.reading.study)
    return _subset(data, kept, found)


def derivation_labels(data: ModelData) -> Sequence[str]:
    """The study of each row for which the derivations have a value."""
    if data.effect_rows is not None:
        return data.effect_rows.labels
    return [data.labels[i] for i in data.row_studies.tolist()] if data.derived else ()


def without_derived(data: ModelData) -> Any:
    """The data of the studies whose every value was reported."""
    whole = data.for_counts()
    if not whole.derived:
        raise NotApplicableError("No value of this model was derived, so use it as it is.")
    labels = np.array(derivation_labels(whole), dtype=object)
    derived = derived_rows(whole.derived, len(labels))
    if whole.effect_rows is None:
        # Here a row is an arm, which has no meaning without the rest of its study.
        derived = np.isin(whole.row_studies, whole.row_studies[derived])
    if derived.all():
        raise DataError("Every study has a derived value. Use where() to leave out some of them.")
    gone = (whole.effect_rows or whole).rows[derived]
    found = RowFilter("no value was derived", tuple(gone.tolist()), tuple(labels[derived]))
    return _subset(data, np.delete(np.arange(len(data.source)), gone), found)


def _subset(data: ModelData, kept: Ints, found: RowFilter) -> Any:
    earlier = sorted(row for each in data.filters for row in each.rows)
    given = np.delete(np.arange(len(data.source) + len(earlier)), earlier)
    found = found._replace(rows=tuple(given[list(found.rows)].tolist()))
    if data.reading is None:
        whole = data.for_counts()
        studies = np.flatnonzero(np.isin(whole.rows, kept))
        subset = whole.kind.subset(whole, studies) if len(studies) else "no study is left"
        if isinstance(subset, str):
            raise DataError(f"With the condition {found.condition!r}, {subset}.")
        return replace(subset, filters=(*data.filters, found), n_given=data.n_given)
    reading = data.reading._replace(
        covariance=among_rows(data.reading.covariance, data.source, kept)
    )
    with silenced():
        subset = build_data(data.formula, reading, data.source.iloc[kept])
    return replace(subset.filtered_by((*data.filters, found)), n_given=data.n_given)
