"""Read cells that hold several numbers, such as ``12.1 (3.4)``, ``8 [5–13]`` or ``14/120``."""

import functools
import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe._support.wording import listing
from metaframe.formula.typed_intervals import PLAIN, read_cells, read_number, refuse_cells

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
        table[used] = read(
            [cells[i] for i in used], form, str(column.name), [named[i] for i in used]
        )
    return table[codes]


def _without_word(cell: str, form: str) -> str:
    word = _WORDS.get(form)
    return re.sub(f"{word} ?[:=,]? ?", "", cell, flags=re.IGNORECASE) if word else cell


def _triples(cells: list[str], form: str, header: str, labels: list[str]) -> list[Sequence[float]]:
    found = read_cells([_without_word(cell, form) for cell in cells], header, labels)
    bare = [i for i, typed in enumerate(found) if math.isnan(typed.estimate)]
    problem = f"it has no {CELL_FORMS[form][0]} before its limits. Type it as 8 (5 to 13)."
    refuse_cells(bare, cells, header, labels, problem)
    if form != "mean_ci":
        named = [i for i, cell in enumerate(cells) if re.search(r"\bci\b", cell, re.IGNORECASE)]
        refuse_cells(
            named, cells, header, labels, "it is a confidence interval. Put it under mean_ci=."
        )
    return [typed[: len(CELL_FORMS[form])] for typed in found]


def _pairs(cells: list[str], form: str, header: str, labels: list[str]) -> list[Sequence[float]]:
    """Cells that only one decimal mark can read settle the others."""
    each = [{mark: pair_readings(cell, form, mark) for mark in ".,"} for cell in cells]
    dates = [i for i, cell in enumerate(cells) if _DATE.match(cell)]
    problem = "the spreadsheet has made a date of it. Format the column as text, and retype it."
    refuse_cells(dates, cells, header, labels, problem)
    unread = [i for i, ways in enumerate(each) if not any(ways.values())]
    problem = f"it is not {listing(CELL_FORMS[form])}. Type it as {_EXAMPLES[form]}."
    refuse_cells(unread, cells, header, labels, problem)
    marks = {
        mark for ways in each for mark, other in (".,", ",.") if ways[mark] and not ways[other]
    }
    found, unsure = [], []
    for i, (ways, cell) in enumerate(zip(each, cells, strict=True)):
        options = list(dict.fromkeys(filter(None, ways.values())))
        if len(options) > 1 and form == "events_n":
            options = [pair for pair in options if all(x.is_integer() for x in pair)] or options
        if len(options) > 1 and (len(marks) == 1 or (not marks and "," not in cell)):
            options = [ways[next(iter(marks), ".")] or options[0]]
        unsure += [i] * (len(options) > 1)
        found.append(options[0])
    problem = "its comma could be a decimal mark or mark thousands. Retype it with neither."
    refuse_cells(unsure, cells, header, labels, problem)
    return list(found)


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
