"""Pick the rows of a table by a condition in the formula's language."""

import re
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Flags
from metaframe._support.wording import count, listing, name_studies
from metaframe.data.columns import Study, matching_columns, study_labels
from metaframe.data.frame import as_frame, missing_word_advice, plain_column
from metaframe.data.spreadsheet_errors import refuse_spreadsheet_errors
from metaframe.errors import ArgumentTypeError, DataError, FormulaError, warn, with_code
from metaframe.formula.expressions import Expression
from metaframe.formula.misspelt import absent_values, refuse_near_misses


def pick_rows(data: Any, condition: str, study: Study = None) -> pd.DataFrame:
    """The rows where `condition` is true, such as ``"year >= 2010 & design == 'RCT'"``.

    A row that a missing value leaves undecided is left out, with a warning that names it by
    `study`. The rows keep their index.
    """
    frame = as_frame(data)
    return frame.iloc[np.flatnonzero(rows_meeting(frame, condition, study))]


def rows_meeting(
    frame: pd.DataFrame, condition: str, study: Study = None, whole: pd.DataFrame | None = None
) -> Flags:
    """Which rows `pick_rows` takes. `whole` is the table before any earlier conditions."""
    whole = frame if whole is None else whole
    if not isinstance(condition, str):
        raise ArgumentTypeError(
            f'A condition is text, such as "year >= 2010"; got {type(condition).__name__}.'
        )
    expression = _parse(condition)
    expression.names(lambda name: bool(matching_columns(name, frame)))
    try:
        headers = expression.columns(frame)
    except FormulaError as error:
        raise FormulaError(f"{error} Text goes in quotes, as in design == 'RCT'.") from None
    labels, columns = study_labels(frame, study), {}
    for name, header in headers.items():
        values = plain_column(frame[header])
        refuse_spreadsheet_errors(values, header, labels)
        columns[name] = pd.Series(values)
    try:
        result = np.asarray(expression.run(columns), dtype=np.float64)
    except DataError:
        raise
    except Exception as error:
        raise FormulaError(f"Cannot work out the condition {condition!r}: {error}.") from error
    refuse_near_misses(expression, whole)
    unknown = np.isnan(result)
    if result.shape != (len(frame),) or not np.isin(result[~unknown], (0, 1)).all():
        raise FormulaError(
            f"The condition {condition!r} must be true or false for each row, as year >= 2010 is."
        )
    if not (result == 1).any():
        seen = (f" Column '{h}' has {_values(frame[h])}." for h in dict.fromkeys(headers.values()))
        raise DataError(f"No row meets the condition {condition!r}.{''.join(seen)}")
    warn(with_code("absent-value", [each.sentence for each in absent_values(expression, whole)]))
    if unknown.any():
        rows = np.flatnonzero(unknown).tolist()
        warn(
            [
                f"Left out {count(len(rows), 'row', 'rows')} where a missing value leaves the "
                f"condition {condition!r} undecided: {name_studies(labels[row] for row in rows)}."
                f" To keep such rows, add | is.na(column) to it."
                f"{missing_word_advice(frame, headers.values())}"
            ]
        )
    return result == 1


def _parse(condition: str) -> Expression:
    try:
        return Expression.parse(condition)
    except FormulaError:
        if re.search(r"(?<![=!<>])=(?!=)", condition):
            raise FormulaError(
                f"Cannot read the condition {condition!r}. For 'is equal to', write ==."
            ) from None
        raise


def _values(column: pd.Series) -> str:
    present = column.dropna()
    if present.dtype.kind in "iuf" and len(present):
        return f"values from {present.min():g} to {present.max():g}"
    return listing(dict.fromkeys(repr(str(value)) for value in present)) or "no values"
