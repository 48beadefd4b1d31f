"""What `read_table` knows of a frame's file. It travels in the frame's attrs, as plain text."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

import pandas as pd

from metaframe._support.wording import listing

WARNINGS_KEY = "metaframe_warnings"
_ROWS_KEY = "metaframe_rows"
_WORDS_KEY = "metaframe_missing_words"
# Longer tables hold participants, who have a study to be named by.
MOST_ROWS_RECORDED = 20_000


def reading_warnings(frame: pd.DataFrame) -> tuple[str, ...]:
    """What `read_table` warned of when it read this table."""
    return tuple(frame.attrs.get(WARNINGS_KEY, ()))


def record_rows(frame: pd.DataFrame, numbers: Sequence[int]) -> None:
    """Note each row's number in the file, with a mark of its most telling cell to know it by."""
    if len(frame) > MOST_ROWS_RECORDED:
        return
    headers, best, most = frame.columns.tolist(), None, 0
    for header in (header for header in headers[:20] if headers.count(header) == 1):
        first = frame[header].array[:50]
        if (distinct := len(set(map(str, first)))) > most:
            best, most = header, distinct
        if most == len(first):
            break
    if best is not None:
        frame.attrs[_ROWS_KEY] = (best, _marks(frame[best]), " ".join(map(str, numbers)))


def file_rows(frame: pd.DataFrame) -> list[int] | None:
    """Each row's number in its file; None if it has none, or the index no longer says which."""
    if _ROWS_KEY not in frame.attrs or frame.index.dtype.kind != "i":
        return None
    header, marks, numbers = frame.attrs[_ROWS_KEY]
    positions = frame.index.tolist()
    if frame.columns.tolist().count(header) != 1 or not all(0 <= p < len(marks) for p in positions):
        return None
    if _marks(frame[header]) != "".join(marks[position] for position in positions):
        return None
    every = _split(numbers)
    return [int(every[position]) for position in positions]


# Each group of one table asks in turn.
_split = lru_cache(maxsize=1)(str.split)


def _marks(column: pd.Series) -> str:
    """One character for each cell."""
    return "".join(chr(35 + zlib.crc32(ascii(cell).encode()) % 90) for cell in column.tolist())


def record_missing_words(frame: pd.DataFrame, words: Mapping[str, Sequence[str]]) -> None:
    """Note the words that were read as gaps, in each column of text that had any."""
    if found := {header: tuple(used) for header, used in words.items() if used}:
        frame.attrs[_WORDS_KEY] = found


def missing_word_advice(frame: pd.DataFrame, headers: Iterable[str]) -> str:
    """Sentences, each after a space, that quote the cells of these columns read as gaps."""
    words = frame.attrs.get(_WORDS_KEY, {})
    found = [
        f"{listing(map(repr, words[header]))} in '{header}'"
        for header in dict.fromkeys(headers)
        if header in words
    ]
    if not found:
        return ""
    return (
        f" The file has {listing(found)}, which was read as missing. If it names a group, give "
        "read_table the words that do mean missing, as in missing_words=[] (--missing-words '')."
    )
