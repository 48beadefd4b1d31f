"""Pick the rows of a long table that a model uses."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Floats, Ints
from metaframe.data.columns import row_labels
from metaframe.data.missing import DroppedRow, complete_rows, dropped_warning
from metaframe.data.row_checks import TOTAL, left_out_totals, total_rows
from metaframe.designs.random_coefficients.data import LeftOut
from metaframe.errors import DataError
from metaframe.formula.expressions import Expression


class UsedRows(NamedTuple):
    """The positions of the rows in use and their studies' labels, and what became of the rest."""

    rows: Ints
    labels: list[str]
    n_studies_given: int
    dropped: tuple[DroppedRow, ...]
    warnings: tuple[str, ...]


def used_rows(
    frame: pd.DataFrame, labels: Sequence[str], missing: str, gaps: Iterable[Mapping[str, Flags]]
) -> UsedRows:
    """The rows that have none of these gaps, and are not labelled as totals."""
    totals = total_rows(labels)
    own_gaps = [{name: rows & ~totals for name, rows in gap.items()} for gap in gaps]
    keep, incomplete = complete_rows(frame, (), labels, missing, own_gaps)
    rows = np.flatnonzero(keep & ~totals)
    if not len(rows):
        raise DataError("Every complete row is labelled as a total. Label each study by its name.")
    sums = [LeftOut(row, labels[row], TOTAL) for row in np.flatnonzero(totals).tolist()]
    return UsedRows(
        rows,
        [labels[row] for row in rows.tolist()],
        len(set(labels) - {each.study for each in sums}),
        (*incomplete, *sums),
        (*dropped_warning(incomplete), *left_out_totals(each.study for each in sums)),
    )


def new_values(column: Expression, frame: pd.DataFrame) -> Floats:
    """The doses or cut-offs at which to predict."""
    labels = row_labels(frame)
    for header, absent in column.gaps(frame, labels).items():
        if absent.any():
            raise DataError(f"Column '{header}' of the new data has a gap. Give every row a value.")
    return column.evaluate(frame, labels)
