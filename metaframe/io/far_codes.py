"""Notice a code such as 007 far down a column whose first rows looked like plain numbers."""

import re
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.types import Ints

# Small enough to stay in the processor's cache.
_BLOCK = 1 << 18


def has_long_code(numbers: pd.Series) -> bool:
    """Whether a number is large enough to have been a code of 16 digits."""
    values = numbers.to_numpy()
    return bool(np.fmax.reduce(values) >= 1e15 and np.isfinite(values[values >= 1e15]).any())


def has_padded_code(data: bytes, numeric: list[bool], separator: str, in_quotes: bool) -> bool:
    """Whether a cell such as 007 may be in a column that was taken as `numeric`.

    If some separators are `in_quotes`, counting them does not say which column a cell is in.
    """
    if not any(numeric):
        return False
    array = np.frombuffer(data, dtype=np.uint8)
    starts = np.concatenate(
        [
            at + _zero_led(array[at : at + _BLOCK + 2], separator)
            for at in range(0, len(data), _BLOCK)
        ]
    )
    if not len(starts):
        return False
    if in_quotes:
        return re.search(rb'[\n,;|\t][ "]*0[0-9]+[ "]*([\r\n,;|\t]|$)', data) is not None
    separators, line_ends = (np.flatnonzero(array == ord(mark)) for mark in (separator, "\n"))
    line_starts = line_ends[np.searchsorted(line_ends, starts, side="right") - 1]
    before = np.searchsorted(separators, [line_starts, starts], side="right")
    return bool(np.array(numeric).take(before[1] - before[0], mode="clip").any())


def _zero_led(array: Any, separator: str) -> Ints:
    """The positions just before a cell, or a word, that starts with 0 and another digit."""
    # In ASCII, line ends, tabs and spaces come before the quotation mark, and that before a comma.
    found = array[:-2] <= ord("," if separator == "," else '"')
    if separator in ";|":
        found |= array[:-2] == ord(separator)
    found &= array[1:-1] == ord("0")
    found &= array[2:] - ord("0") < 10
    return np.flatnonzero(found) if found.any() else np.empty(0, dtype=np.int64)
