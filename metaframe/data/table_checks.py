"""Warnings about rows that may not be the studies they seem to be."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from metaframe._support.wording import listing
from metaframe.data.columns import folded

# Where `read_table` leaves its warnings in a frame's attrs, so that they reach every report.
WARNINGS_KEY = "metaframe_warnings"
# A trial may be called TOTAL 2015, so only a bracket or a colon may follow the word.
_TOTAL = re.compile(
    r"\s*((grand |sub[ -]?)?total[es]?|overall|pooled|combined|summary|sum|all studies|summe"
    r"|gesamt|totaal|итого|всего|合计|合計)\s*(\(.*\))?\s*:?\s*",
    re.IGNORECASE,
)


def reading_warnings(frame: pd.DataFrame) -> tuple[str, ...]:
    """What `read_table` warned of when it read this table."""
    return tuple(frame.attrs.get(WARNINGS_KEY, ()))


def label_warnings(labels: Sequence[str], frame: pd.DataFrame) -> list[str]:
    """Warnings about repeated labels and totals, given one label for each row of `frame`."""
    names = list(labels)
    # With no column of labels, the word Total is still likely to be in the first column.
    if names[-1].isdecimal() and frame.shape[1]:
        names += [cell for cell in frame.iloc[:, 0].tolist() if isinstance(cell, str)]
    return [*_repeats(labels), *total_warnings(names)]


def total_warnings(labels: Iterable[str]) -> list[str]:
    """The warning about labels such as Total, if there are any."""
    totals = dict.fromkeys(f"'{label}'" for label in labels if _TOTAL.fullmatch(label))
    if not totals:
        return []
    return [
        f"The row labelled {listing(totals)} was analysed as a study. If it is a total of other "
        "rows, remove it, or their participants are counted twice."
    ]


def _repeats(labels: Sequence[str]) -> list[str]:
    alike: dict[str, list[str]] = {}
    for label in labels:
        alike.setdefault(folded(label), []).append(label)
    repeated = [f"'{same[0]}' ({len(same):,} rows)" for same in alike.values() if len(same) > 1]
    if not repeated:
        return []
    return [
        f"Duplicate study labels: {listing(repeated)}. Each row was analysed as an independent "
        "study. Remove a row entered twice, combine rows that share participants, or give "
        "different studies different labels."
    ]
