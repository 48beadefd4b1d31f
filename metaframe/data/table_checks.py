"""Warnings about rows that may not be the studies they seem to be."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from metaframe._support.wording import listing
from metaframe.data.columns import folded, study_labels
from metaframe.data.usual_headers import STUDY, spelt_as

# A trial may be called TOTAL 2015, so only a bracket or a colon may follow the word.
_TOTAL = re.compile(
    r"\s*((grand |sub[ -]?)?total[es]?|overall|pooled|combined|summary|sum|all studies|summe"
    r"|gesamt|totaal|итого|всего|合计|合計)\s*(\(.*\))?\s*:?\s*",
    re.IGNORECASE,
)


def label_warnings(labels: Sequence[str], frame: pd.DataFrame) -> list[str]:
    """Warnings about repeated labels and totals, given one label for each row of `frame`."""
    names = list(labels)
    # With no column of labels, the word Total is still likely to be in the first column.
    if names[-1].removeprefix("row ").isdecimal() and frame.shape[1]:
        names += [cell for cell in frame.iloc[:, 0].tolist() if isinstance(cell, str)]
    return [*_repeats(labels, frame), *total_warnings(names)]


def total_warnings(labels: Iterable[str]) -> list[str]:
    """The warning about labels such as Total, if there are any."""
    totals = dict.fromkeys(f"'{label}'" for label in labels if _TOTAL.fullmatch(label))
    if not totals:
        return []
    return [
        f"The row labelled {listing(totals)} was analysed as a study. If it is a total of other "
        "rows, remove it, or their participants are counted twice."
    ]


def _repeats(labels: Sequence[str], frame: pd.DataFrame) -> list[str]:
    """Of the labels; or else of a column such as study_id, when each row has a label of its own."""
    headers = frame.columns.tolist()
    if repeated := _repeated(labels):
        same = (h for h in headers if headers.count(h) == 1 and _holds(frame, h, labels))
        return [
            f"Duplicate study labels: {repeated}. Each row was analysed as an independent study. "
            "Remove a row entered twice, combine rows that share participants, or give different "
            f"studies different labels. {_random_term_advice(next(same, 'study'))}"
        ]
    for header in spelt_as(headers, STUDY):
        # The column that gave the labels need not be read again.
        if headers.count(header) > 1 or frame[header].tolist() == list(labels):
            continue
        if repeated := _repeated(study_labels(frame, header)):
            return [
                f"Column '{header}' has repeats: {repeated}. Each row was analysed as an "
                f"independent study. {_random_term_advice(header)}"
            ]
    return []


def _holds(frame: pd.DataFrame, header: str, labels: Sequence[str]) -> bool:
    return all(study_labels(frame.iloc[:n], header) == list(labels[:n]) for n in (1, None))


def _repeated(labels: Sequence[str]) -> str:
    alike: dict[str, list[str]] = {}
    for label in labels:
        alike.setdefault(folded(label), []).append(label)
    repeats = (f"'{same[0]}' ({len(same):,} rows)" for same in alike.values() if len(same) > 1)
    return listing(repeats, most=5)


def _random_term_advice(header: str) -> str:
    name = header if header.isidentifier() else f"`{header}`"
    return f"If they are several effects from one study, add + (1 | {name}) to the formula."
