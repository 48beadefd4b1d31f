"""Decide whether a file's decimal mark is the point or the comma."""

from collections.abc import Sequence

import numpy as np

from metaframe._support.types import Flags
from metaframe.errors import DataError
from metaframe.io.cells import MARKS
from metaframe.io.columns import Column

_OTHER = {".": ",", ",": "."}


def choose_mark(columns: Sequence[Column], separator: str | None) -> str:
    """The decimal mark of these columns. A cell such as 1,234 is refused if nothing settles it."""
    columns = [column for column in columns if column.mostly_numbers]
    votes = count_votes(columns)
    leader = max(MARKS, key=votes.__getitem__)
    doubtful = [column for column in columns if _two_ways(column).any()]
    if not doubtful or (votes[leader] and not votes[_OTHER[leader]]):
        return leader
    only_points = all(not _larger_with(column, ".").any() for column in doubtful)
    if votes[leader]:
        # The file uses both marks, so each doubtful column must speak for itself.
        own = [count_votes([column]) for column in doubtful]
        plain_csv = separator == "," and leader == "." and only_points
        doubtful = [
            column
            for column, clues in zip(doubtful, own, strict=True)
            if clues[_OTHER[leader]] or not (clues[leader] or plain_csv)
        ]
        if not doubtful:
            return leader
    elif only_points and separator == ",":
        return "."
    else:
        by_size = [m for m in MARKS if any(_are_thousands(column, m) for column in doubtful)]
        if len(by_size) == 1:
            return by_size[0]
        if only_points and separator != ";":
            return "."
    raise _ambiguity(doubtful[0])


def count_votes(columns: Sequence[Column]) -> dict[str, int]:
    """For each mark, the rows' cells that are numbers only with that mark, as 0,5 or 1,234.5."""
    votes = dict.fromkeys(MARKS, 0)
    for column in columns:
        for mark in MARKS:
            only = column.numeric & np.isnan(column.readings[_OTHER[mark]])
            votes[mark] += int(column.counts[only].sum())
    return votes


def _larger_with(column: Column, mark: str) -> Flags:
    """The cells that have a thousands separator if `mark` is the decimal mark, and else not."""
    return np.abs(column.readings[mark]) > np.abs(column.readings[_OTHER[mark]])


def _two_ways(column: Column) -> Flags:
    return _larger_with(column, ".") | _larger_with(column, ",")


def _are_thousands(column: Column, mark: str) -> bool:
    """Whether the column's whole numbers dwarf the decimal reading: 1,716 beside 306 is a count."""
    grouped, numbers = _larger_with(column, mark), column.readings[mark]
    whole = np.abs(numbers[(numbers == column.readings[_OTHER[mark]]) & np.isfinite(numbers)])
    if not grouped.any() or not len(whole) or (whole != np.rint(whole)).any():
        return False
    return bool(whole.max() >= max(30, 10 * np.abs(numbers[grouped]).min() / 1000))


def _ambiguity(column: Column) -> DataError:
    at = int(np.argmax(_two_ways(column)))
    point, comma = (column.readings[mark][at] for mark in MARKS)
    return DataError(
        f"'{column.cells[at]}' in column '{column.name}' is ambiguous, and the rest of the file "
        f"does not settle it. Give the decimal mark: decimal='.' (--decimal .) reads it as "
        f"{point:.10g}, and decimal=',' (--decimal ,) as {comma:.10g}."
    )
