"""The text columns of a forest plot, and the order of its studies."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support import wording
from metaframe._support.types import Ints
from metaframe.data.base import ModelData
from metaframe.data.dates import looks_like_dates, read_dates


def added_columns(data: ModelData, columns: Mapping[Any, Any]) -> list[tuple[str, list[str]]]:
    """Columns of the user's table as text, each under its own header or the heading given."""
    added = []
    for name, heading in columns.items():
        header, values = data.study_column(name)
        cells = [*map(_as_text, values)]
        if values.dtype.kind == "f":
            cells = [*map(wording.typeset, wording.column(values.to_numpy(float, na_value=np.nan)))]
        added.append((str(header if heading is None else heading), cells))
    return added


def study_order(data: ModelData, table: pd.DataFrame, sort: str | None) -> Ints:
    """The studies' positions in the order asked for. Ties keep their order; blanks come last."""
    if sort is None:
        return np.arange(data.k)
    reverse = sort.startswith("-") and sort not in data.source.columns
    name = sort[reverse:]
    own = {"effect": table["estimate"], "weight": -table["weight"], "study": table["study"]}
    keys = own[name] if name in own else data.study_column(name.strip("`"))[1]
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
