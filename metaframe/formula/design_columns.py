"""Decide whether each column of a right side holds numbers or groups, and catch slips in it."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.wording import listing
from metaframe.data.columns import as_numbers, folded
from metaframe.data.dates import looks_like_dates
from metaframe.data.debris import refuse_debris
from metaframe.data.frame import plain_column
from metaframe.errors import DataError


def is_numeric(values: Any) -> bool:
    """Whether a column from `read_column` holds numbers or booleans."""
    return isinstance(values, np.ndarray) and values.dtype.kind in "biuf"


def read_column(
    frame: pd.DataFrame, header: str, labels: Sequence[str], as_groups: bool
) -> tuple[Any, list[str]]:
    """A complete column as formulaic should see it, and the warnings that it deserves.

    `as_groups` says that the formula uses the column only inside ``C()``.
    """
    values = plain_column(frame[header])
    refuse_debris(values, header, labels)
    if isinstance(values, pd.Categorical):
        return values, similar_groups(header, values.categories)
    if values.dtype.kind == "O":
        kinds = set(map(type, values))
        if kinds <= {bool, np.bool_}:
            values = values.astype(bool)
        elif all(issubclass(kind, Real | Decimal) for kind in kinds):
            values = values.astype(np.float64)
        elif as_groups or any(issubclass(kind, str) for kind in kinds):
            text = values if kinds == {str} else np.array([str(x) for x in values], dtype=object)
            return _read_text(text, header, labels, as_groups)
    if not is_numeric(values) and not as_groups:
        raise DataError(
            f"Column '{header}' holds values such as {values[0]}, which are neither numbers nor "
            "text. Turn them into numbers, such as the year, or wrap the column in C()."
        )
    if not as_groups:
        # Powers and products of integers would overflow without a sign.
        return values if values.dtype == bool else values.astype(np.float64), []
    # One missing value turns whole numbers into floats, and would rename every coefficient.
    whole = values.dtype.kind == "f" and ((values == values.round()) & (abs(values) < 2**53)).all()
    return values.astype(np.int64) if whole else values, []


def similar_groups(header: str, groups: Iterable[Any]) -> list[str]:
    """The warning for groups that differ only in letter case or spaces."""
    spellings: dict[str, list[str]] = {}
    for group in groups:
        if isinstance(group, str):
            key = folded(group).rstrip(".")
            spellings.setdefault(key, []).append(repr(str(group)))
    alike = [listing(names) for names in spellings.values() if len(names) > 1]
    if not alike:
        return []
    return [
        f"Column '{header}' has groups that differ only in letter case or spaces: "
        f"{'; '.join(alike[:10])}{'; and more' if len(alike) > 10 else ''}. They are kept apart. "
        "If they are one group, spell them alike."
    ]


def _read_text(
    values: Any, header: str, labels: Sequence[str], as_groups: bool
) -> tuple[Any, list[str]]:
    codes, distinct = pd.factorize(values)
    if as_groups or np.array([_reads_as_number(text) for text in distinct])[codes].mean() <= 0.5:
        warnings = similar_groups(header, distinct)
        if not as_groups and looks_like_dates(t for t in distinct if not t.isalpha()):
            warnings.append(
                f"Column '{header}' holds dates as text, such as '{distinct[0]}', so each is a "
                "group and they have no order. For a trend, make a column of years."
            )
        return values, warnings
    way_out = (
        f"If the values name groups, write C({header if header.isidentifier() else f'`{header}`'})."
    )
    try:
        numbers = as_numbers(values, header, labels)
    except DataError as error:
        raise DataError(f"{error} {way_out}") from None
    return numbers, [
        f"Column '{header}' holds numbers as text; they were read as numbers. {way_out}"
    ]


def _reads_as_number(text: str) -> bool:
    try:
        # A decimal comma is a number gone wrong, not a group.
        float(text.replace(",", ".").replace("_", "?"))
    except ValueError:
        return False
    return True
