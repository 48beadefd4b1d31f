"""Read dates that are typed as text, without guessing between day and month."""

import re
from collections.abc import Iterable
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.wording import listing
from metaframe.errors import DataError

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_TIME = re.compile(
    r"[ t,]+(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)?(?:z| ?utc|[+-]\d\d:?\d\d)?$"
)
_FIELD = re.compile(r"\d+|[^\W\d]+")
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b( of\b)?|[年月日]")
_SHAPE = re.compile(
    r"\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}\.?|\d\d?[-/]\d{4}|\d{4}[-/]\d\d?|\d{4} \d\d?( \d\d?)?"
    r"|(\d{1,4}[-/. ]*)?[^\W\d]{3,9}([-/., ]*\d{1,4}){0,2}"
)
# The meanings that the fields of a date can have, in turn: year, month and day.
_ORDERS = {3: ("ymd", "dmy", "mdy"), 2: ("ym", "my"), 1: ("y", "m")}


def looks_like_dates(texts: Iterable[Any]) -> bool:
    """Whether at least half of these distinct values are dates, bare years aside."""
    found = [
        isinstance(text, str) and _fields(text) is not None for text in texts if not _is_year(text)
    ]
    return any(found) and 2 * sum(found) >= len(found)


def read_dates(values: Any, subject: str) -> Any:
    """Text as datetime64, with NaT where it is missing. `subject` names the values in errors.

    One order of day, month and year must fit all the dates that are written in one way.
    """
    codes, distinct = pd.factorize(np.asarray(values, dtype=object))
    readings = [_readings(str(text)) for text in distinct]
    unreadable = [repr(text) for text, found in zip(distinct, readings, strict=True) if not found]
    if unreadable:
        raise DataError(
            f"{subject} has dates, but also {listing(unreadable, most=5)}. "
            "Write each date as year-month-day, as in 2020-03-12."
        )
    styles = [_style(str(text)) for text in distinct]
    fitting: dict[str, set[str]] = {}
    for style, found in zip(styles, readings, strict=True):
        fitting[style] = fitting.get(style, set(found)) & set(found)
    dates = []
    for text, style, found in zip(distinct, styles, readings, strict=True):
        possible = sorted({found[order] for order in fitting[style]})
        if len(possible) != 1:
            problem = (
                f"has '{text}', which could be {possible[0]:%d %B %Y} or {possible[1]:%d %B %Y}"
                if possible
                else "has the day first in some dates, and the month first in others"
            )
            raise DataError(
                f"{subject} {problem}. Write the dates as year-month-day, as in 2020-03-12, or "
                "convert them with pandas.to_datetime(..., format=...)."
            )
        dates.append(possible[0])
    return np.array([*dates, None], dtype="datetime64[s]")[codes]


def _is_year(text: Any) -> bool:
    return re.fullmatch(r"(1[6-9]|20)\d\d", str(text).strip()) is not None


def _month(word: str) -> int | None:
    return next((n for n, name in enumerate(_MONTHS, 1) if name.startswith(word)), None)


def _fields(text: str) -> list[str] | None:
    """The numbers and the month's name in a date; None if the text has no date's shape."""
    text = _ORDINAL.sub(" ", _TIME.sub("", text.strip().casefold())).strip()
    if not _SHAPE.fullmatch(text):
        return None
    fields = _FIELD.findall(text)
    # A month in another language shows in the day and year around it.
    foreign = len(fields) == 3 and fields[0].isdecimal() and len(fields[2]) == 4
    return fields if foreign or all(f.isdecimal() or _month(f) for f in fields) else None


def _style(text: str) -> str:
    fields = _fields(text) or []
    return "".join("m" if f.isalpha() else "y" if len(f) == 4 else "n" for f in fields)


def _readings(text: str) -> dict[str, datetime]:
    """The date under each order of its fields that gives one."""
    fields = [text.strip()] if _is_year(text) else _fields(text) or []
    clock = _TIME.search(text.strip().casefold())
    hour, minute, second = (int(part or 0) for part in clock.groups()[:3]) if clock else (0, 0, 0)
    if clock and clock[4]:
        hour = hour % 12 + 12 * (clock[4] == "pm")
    readings = {}
    for order in _ORDERS.get(len(fields), ()):
        parts = {"y": "2000", "m": "1", "d": "1", **dict(zip(order, fields, strict=True))}
        year, month, day = parts["y"], parts["m"], parts["d"]
        # 20/03/12 is hardly ever 2020, whereas 20-03-12 can be.
        short_first = order == "ymd" and len(year) == 2 and ("-" not in text or month.isalpha())
        if len(year) not in (2, 4) or len(day) > 2 or short_first:
            continue
        try:
            number = int(year)
            if len(year) == 2:
                number += 2000 if number <= datetime.now().year % 100 + 1 else 1900
            readings[order] = datetime(
                number, _month(month) or int(month), int(day), hour, minute, second
            )
        except ValueError:
            continue
    return readings
