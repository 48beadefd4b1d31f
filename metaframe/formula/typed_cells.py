"""Read cells that hold several numbers, such as ``12.1 (3.4)``, ``8 [5–13]`` or ``14/120``."""

import functools
import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe._support.wording import listing
from metaframe.data.frame import decimal_marks
from metaframe.formula.typed_intervals import (
    PLAIN,
    interval_marks,
    likely_marks,
    read_cells,
    read_number,
    refuse_cells,
    telling_marks,
)

# What the user says that a column holds, and the fields that it then gives.
CELL_FORMS = {
    "mean_sd": ("mean", "sd"),
    "mean_se": ("mean", "se"),
    "mean_ci": ("mean", "lower", "upper", "level"),
    "median_iqr": ("median", "q1", "q3"),
    "median_range": ("median", "min", "max"),
    "events_n": ("events", "n"),
}
_EXAMPLES = {"mean_sd": "12.1 (3.4) or 12.1 ± 3.4", "mean_se": "12.1 (0.4)", "events_n": "14/120"}
_LONGEST = 200
_SPREAD = re.compile(r"([^()±]+?) ?(?:\( ?±? ?([^()±]+?) ?\)|± ?([^()±]+))")
_FRACTION = re.compile(r"([^/()]+?) ?(?:/| of | out of ) ?([^/()]+?)(?: ?\([\d.,]+ ?%?\))?")
_PERCENT = re.compile(r"\((\d*)[.,]?(\d*)\s?(%?)\)")
_DATE = re.compile(r"\d{4}-\d\d-\d\d( |$)")
# A word in the cell must be the one that the user has said the column holds.
_WORDS = {
    "mean_sd": r"\bs\.?d\.?",
    "mean_se": r"\bs\.?e\.?m?\.?",
    "median_iqr": r"\biqr",
    "median_range": r"\brange",
}


def read_column(column: pd.Series, form: str, labels: Sequence[str]) -> Floats:
    """A row of numbers for each cell, with NaN for an empty one."""
    codes, distinct = pd.factorize(column)
    first = np.unique(codes[codes >= 0], return_index=True)[1]
    named = [labels[i] for i in np.flatnonzero(codes >= 0)[first].tolist()]
    cells = [str(cell) for cell in distinct]
    used = [i for i, cell in enumerate(cells) if cell.strip()]
    table = np.full((len(cells) + 1, len(CELL_FORMS[form])), math.nan)
    if used:
        read = _pairs if len(CELL_FORMS[form]) == 2 else _triples
        texts = [cells[i] for i in used]
        studies = [named[i] for i in used]
        table[used] = read(texts, form, str(column.name), studies, decimal_marks(column))
    return table[codes]


def column_marks(column: pd.Series, form: str) -> set[str]:
    """The decimal marks that a column's cells show."""
    cells = [str(cell) for cell in column.dropna().unique()]
    if len(CELL_FORMS[form]) == 2:
        return telling_marks(_by_mark(cell, form) for cell in cells)
    return interval_marks(_without_word(cell, form) for cell in cells)


def _by_mark(cell: str, form: str) -> dict[str, tuple[float, float] | None]:
    return {mark: pair_readings(cell, form, mark) for mark in ".,"}


def _without_word(cell: str, form: str) -> str:
    word = _WORDS.get(form)
    return re.sub(f"{word} ?[:=,]? ?", "", cell, flags=re.IGNORECASE) if word else cell


def _triples(
    cells: list[str], form: str, header: str, labels: list[str], of_table: set[str]
) -> list[Sequence[float]]:
    found = read_cells([_without_word(cell, form) for cell in cells], header, labels, of_table)
    bare = [i for i, typed in enumerate(found) if math.isnan(typed.estimate)]
    problem = f"it has no {CELL_FORMS[form][0]} before its limits. Type it as 8 (5 to 13)."
    refuse_cells(bare, cells, header, labels, problem)
    if form != "mean_ci":
        named = [i for i, cell in enumerate(cells) if re.search(r"\bci\b", cell, re.IGNORECASE)]
        refuse_cells(
            named, cells, header, labels, "it is a confidence interval. Put it under mean_ci=."
        )
    return [typed[: len(CELL_FORMS[form])] for typed in found]


def _pairs(
    cells: list[str], form: str, header: str, labels: list[str], of_table: set[str]
) -> list[Sequence[float]]:
    """Cells that only one decimal mark can read settle the others."""
    each = [_by_mark(cell, form) for cell in cells]
    dates = [i for i, cell in enumerate(cells) if _DATE.match(cell)]
    problem = "the spreadsheet has made a date of it. Format the column as text, and retype it."
    refuse_cells(dates, cells, header, labels, problem)
    unread = [i for i, ways in enumerate(each) if not any(ways.values())]
    problem = f"it is not {listing(CELL_FORMS[form])}. Type it as {_EXAMPLES[form]}."
    refuse_cells(unread, cells, header, labels, problem)
    marks = likely_marks(telling_marks(each), of_table, cells)
    found, unsure = [], []
    for i, (ways, cell) in enumerate(zip(each, cells, strict=True)):
        options = list(dict.fromkeys(filter(None, ways.values())))
        if len(options) > 1 and form == "events_n":
            options = [pair for pair in options if all(x.is_integer() for x in pair)] or options
        if len(options) > 1 and (len(marks) == 1 or (not marks and "," not in cell)):
            options = [ways[next(iter(marks), ".")] or options[0]]
        if len(options) > 1:
            unsure.append(i)
        found.append(options[0])
    problem = (
        "it could have a decimal mark or a mark of thousands. Type it in a way that leaves no "
        "doubt, as 1250 or 1.2500; or give read_table the file's mark as decimal= (--decimal)."
    )
    refuse_cells(unsure, cells, header, labels, problem)
    if form == "events_n":
        odd = [i for i, cell in enumerate(cells) if _contradicts_itself(cell, *found[i])]
        problem = "the percentage contradicts the counts. Correct it, or leave the percentage out."
        refuse_cells(odd, cells, header, labels, problem)
    return list(found)


def _contradicts_itself(cell: str, events: float, n: float) -> bool:
    """Whether a fraction's percentage is off by its last digit or more."""
    stated = _PERCENT.search(cell.translate(PLAIN))
    if stated is None or n <= 0:
        return False
    whole, decimals, sign = stated.groups(default="")
    value = float(f"{whole or 0}.{decimals}")
    shares = [100 * events / n] if sign else [100 * events / n, events / n]
    return all(abs(share - value) >= 10.0 ** -len(decimals) for share in shares)


@functools.lru_cache(maxsize=4096)
def pair_readings(cell: str, form: str, mark: str) -> tuple[float, float] | None:
    """The cell's two numbers with this decimal mark, if it has just two."""
    if len(cell) > _LONGEST:
        return None
    text = " ".join(cell.translate(PLAIN).lower().split()).rstrip("*†‡§ ")
    text = _without_word(re.sub(r"\+ ?/? ?-", "±", text), form)
    found = (_FRACTION if form == "events_n" else _SPREAD).fullmatch(text)
    if not found:
        return None
    parts = [part for part in found.groups() if part is not None]
    first, second = (read_number(part, mark) for part in parts)
    if first is None or second is None or (form == "events_n" and "%" in "".join(parts)):
        return None
    return first, second
