"""The record of a condition that picked a model's rows."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from metaframe._support.wording import count, name_studies


class RowFilter(NamedTuple):
    """A condition, and the position from 0 and the study of each row that it left out."""

    condition: str
    rows: tuple[int, ...]
    studies: tuple[str, ...]

    def describe(self) -> str:
        """The condition and what it left out."""
        if not self.rows:
            return f"{self.condition}, which every row meets"
        rows = count(len(self.rows), "row", "rows")
        return f"{self.condition}; left out {rows}, of {name_studies(self.studies)}"

    def sentence(self) -> str:
        """The same for a methods paragraph."""
        rows = count(len(self.rows), "row", "rows")
        return f"We kept the rows where {self.condition}, which left out {rows}."


def with_filters(table: pd.DataFrame, filters: Sequence[RowFilter]) -> pd.DataFrame:
    """An export's rows, with any conditions and the studies that they left out."""
    if not filters:
        return table
    gone = dict.fromkeys(study for each in filters for study in each.studies)
    conditions = "; ".join(each.condition for each in filters)
    return table.assign(rows_where=conditions, left_out="; ".join(gone))
