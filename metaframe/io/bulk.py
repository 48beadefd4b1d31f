"""Read a long, regular file at the speed of pandas' own parser.

Whatever is out of the ordinary returns None, and the file is then read cell by cell.
"""

import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.parallel import map_chunks
from metaframe._support.types import Ints
from metaframe.data.frame import MOST_ROWS_RECORDED
from metaframe.io import cells, table
from metaframe.io.columns import Column, choose_mark, count_votes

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


CHUNK_BYTES = 1 << 22
_CASES = (str.lower, str.upper, str.title)
_MISSING = sorted({case(word) for word in cells.MISSING for case in _CASES} | {"NaN"})
# Stands for the decimal mark while none is known, so that a number with either one fails.
_NO_MARK = "\x01"
_FILLER = "\x02"
# The kinds of column, as the dtypes that pandas is asked for.
_NUMBERS, _IDENTIFIERS, _GROUPS = "float64", "str", "category"


def read_regular(
    data: bytes,
    start: int,
    lines: range,
    names: list[str],
    head: Sequence[Sequence[str]],
    settings: table.Settings,
) -> pd.DataFrame | None:
    """The table from byte `start` on, given its first rows; None unless every row is complete.

    `lines` are the numbers of its lines in the file.
    """
    separator = settings.separator or ","
    head = [row for row in head if len(row) > 1]
    widths = {len(row) for row in head}
    if len(widths) != 1 or min(widths) < len(names) or separator not in "\t;,|":
        return None
    padded = names + [""] * (min(widths) - len(names))
    samples = [
        Column.of(name, column, settings.missing_words)
        for name, column in zip(padded, zip(*head, strict=True), strict=True)
    ]
    values = table.value_columns(samples, settings)
    votes = count_votes([sample for sample in values if sample.mostly_numbers])
    usual = _NO_MARK if separator == ";" else "."
    mark = settings.decimal or max([usual, *cells.MARKS], key=lambda m: votes.get(m, 0))
    # pandas is told only of the usual words for a missing value.
    quick = values if settings.missing_words is None else []
    kinds = [_kind(sample, mark) if sample in quick else _GROUPS for sample in samples]

    def parse(first: int, last: int) -> list[Any] | None:
        begin, end = (data.find(b"\n", start + at - 1) + 1 or len(data) for at in (first, last))
        return _parse(memoryview(data)[begin:end], kinds, separator, mark)

    parsed = map_chunks(parse, len(data) - start, CHUNK_BYTES, "reading")
    chunks = [chunk for chunk in parsed if chunk is not None]
    if len(chunks) < len(parsed):
        return None
    columns: list[Any] = []
    for position, pieces in enumerate(zip(*chunks, strict=True)):
        if kinds[position] == _GROUPS:
            samples[position] = _joined(padded[position], pieces, settings)
            columns.append(samples[position])
        else:
            columns.append(pd.concat(pieces, ignore_index=True))
    if any(not isinstance(c, Column) or any(c.cells) for c in columns[len(names) :]):
        return None
    final = settings.decimal or choose_mark(table.value_columns(samples, settings), separator)
    if mark not in (final, _NO_MARK):
        return None
    n_rows = len(columns[0].codes if isinstance(columns[0], Column) else columns[0])
    numbered = n_rows == len(lines) <= MOST_ROWS_RECORDED
    return table.assemble(padded, columns, final, settings, lines if numbered else None)


def count_byte(data: bytes, character: str) -> int:
    """What ``bytes.count`` gives, several times sooner."""
    array, step = np.frombuffer(data, dtype=np.uint8), 1 << 18
    blocks = (array[at : at + step] for at in range(0, len(array), step))
    return sum(int(np.count_nonzero(block == ord(character))) for block in blocks)


