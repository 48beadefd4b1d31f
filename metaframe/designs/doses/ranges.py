"""One dose for each category that a paper gives as a range."""

import math
import re
from collections.abc import Sequence

import numpy as np

from metaframe._support.types import Floats, Ints
from metaframe.errors import DataError

RULE = (
    "A range of doses took its midpoint. An open range was taken to be as wide as its neighbour, "
    "but not to pass below 0; or, beside a single dose, to reach 40% beyond its stated end."
)
_BEYOND = 0.4
# A comma before three digits could mark thousands, so it is not read.
_NUMBER = r"(\d+(?:\.\d*|,\d{1,2}|,\d{4,})?|0,\d{3}|\.\d+)"
_FORMS = (
    (rf"{_NUMBER}\s*(?:[-–—−]|to)\s*[<≤]?\s*{_NUMBER}", lambda low, high: (low, high)),
    (rf"(?:<=?|≤|under|up to|less than)\s*{_NUMBER}", lambda high: (math.nan, high)),
    (rf"(?:>=?|≥|over|more than)\s*{_NUMBER}", lambda low: (low, math.nan)),
    (rf"{_NUMBER}\s*(?:\+|or more)", lambda low: (low, math.nan)),
    (_NUMBER, lambda dose: (dose, dose)),
    (rf"[-−]{_NUMBER}", lambda size: (-size, -size)),
)


def read_ranges(cells: Sequence[object], header: str, labels: Sequence[str]) -> Floats:
    """A row of both ends for each cell, such as ``5``, ``1-5`` or ``30+``. An open end is NaN."""
    return np.array(
        [_ends(cell, header, label) for cell, label in zip(cells, labels, strict=True)]
    ).reshape(-1, 2)


def _ends(cell: object, header: str, label: str) -> tuple[float, float]:
    if isinstance(cell, int | float) and abs(cell) < 1e60:
        return float(cell), float(cell)
    text = str(cell).strip().lower()
    for pattern, ends in _FORMS if len(text) < 50 else ():
        if found := re.fullmatch(pattern, text):
            return ends(*(float(part.replace(",", ".")) for part in found.groups()))
    raise DataError(
        f"In study '{label}', '{header}' is {str(cell)[:40]!r}. Type a dose, or a range such as "
        "1-5, <5 or 30+, with no units and no mark for thousands."
    )


def midpoints(ends: Floats, studies: Ints, header: str, labels: Sequence[str]) -> Floats:
    """Each row's dose by `RULE`."""
    if len(backwards := np.flatnonzero(ends[:, 0] > ends[:, 1])):
        row = backwards[0]
        raise DataError(
            f"In study '{labels[row]}', a range of '{header}' runs from {ends[row, 0]:g} down to "
            f"{ends[row, 1]:g}. Give the lower end first."
        )
    doses = ends.mean(axis=1)
    closed = ~np.isnan(doses)
    for row in np.flatnonzero(~closed).tolist():
        low, high = ends[row]
        stated = high if math.isnan(low) else low
        others = ends[closed & (studies == studies[row])]
        width = 0.0
        if len(others):
            width = np.ptp(others[np.argmin(abs(others.mean(axis=1) - stated))])
        width = width or _BEYOND * abs(stated)
        if math.isnan(high) and not width:
            raise DataError(
                f"In study '{labels[row]}', '{header}' has a range above 0 with no upper end, and "
                "no other range to suggest one. Type a typical dose for it."
            )
        if math.isnan(high):
            doses[row] = low + width / 2
        else:
            doses[row] = high - (min(width, high) if high >= 0 else width) / 2
    return doses
