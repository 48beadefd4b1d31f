"""Read a long, regular file at the speed of pandas' own parser.

Whatever is out of the ordinary returns None, and the file is then read cell by cell.
"""

import io
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from metaframe._typing import Floats
from metaframe.io import cells, table
from metaframe.io.columns import Column
from metaframe.io.decimal_mark import choose_mark, count_votes

_MISSING = sorted({case(word) for word in cells.MISSING for case in (str, str.upper)} | {"NaN"})
# Stands for the decimal mark while none is known, so that a number with either one fails.
_NO_MARK = "\x01"


def read_regular(
    body: str, names: list[str], head: Sequence[Sequence[str]], settings: table.Settings
) -> pd.DataFrame | None:
    """The table below the header, given its first rows; None unless every row is complete."""
    separator = settings.separator or ","
    head = [row for row in head if len(row) > 1]
    widths = {len(row) for row in head}
    if len(widths) != 1 or min(widths) < len(names) or not separator.isascii():
        return None
    padded = names + [""] * (min(widths) - len(names))
    samples = list(map(Column.of, padded, zip(*head, strict=True)))
    values = table.value_columns(samples, settings)
    votes = count_votes([sample for sample in values if sample.mostly_numbers])
    mark = settings.decimal or max([_NO_MARK, *cells.MARKS], key=lambda m: votes.get(m, 0))
    direct = [sample in values and _is_measurement(sample, mark) for sample in samples]
    parsed = _parse(body.encode(), direct, separator, mark)
    if parsed is None:
        return None
    columns: list[Column | Floats] = []
    for position, (_, series) in enumerate(parsed.items()):
        if direct[position]:
            columns.append(series.to_numpy())
        else:
            codes = series.cat.codes.to_numpy()
            samples[position] = Column(padded[position], series.cat.categories.tolist(), codes)
            columns.append(samples[position])
    if any(not isinstance(c, Column) or any(c.cells) for c in columns[len(names) :]):
        return None
    final = settings.decimal or choose_mark(table.value_columns(samples, settings), separator)
    if mark not in (final, _NO_MARK):
        return None
    return table.assemble(padded, columns, final, settings)


def _is_measurement(sample: Column, mark: str) -> bool:
    """Whether to parse straight to floats. A few whole numbers may be codes, and are as quick."""
    plain = re.compile(rf"[+-]?\d*({re.escape(mark)}\d*)?([eE][+-]?\d+)?", re.ASCII)
    texts = [str(cell) for cell in sample.cells if cell not in _MISSING]
    if not all(plain.fullmatch(text) and not cells.is_code(text) for text in texts):
        return False
    return any(mark in text for text in texts) or 4 * len(texts) > len(sample.codes)


def _parse(data: bytes, direct: list[bool], separator: str, mark: str) -> pd.DataFrame | None:
    # pandas counts leading zeros among the 17 digits that it reads.
    if f"{mark}000000".encode() in data and re.search(rb"0[.,]0{6,}[1-9]", data):
        return None
    try:
        parsed = pd.read_csv(
            io.BytesIO(data),
            sep=separator,
            decimal=mark,
            header=None,
            dtype={i: np.float64 if number else "category" for i, number in enumerate(direct)},
            na_values={i: _MISSING if number else [] for i, number in enumerate(direct)},
            keep_default_na=False,
            skipinitialspace=True,
            # In chunks, pandas lets a long row pass if it is the first of its chunk.
            low_memory=False,
        )
    except (ValueError, TypeError):
        return None
    if parsed.shape[1] != len(direct):
        return None
    # pandas fills short rows silently, so every separator must be accounted for.
    expected = len(parsed) * (len(direct) - 1)
    for _, series in parsed.select_dtypes("category").items():
        texts = series.cat.categories.tolist()
        joined = "".join(texts)
        if series.hasnans or "\n" in joined:
            return None
        if separator in joined:
            expected += np.array([text.count(separator) for text in texts])[series.cat.codes].sum()
    found = np.count_nonzero(np.frombuffer(data, dtype=np.uint8) == ord(separator))
    return parsed if found == expected else None
