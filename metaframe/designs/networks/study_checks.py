"""Refuse rows that are not the studies that their labels make them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from metaframe._support.wording import listing
from metaframe.data.columns import folded
from metaframe.designs.networks.data import linked_sets
from metaframe.designs.networks.entries import Entry
from metaframe.errors import DataError

_OCCASION = re.compile(
    r"(week|wk|month|day|visit|time|follow.?up|fu|outcome|endpoint)s?(.?point)?|year"
)
_APART = "If they are different studies, give them different labels"
# Three comparisons that add up to within this many standard errors come from the same arms.
_CLOSED = 0.03


def check_study(label: str, entries: Sequence[Entry], others: pd.DataFrame, rows_are: str) -> None:
    """Refuse two trials with one label, and one trial at two visits.

    `others` has the table's columns that the formula does not use. `rows_are` is ``"arms"``,
    ``"pairs"`` or ``"studies"``.
    """
    rows = _treatments_by_row(entries)
    if len(rows) == 1 or (rows_are == "arms" and len(set(rows.values())) == len(rows) < 4):
        return
    if rows_are == "pairs" and len(parts := linked_sets(rows.values())) > 1:
        named = "; ".join(listing(map(repr, part)) for part in parts)
        raise DataError(
            f"The rows of study '{label}' share no arm: {named}. {_APART}; if not, give a row for "
            "each pair of its arms."
        )
    for header, column in others.items():
        if _splits(folded(str(header)), column.to_numpy()[list(rows)], list(rows.values())):
            raise DataError(
                f"Study '{label}' has rows for several values of '{header}', so they are not the "
                f"arms of one comparison. Keep the rows of one '{header}'. If they are of "
                f"different people, add '{header}' to the columns in study=."
            )
    uses = Counter(frozenset(names) for names in rows.values())
    arms = Counter((each.treatments, *each.values.values()) for each in entries)
    is_doubled = rows_are == "arms" and max(arms.values()) > 1
    if rows_are == "studies" or is_doubled or (len(uses) > 1 and min(uses.values()) > 1):
        raise DataError(
            f"Study '{label}' is entered more than once. Remove the repeat. {_APART}; and add "
            "together any arms that are truly alike."
        )


def _treatments_by_row(entries: Sequence[Entry]) -> dict[int, tuple[str, ...]]:
    rows: dict[int, tuple[str, ...]] = {}
    for entry in entries:
        rows[entry.row] = rows.get(entry.row, ()) + entry.treatments
    return rows


def _splits(header: str, values: np.ndarray, treatments: list[tuple[str, ...]]) -> bool:
    """Whether a column's values divide a study's rows into separate comparisons."""
    groups: dict[str, set[str]] = {}
    for value, names in zip(values, treatments, strict=True):
        if not pd.isna(value):
            groups.setdefault(str(value), set()).update(names)
    shared = [len(first & second) for first, second in combinations(groups.values(), 2)]
    if not shared:
        return False
    if header == "year" and min(map(len, groups.values())) > 1:
        return True
    one_arm_each = len(treatments[0]) == 1
    if _OCCASION.fullmatch(header):
        return max(shared) > (0 if one_arm_each else 1)
    return one_arm_each and max(shared) > 1


def check_unlabelled(entries: Sequence[Entry], others: pd.DataFrame) -> None:
    """With no labels each comparison is a study, so refuse those that seem to share a trial."""
    rows = _treatments_by_row(entries)
    for header, column in others.items():
        groups = pd.Series(list(rows)).groupby(column.to_numpy()[list(rows)], sort=False)
        repeated = [[rows[row] for row in group] for _, group in groups if len(group) > 1]
        is_text = column.dtype.kind == "O"
        if repeated and all(_may_be_one_trial(pairs, is_text) for pairs in repeated):
            raise DataError(
                f"No column says which rows belong to one study, and those with the same "
                f"'{header}' look like the arms of one trial. Give study={str(header)!r}; or, if "
                "every row is a trial of its own, add a column 'study' with a label for each."
            )
    for names in _closed_loops(entries):
        raise DataError(
            f"No column says which rows belong to one study, and three comparisons of "
            f"{listing(map(repr, names))} add up as those of one trial do. Add a column 'study' "
            "with each row's trial."
        )


def _may_be_one_trial(pairs: list[tuple[str, ...]], is_text: bool) -> bool:
    n = len({name for pair in pairs for name in pair})
    if len(set(map(frozenset, pairs))) < len(pairs):
        return False
    has_one_control = bool(set.intersection(*map(set, pairs)))
    return len(pairs) == n * (n - 1) // 2 or (is_text and has_one_control)


def _closed_loops(entries: Sequence[Entry]) -> Iterator[list[str]]:
    """The treatments of three neighbouring rows that come from the same three arms."""
    if len(entries[0].treatments) == 1:
        # Each row gave two arms, and an arm that two trials had alike would be a coincidence.
        keys = [(each.treatments[0], tuple(each.values.values())) for each in entries]
        uses = Counter(keys)
        for start in range(0, len(entries) - 5, 2):
            arms = set(keys[start : start + 6])
            if len(arms) == 3 and all(uses[arm] > 1 for arm in arms):
                yield sorted(treatment for treatment, _ in arms)
        return
    for three in zip(entries, entries[1:], entries[2:], strict=False):
        names = sorted({name for entry in three for name in entry.treatments})
        if len(names) == 3 and len({frozenset(entry.treatments) for entry in three}) == 3:
            total = 0.0
            for entry in three:
                first, second = map(names.index, entry.treatments)
                total += entry.values["y"] * (1 if (second - first) % 3 == 1 else -1)
            if total**2 < _CLOSED**2 * min(entry.values["v"] for entry in three):
                yield names
