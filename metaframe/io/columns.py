"""Give a column of cells its type, and a file its decimal mark."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Floats, Ints
from metaframe.errors import DataError
from metaframe.io import cells
from metaframe.io.cells import MARKS


class Column:
    """A column as its distinct cells, each text or a workbook's number, and a code for each row.

    `readings` has, for each decimal mark, every distinct cell as a number, or NaN if it is none.
    `missing_words`, in lower case, replace the usual ones; among numbers, those stay missing too.
    """

    def __init__(
        self,
        name: str,
        distinct: Sequence[str | float],
        codes: Ints,
        missing_words: frozenset[str] | None = None,
    ) -> None:
        self.name = name
        self.codes = codes
        self.counts = np.bincount(codes, minlength=len(distinct))
        values = np.array(distinct, dtype=object)
        is_text = np.fromiter(map(isinstance, distinct, repeat(str)), bool, len(distinct))
        self._texts = cells.trim_all(values[is_text].tolist())
        values[is_text] = self._texts
        self.cells: list[str | float] = values.tolist()
        self.readings = {}
        for mark, numbers in cells.read_numbers(self._texts).items():
            self.readings[mark] = np.empty(len(values))
            self.readings[mark][is_text] = numbers
            self.readings[mark][~is_text] = values[~is_text]
        self.numeric = ~np.isnan(self.readings["."]) | ~np.isnan(self.readings[","])
        self.missing = np.zeros(len(self.cells), dtype=bool)
        for at in np.flatnonzero(is_text & ~self.numeric).tolist():
            self.missing[at] = cells.is_missing(str(self.cells[at]))
        if missing_words is not None:
            stated = np.array(
                [_as_text(c).lower() in {"", *missing_words} for c in self.cells], bool
            )
            self.numeric &= ~stated
            only_numbers = self.numeric.any() and (self.numeric | self.missing | stated).all()
            self.missing = stated | (self.missing & only_numbers)
            for numbers in self.readings.values():
                numbers[stated] = np.nan

    @classmethod
    def of(cls, name: str, values: Any, missing_words: frozenset[str] | None = None) -> "Column":
        """The column with these cells, one for each row."""
        codes, distinct = pd.factorize(np.asarray(values, dtype=object))
        return cls(name, distinct.tolist(), codes, missing_words)

    @property
    def mostly_numbers(self) -> bool:
        """Whether at least half of the rows that have a value have a number."""
        return bool(2 * self.counts[self.numeric].sum() >= self.counts[~self.missing].sum())

    def words_taken_as_missing(self) -> list[str]:
        """Cells such as NR in a column of text, where they may be the name of a group."""
        if self.mostly_numbers:
            return []
        in_use = np.flatnonzero(self.missing & (self.counts > 0)).tolist()
        return list(dict.fromkeys(filter(None, (str(self.cells[at]) for at in in_use))))

    def as_labels(self) -> Any:
        """The cells as typed. They become numbers only if every one would print the same."""
        texts = [_as_text(cell) for cell in self.cells]
        present = [text for text, absent in zip(texts, self.missing, strict=True) if not absent]
        # A study may be called NR; among participants, whose labels repeat, it marks a gap.
        blank = np.array([not text for text in texts], dtype=bool)
        missing = blank if self.counts[~blank].max(initial=0) <= 1 else self.missing
        whole = all(t.isascii() and t.isdecimal() and not cells.is_code(t) for t in present)
        if whole and (missing == self.missing).all():
            return self._numbers(self.readings["."])
        return self._text(texts, missing)

    def as_values(self, mark: str) -> Any:
        """Numbers if every value is one, else true and false, else text."""
        numbers = self.readings[mark]
        words = {
            str(self.cells[i]).lower() for i in np.flatnonzero(np.isnan(numbers) & ~self.missing)
        }
        if not words and not cells.has_code(self._texts):
            return self._numbers(numbers)
        texts = [_as_text(cell) for cell in self.cells]
        if words and words <= {"true", "false"} and not self.numeric.any():
            truth = np.array([text.lower() == "true" for text in texts])[self.codes]
            gaps = self.missing[self.codes]
            return pd.arrays.BooleanArray(truth, gaps) if gaps.any() else truth
        if self.mostly_numbers:
            # A stray word keeps the column as text. The numbers beside it take their plain form,
            # so that only the word is refused, and 1.234 is not misread once its row is removed.
            for i in np.flatnonzero(~np.isnan(numbers)).tolist():
                if not _reads_plainly(texts[i], numbers[i]):
                    texts[i] = _as_text(float(numbers[i]))
        elif mark == ",":
            texts = cells.without_grouping(texts)
        # Beside a plus, a minus is a test result and not a gap.
        signs = np.array(["+" in words and text in ("-", "–", "−") for text in texts], dtype=bool)
        return self._text(texts, self.missing & ~signs)

    def _numbers(self, numbers: Floats) -> Any:
        in_use = np.zeros(len(numbers), dtype=bool)
        in_use[self.codes] = True
        return whole_if_possible(np.where(in_use, numbers, 0)).take(self.codes)

    def _text(self, texts: list[str], missing: Any) -> Any:
        distinct = np.array(texts, dtype=object)
        distinct[missing] = np.nan
        return pd.Series(distinct).array.take(self.codes)


def whole_if_possible(numbers: Floats) -> Any:
    """Integers if no value is missing or has a fraction; else the floats."""
    # The first few values settle it for most long columns.
    for part in (numbers[:100], numbers):
        if not -(2**53) < part.min() <= part.max() < 2**53:
            return numbers
        whole = part.astype(np.int64)
        if (whole != part).any():
            return numbers
    return whole


def _as_text(cell: str | float) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def _reads_plainly(text: str, number: float) -> bool:
    try:
        return float(text) == number
    except ValueError:
        return False


_OTHER = {".": ",", ",": "."}


def choose_mark(columns: Sequence[Column], separator: str | None) -> str:
    """The decimal mark of these columns. A cell such as 1,234 is refused if nothing settles it."""
    columns = [column for column in columns if column.mostly_numbers]
    votes = count_votes(columns)
    leader = max(MARKS, key=votes.__getitem__)
    doubtful = [column for column in columns if _two_ways(column).any()]
    if not doubtful:
        return leader
    if votes[leader] and not votes[_OTHER[leader]]:
        # A lone 1,250 among sizes such as 80 is in doubt, whatever the other columns show.
        for column in doubtful if leader == "," or separator == ";" else ():
            if not count_votes([column])[leader] and _are_thousands(column, _OTHER[leader]):
                raise _ambiguity(column)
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
        f"{point:.10g}, and decimal=',' (--decimal ,) as {comma:.10g}. If the file mixes the "
        "two marks, retype the cell."
    )
