"""Drop or refuse incomplete rows, by name."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from metaframe._support.types import Flags
from metaframe._support.wording import count, listing
from metaframe.data.frame import missing_values, missing_word_advice
from metaframe.errors import DataError, coded

_MOST_NAMED = 5


@dataclass(frozen=True)
class DroppedRow:
    """A row left out of the analysis: its position from 0, its study, and why.

    `advice` quotes the file's cells, if a word there that was read as missing may be a group.
    """

    row: int
    study: str
    reason: str
    advice: str = field(default="", repr=False, compare=False)


class Lack(str):
    """What a row lacks, where that is no one column."""


def _reason(names: Sequence[str]) -> str:
    columns = listing(f"'{name}'" for name in names if not isinstance(name, Lack))
    others = [name for name in names if isinstance(name, Lack)]
    return "; ".join([f"no value in {columns}"] * bool(columns) + others)


def complete_rows(
    frame: pd.DataFrame,
    columns: Iterable[str],
    labels: Sequence[str],
    missing: str,
    others: Iterable[Mapping[str, Flags]] = (),
) -> tuple[Flags, tuple[DroppedRow, ...]]:
    """Which rows have a value in every one of `columns`, and a record of those that do not.

    `others` has, by header, the rows that are incomplete for some expression.
    """
    absent: dict[str, Flags] = {}
    for found in (*others, {column: missing_values(frame[column]) for column in columns}):
        absent |= {header: rows | absent.get(header, False) for header, rows in found.items()}
    keep = np.ones(len(frame), dtype=bool)
    for gaps in absent.values():
        keep &= ~gaps
    if keep.all():
        return keep, ()
    advice = missing_word_advice(frame, (name for name, gaps in absent.items() if gaps.any()))
    dropped = tuple(
        DroppedRow(
            row,
            labels[row],
            _reason([name for name, gaps in absent.items() if gaps[row]]),
            advice,
        )
        for row in np.flatnonzero(~keep).tolist()
    )
    if missing == "raise":
        raise DataError(
            f"Incomplete rows: {_describe(dropped)}. Fill them in, or pass missing='drop'.{advice}"
        )
    if not keep.any():
        raise DataError(
            f"No row is complete: {_describe(dropped)}. Fill in the missing values.{advice}"
        )
    return keep, dropped


@coded("dropped-rows")
def dropped_warning(dropped: Sequence[DroppedRow]) -> list[str]:
    """The one warning that names the dropped rows, if there are any."""
    if not dropped:
        return []
    return [
        f"Dropped {count(len(dropped), 'incomplete row', 'incomplete rows')}: "
        f"{_describe(dropped)}. Fill in the values to keep them.{dropped[0].advice}"
    ]


def _describe(dropped: Sequence[DroppedRow]) -> str:
    rows: dict[tuple[str, str], int] = {}
    for entry in dropped:
        rows[entry.study, entry.reason] = rows.get((entry.study, entry.reason), 0) + 1
    return listing(
        (
            f"study '{study}' ({f'{n:,} rows with ' if n > 1 else ''}{reason})"
            for (study, reason), n in rows.items()
        ),
        most=_MOST_NAMED,
    )
