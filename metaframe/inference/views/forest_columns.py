"""The text columns of a forest plot, their totals, and the order of its studies."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Ints
from metaframe.data.base import ModelData
from metaframe.data.columns import find_column
from metaframe.data.dates import looks_like_dates, read_dates
from metaframe.data.participants import ParticipantData
from metaframe.data.studies import StudyData
from metaframe.errors import DataError

_ADDITIVE = {"e1", "n1", "t1", "e0", "n0", "t0", "events", "n", "time"}


def total_cells(data: ModelData, studies: Ints) -> list[str]:
    """Total events and participants of some studies, a cell for each of the data's columns."""
    columns = getattr(data, "effects", data).display_columns()
    if isinstance(data, ParticipantData):
        return [str(sum(int(cells[i]) for i in studies)) for cells in columns.values()]
    # Effects in one cluster may come from the same people, who would be counted twice.
    if not isinstance(data, StudyData):
        return [""] * len(columns)
    sums = {name: values[studies].sum(keepdims=True) for name, values in data.raw.items()}
    if set(sums) <= _ADDITIVE:
        return [cells[0] for cells in data.left_side.columns(sums, data.v[:1], data.scale).values()]
    sizes = [f"{sums[name][0]:.10g}" for name in ("n1", "n0", "n") if name in sums]
    return (sizes + [""] * len(columns))[: len(columns)]


def added_columns(data: ModelData, columns: Mapping[Any, Any]) -> list[tuple[str, list[str]]]:
    """Columns of the user's table as text, each under its own header or the heading given."""
    added = []
    for name, heading in columns.items():
        header, values = study_column(data, name)
        added.append((str(header if heading is None else heading), [*map(_as_text, values)]))
    return added


def study_column(data: Any, column: str) -> tuple[str, pd.Series]:
    """A column's header, and its one value for each study in use."""
    header = find_column(column, data.source)
    values = data.source[header].iloc[data.rows].reset_index(drop=True)
    if isinstance(data, StudyData):
        return header, values
    by_study = values.groupby(data.study_index)
    varying = np.flatnonzero(by_study.nunique() > 1)
    if len(varying):
        units = ("cluster", "clusters") if data.clustered else ("study", "studies")
        named = wording.listing(f"'{data.labels[i]}'" for i in varying)
        raise DataError(
            f"Column '{header}' varies within {units[len(varying) > 1]} {named}. "
            f"Use a column that has one value for each {units[0]}."
        )
    return header, by_study.first()


def study_order(data: ModelData, table: pd.DataFrame, sort: str | None) -> Ints:
    """The studies' positions in the order asked for. Ties keep their order; blanks come last."""
    if sort is None:
        return np.arange(data.k)
    reverse = sort.startswith("-") and sort not in data.source.columns
    name = sort[reverse:]
    own = {"effect": table["estimate"], "weight": -table["weight"], "study": table["study"]}
    keys = own[name] if name in own else study_column(data, name.strip("`"))[1]
    keys = keys.reset_index(drop=True)
    if pd.api.types.is_object_dtype(keys) or isinstance(keys.dtype, pd.StringDtype):
        if looks_like_dates(keys.dropna()):
            keys = pd.Series(read_dates(keys, f"Column '{name}'"))
        else:
            keys = keys.map(_natural_key, na_action="ignore")
    return keys.sort_values(ascending=not reverse, kind="stable").index.to_numpy()


def _natural_key(value: Any) -> str:
    """Text that sorts without regard to case, and with "Trial 2" before "Trial 10"."""
    return re.sub(r"(?<![\d.])\d+", lambda digits: digits[0].zfill(20), str(value).casefold())


def _as_text(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    return wording.typeset(f"{value:.7g}") if isinstance(value, float) else str(value)
