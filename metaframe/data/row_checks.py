"""Rows that are not the studies they seem to be, such as totals and repeats."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Floats, Ints
from metaframe._support.wording import listing, name_studies
from metaframe.data.columns import STUDY, folded, row_labels, spelt_as, study_labels
from metaframe.errors import Caution, DataError, coded

DUPLICATE_LABELS = "duplicate-labels"
# Why a total is left out.
TOTAL = "it is a total of other rows"
# Beside numbers that are the sum of other rows, such a word or no name at all marks a total.
_SUMMING = re.compile(
    r"^row \d+$|\b(all|both|(sub)?total[es]?|overall|pooled|combined|sum|summary|model|effects?)\b",
    re.IGNORECASE,
)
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


def total_rows(labels: Sequence[str]) -> Flags:
    """Which labels are Total or the like."""
    totals = {label for label in set(labels) if _TOTAL.fullmatch(label)}
    return np.array([label in totals for label in labels], dtype=bool)


@coded("total-row")
def left_out_totals(labels: Iterable[str]) -> list[str]:
    """The warning that rows with these labels were left out as totals, if there are any."""
    named = listing(dict.fromkeys(f"'{label}'" for label in labels))
    if not named:
        return []
    return [
        f"Left out {named} as a total, since the sum of other rows would count their participants "
        "twice. If it is a study, label it with its name and year."
    ]


def find_totals(
    labels: Sequence[str], arguments: Mapping[str, Floats], y: Floats, v: Floats
) -> Flags:
    """The rows of independent studies that are totals of others, by their labels and numbers."""
    found = total_rows(labels)
    sums = _sum_rows(arguments, y, v)
    sizes = next((arguments[name] for name in _SIZES if name in arguments), None)
    if sizes is not None and not found.all():
        parts = sizes[~found]
        for row in np.flatnonzero(found).tolist():
            # A trial may have the acronym TOTAL. A total is never smaller than all of its parts.
            least = parts.sum() if labels[row] == "TOTAL" else parts.min()
            found[row] = not sizes[row] < least
    for row in sums:
        found[row] |= bool(_SUMMING.search(labels[row]) or _TOTAL.fullmatch(labels[row]))
    return found if not found.all() else np.zeros_like(found)


def refuse_rows_entered_twice(
    frame: pd.DataFrame, labels: Sequence[str], read: Collection[str] = ()
) -> None:
    """Refuse two rows with one label that differ in nothing but perhaps a serial number.

    `read` are the headers of the data, which are no serial numbers whatever they hold.
    """
    names = pd.Series([folded(label) for label in labels])
    if names.is_unique or list(labels) == row_labels(frame):
        return
    codes = [pd.factorize(names)[0]]
    for header, column in frame.items():
        if header in read or not _counts_rows(column):
            codes.append(pd.factorize(column.map(lambda cell: folded(str(cell))))[0])
    repeats = np.flatnonzero(pd.DataFrame(np.column_stack(codes)).duplicated())
    if len(repeats):
        raise DataError(
            f"A row of {name_studies(labels[row] for row in repeats.tolist())} is entered twice, "
            "so its participants would count twice. Remove the repeat; or, if they are different "
            "studies, give them different labels."
        )


def _counts_rows(column: pd.Series) -> bool:
    is_whole = column.dtype.kind in "iu" and not column.hasnans
    return is_whole and len(column) > 2 and bool((np.diff(column.to_numpy()) == 1).all())


@coded("total-row")
def total_warnings(labels: Iterable[str]) -> list[str]:
    """The warning about labels such as Total, if there are any."""
    totals = dict.fromkeys(f"'{label}'" for label in labels if _TOTAL.fullmatch(label))
    if not totals:
        return []
    return [
        f"The row labelled {listing(totals)} was analysed as a study. If it is a total of other "
        "rows, remove it, or their participants are counted twice."
    ]


@coded("repeated-study")
def _repeats(labels: Sequence[str], frame: pd.DataFrame) -> list[str]:
    """Of the labels; or else of a column such as study_id, when each row has a label of its own."""
    headers = frame.columns.tolist()
    if repeated := _repeated(labels):
        same = (h for h in headers if headers.count(h) == 1 and _holds(frame, h, labels))
        return [
            Caution(
                f"Duplicate study labels: {repeated}. The default analysis takes the rows of a "
                "label as effects from one study, and a named strategy takes each as a study. "
                "Combine rows that share participants, or give different studies different labels, "
                f"as with study=['author', 'year']. {_random_term_advice(next(same, 'study'))}",
                DUPLICATE_LABELS,
            )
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


# The arguments of a left side that add up over studies.
_SIZES = ("n1", "n0", "n", "t1", "t0", "time")
_EVENTS = ("e1", "e0", "events")
# The product of the sums that agree. Below it, real studies agree by chance.
_LEAST_EVIDENCE = 20_000
_USUAL_ROWS = 30
# How far rounding may move a total's share of the weights from a half.
_WEIGHT_TOLERANCE = 0.005


@coded("total-row")
def sum_warnings(
    labels: Sequence[str], arguments: Mapping[str, Floats], y: Floats, v: Floats
) -> list[str]:
    """The warning about rows that sum up all the others, or those just above or below them."""
    rows = _sum_rows(arguments, y, v)
    if not rows:
        return []
    return [
        f"The numbers of {name_studies(labels[row] for row in sorted(rows))} are the sum of other "
        "rows. If that is a total, remove it, or their participants are counted twice. For a "
        "table from RevMan, use read_review."
    ]


def _sum_rows(arguments: Mapping[str, Floats], y: Floats, v: Floats) -> set[int]:
    if len(y) < 3:
        return set()
    added = [arguments[name] for name in (*_SIZES, *_EVENTS) if name in arguments]
    added = [column for column in added if not np.isnan(column).any()]
    return set(_sums(np.array(added), y) if added else _pooled(y, v))


def possible_totals(arguments: Mapping[str, Floats], v: Floats, edges: Ints) -> Flags:
    """For many groups of rows at once: all that `sum_warnings` would name, and seldom any more."""
    sizes = np.diff(edges)
    added = [arguments[name] for name in (*_SIZES, *_EVENTS) if name in arguments]
    if not added:
        weights = 1 / v
        share = weights / np.repeat(np.add.reduceat(weights, edges[:-1]), sizes)
        return (abs(share - 0.5) < _WEIGHT_TOLERANCE) & np.repeat(sizes > 3, sizes)
    # Whole numbers of all the columns make one key, whose sums may wrap round.
    keys = np.zeros(len(v), dtype=np.int64)
    for column in added:
        known = np.where(np.isfinite(column), column, 0)
        if (known == np.rint(known)).all():
            keys = keys * 1_000_003 + known.astype(np.int64)
    if not keys.any():
        return np.ones(len(v), dtype=bool)
    ends = np.concatenate([[0], keys.cumsum()])
    differs = np.concatenate([[False], keys[1:] != keys[:-1], [False]])
    return (
        (np.isin(ends[:-1] - keys, ends) & differs[:-1])
        | (np.isin(ends[1:] + keys, ends) & differs[1:])
        | (2 * keys == np.repeat(np.diff(ends[edges]), sizes))
    )


def _sums(columns: Floats, y: Floats) -> Iterator[int]:
    sizes = columns[0]
    ends = np.concatenate([[0], sizes.cumsum()])
    # A run of rows has the size of this one if it starts, or ends, at one of these.
    above, below = ends[:-1] - sizes, ends[1:] + sizes
    known, k = {end: at for at, end in enumerate(ends.tolist())}, len(sizes)
    for row, (start, stop) in enumerate(zip(above.tolist(), below.tolist(), strict=True)):
        runs = [range(known[start], row)] if start in known else []
        runs += [range(row + 1, known[stop])] if stop in known else []
        candidates = [list(run) for run in runs if len(run) > 1]
        if stop - start == 1.5 * ends[-1]:
            candidates.append([other for other in range(k) if other != row])
        if any(_is_sum(columns, y, row, others) for others in candidates):
            yield row


def _is_sum(columns: Floats, y: Floats, row: int, others: list[int]) -> bool:
    parts = columns[:, others]
    if not np.allclose(parts.sum(axis=1), columns[:, row], rtol=1e-12):
        return False
    # Arms of equal size are one coincidence, and so are round numbers.
    sums = {tuple(part): part.sum() / (10 if not (part % 10).any() else 1) for part in parts}
    # In a long table, some run of rows or other adds up to any one size.
    most = 3 if len(columns) == 1 and len(others) < len(y) - 1 else 9
    evidence = np.prod([max(total, 1) for total in sums.values()])
    evidence *= 10.0 ** min(len(others) - 2, most)
    is_between = y[others].min() <= y[row] <= y[others].max()
    # Each further row is another chance of a coincidence.
    needed = _LEAST_EVIDENCE * max(1.0, len(y) / _USUAL_ROWS) ** 2
    return bool(evidence >= needed and (is_between or len(columns) > 2))


def _pooled(y: Floats, v: Floats) -> Iterator[int]:
    """With no counts, a total has the weight of all the other rows, and their weighted mean."""
    weights = 1 / v
    row = int(weights.argmax())
    if len(y) > 3 and abs(weights[row] / weights.sum() - 0.5) < _WEIGHT_TOLERANCE and np.ptp(y) > 0:
        mean = np.average(np.delete(y, row), weights=np.delete(weights, row))
        if abs(y[row] - mean) < 0.05 * np.sqrt(v[row]):
            yield row


# An SD this far below the typical one, which the root of its size brings within this factor of it.
_SMALL_SD, _NEAR = 1 / 3, 2.5


def small_sds(arguments: Mapping[str, Floats], groups: Ints, same_units: bool) -> Flags:
    """The rows with an SD that would be typical of its group if it were a standard error."""
    arms = [suffix for suffix in ("1", "0", "") if f"sd{suffix}" in arguments]
    if not arms:
        return np.zeros(len(groups), dtype=bool)
    m, sd, n = (
        np.concatenate([arguments[name + arm] for arm in arms]) for name in ("m", "sd", "n")
    )
    codes = np.tile(groups, len(arms))

    def against_typical(values: Floats) -> Floats:
        typical = (
            pd.Series(values).groupby(codes).transform("median")
            if groups.any()
            else np.median(values)
        )
        with np.errstate(all="ignore"):
            return values / np.asarray(typical)

    ratios = against_typical(sd)
    odd = (ratios > 0) & (ratios < _SMALL_SD) & (np.bincount(groups)[codes] >= 3)
    odd &= (ratios * np.sqrt(abs(n)) > 1 / _NEAR) & (ratios * np.sqrt(abs(n)) < _NEAR)
    if not same_units:
        # On another instrument the mean is smaller too.
        odd &= against_typical(abs(m)) > 1 / 1.5
    return np.asarray(odd.reshape(len(arms), -1).any(axis=0))


@coded("small-sd")
def small_sd_warnings(
    labels: Sequence[str], measure: str, arguments: Mapping[str, Floats]
) -> list[str]:
    """The warning about SDs that may be standard errors."""
    same_units = measure in ("mean_difference", "mean")
    rows = np.flatnonzero(small_sds(arguments, np.zeros(len(labels), dtype=np.int64), same_units))
    return [
        f"An SD of {name_studies(labels[row] for row in rows.tolist())} is far below the others, "
        "and would be typical as a standard error. Check the paper; if it is one, give it as se= "
        "in arm(...)."
    ] * bool(len(rows))