def _kind(sample: Column, mark: str) -> str:
    """How to parse a column. Where values repeat, each distinct one can be given full attention."""
    plain = re.compile(rf"[+-]?\d*({re.escape(mark)}\d*)?([eE][+-]?\d+)?", re.ASCII)
    texts = [str(cell) for cell in sample.cells if cell not in _MISSING]
    varied = 4 * len(texts) > len(sample.codes)
    if varied and (not sample.numeric.any() or all(map(cells.is_code, texts))):
        return _IDENTIFIERS
    if all(plain.fullmatch(text) and not cells.is_code(text) for text in texts):
        return _NUMBERS if varied or any(mark in text for text in texts) else _GROUPS
    return _GROUPS


def _parse(rows: memoryview, kinds: list[str], separator: str, mark: str) -> list[Any] | None:
    """Each column of some whole lines: a series, or for groups the distinct texts and codes."""
    # A first row of our own fixes the width, and its filler keeps pandas from converting labels.
    first = separator.join("0" if kind == _NUMBERS else _FILLER for kind in kinds)
    data = b"".join([first.encode(), b"\n", rows])
    if _defeats_pandas(data):
        return None
    try:
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=separator,
            decimal=mark,
            header=None,
            # Text that pandas infers goes straight into Arrow; text asked for does not.
            dtype={i: kind for i, kind in enumerate(kinds) if kind != _IDENTIFIERS},
            na_values={i: [] if kind == _GROUPS else _MISSING for i, kind in enumerate(kinds)},
            keep_default_na=False,
            # This slows pandas, and matters only before a quotation mark or a missing value.
            skipinitialspace=b'"' in data or f"{separator} ".encode() in data[:4096],
            # In its own chunks, pandas lets a long row pass if it is the first of one.
            low_memory=False,
        )
    except (ValueError, TypeError):
        return None
    columns: list[Any] = []
    # pandas fills short rows silently, so every separator must be accounted for.
    expected = len(frame) * (len(kinds) - 1)
    for (_, series), kind in zip(frame.items(), kinds, strict=True):
        if kind == _NUMBERS and has_long_code(series):
            return None
        if kind != _GROUPS:
            columns.append((_trimmed(series, data) if kind == _IDENTIFIERS else series).iloc[1:])
            continue
        texts, codes = series.array.categories.tolist(), series.array.codes[1:]
        joined = "".join(texts)
        if "\n" in joined or codes.min(initial=0) < 0:
            return None
        if separator in joined:
            expected += np.array([text.count(separator) for text in texts])[codes].sum()
        columns.append((["" if text == _FILLER else text for text in texts], codes))
    if expected != count_byte(data, separator):
        return None
    in_quotes = expected > len(frame) * (len(kinds) - 1)
    numeric = [kind == _NUMBERS for kind in kinds]
    return None if has_padded_code(data, numeric, separator, in_quotes) else columns


def _trimmed(texts: pd.Series, data: bytes) -> pd.Series:
    if data.isascii() or texts.str.cat().isascii():
        trimmed = texts.str.strip()
    else:
        trimmed = texts.map(cells.trim, na_action="ignore")
    return texts if trimmed.equals(texts) else trimmed.mask(trimmed.isin(_MISSING))


def _defeats_pandas(data: bytes) -> bool:
    """Whether there is a lone carriage return, or a number whose leading zeros cost it digits."""
    if b"\r" in data:
        array = np.frombuffer(data, dtype=np.uint8)
        if ((array[:-1] == ord("\r")) & (array[1:] != ord("\n"))).any():
            return True
    fours = np.frombuffer(data, dtype=np.uint32, count=len(data) // 4)
    # Seven zeros in a row cover a block of four, and reach well into one of its neighbours.
    at, zeros = np.flatnonzero(fours == int.from_bytes(b"0000")), b"0" * 7
    around = fours.take(at[:, None] + np.arange(-1, 2), mode="clip").tobytes()
    return zeros in around and re.search(rb"0[.,]0{7,}[1-9]", data) is not None


def _joined(
    name: str, pieces: Sequence[tuple[list[str], Ints]], settings: table.Settings
) -> Column:
    positions: dict[str, int] = {}
    codes = [
        np.array([positions.setdefault(text, len(positions)) for text in texts]).take(local)
        for texts, local in pieces
    ]
    return Column(name, list(positions), np.concatenate(codes), settings.missing_words)
