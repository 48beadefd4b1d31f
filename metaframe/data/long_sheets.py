"""Sheets with several rows for a study, which often name it on its first row only."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Ints
from metaframe._support.wording import listing, name_studies
from metaframe.data.columns import Study, find_column, label_headers, row_labels
from metaframe.data.frame import missing_values, missing_word_advice
from metaframe.errors import DataError


def named_on_every_row(frame: pd.DataFrame, study: Study, also: Sequence[str] = ()) -> pd.DataFrame:
    """The table with each study's name on all its rows, as if merged cells had been filled.

    A blank takes the name above it only if the sheet is written in that way throughout, and its
    rows are still in order. Any other row with no study is refused.

    Parameters
    ----------
    frame : pandas.DataFrame
    study : str, list of str or None
        As for `MetaModel`.
    also : sequence of str
        The headers of columns that describe whole studies. One that has values only on the rows
        that name a study is filled too.
    """
    headers = [find_column(name, frame) for name in label_headers(frame.columns.tolist(), study)]
    blanks = [_blank(frame[header]) for header in headers]
    if not any(blank.any() for blank in blanks):
        return frame
    filled = frame.copy()
    starts = _breaks(frame)
    unnamed = np.ones(len(frame), dtype=bool)
    for header, blank in zip(headers, blanks, strict=True):
        if _named_once(frame[header], blank, starts):
            starts = starts | ~blank
            filled[header] = frame[header].array.take(_first_rows(starts))
            blank = blank[_first_rows(starts)]
        else:
            starts = starts | _changes(frame[header])
        unnamed &= blank
    if unnamed.any():
        rows = np.array(row_labels(frame), dtype=object)[unnamed]
        raise DataError(
            f"There is no value in {listing(map(repr, headers))} for {listing(map(repr, rows))}. "
            "Name the study on every row; or on its first row only, with its other rows straight "
            f"below it.{missing_word_advice(frame, headers)}"
        )
    for header in also:
        if (starts | _blank(frame[header])).all():
            filled[header] = frame[header].array.take(_first_rows(starts))
    return filled


def refuse_long_sheet(frame: pd.DataFrame, study: Study) -> None:
    """Where each row must be a study, refuse a sheet that seems to name each study once."""
    headers = label_headers(frame.columns.tolist(), study)
    if len(headers) != 1:
        return
    blank = _blank(frame[headers[0]])
    continued = np.flatnonzero(~blank[:-1] & blank[1:])
    if len(continued) > 1 and not blank[0]:
        name = headers[0] if headers[0].isidentifier() else f"`{headers[0]}`"
        raise DataError(
            f"The rows below {name_studies(map(str, frame[headers[0]].iloc[continued]))} have no "
            f"value in '{headers[0]}', as with merged cells. If they are more effects from the "
            f"study above, add + (1 | {name}) to the formula. If they are other studies, name them."
        )


def _blank(column: pd.Series) -> Flags:
    if column.dtype.kind != "O":
        return missing_values(column)
    codes, distinct = pd.factorize(column)
    return np.array([*(not str(value).strip() for value in distinct), True])[codes]


def _breaks(frame: pd.DataFrame) -> Flags:
    """The rows that did not stand straight below the one before, as far as the index shows."""
    breaks = np.zeros(len(frame), dtype=bool)
    breaks[0] = True
    if frame.index.dtype.kind == "i":
        breaks[1:] = np.diff(frame.index.to_numpy()) != 1
    return breaks


def _changes(column: pd.Series) -> Flags:
    return np.diff(pd.factorize(column)[0], prepend=-2) != 0


def _named_once(column: pd.Series, blank: Flags, starts: Flags) -> bool:
    """Whether there are blanks, and no name is repeated on the row below it."""
    repeated = ~_changes(column) & ~blank & ~starts
    return bool(blank.any() and not repeated.any())


def _first_rows(starts: Flags) -> Ints:
    return np.flatnonzero(starts)[starts.cumsum() - 1]
