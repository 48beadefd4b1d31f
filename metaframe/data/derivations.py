"""The record of values that were worked out from what a paper reported."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Floats, Ints
from metaframe._support.wording import count, listing

COLUMNS = ("study", "quantity", "value", "method", "columns")


class Derivation(NamedTuple):
    """One way of deriving one quantity. `values` has NaN for each row that did not need it.

    `method` completes "we ...", and `columns` are what it read.
    """

    quantity: str
    values: Floats
    method: str
    columns: str
    references: tuple[str, ...] = ()

    @property
    def rows(self) -> Flags:
        """The rows that it was used for."""
        return ~np.isnan(self.values)


def taken(derivations: Sequence[Derivation], rows: Ints) -> tuple[Derivation, ...]:
    """Those that some rows needed."""
    kept = (each._replace(values=each.values[rows]) for each in derivations)
    return tuple(each for each in kept if each.rows.any())


def derived_rows(derivations: Sequence[Derivation], k: int) -> Flags:
    """The rows with any derived value."""
    return np.any([np.zeros(k, dtype=bool), *(each.rows for each in derivations)], axis=0)


def as_table(derivations: Sequence[Derivation], labels: Sequence[str]) -> pd.DataFrame:
    """One row for each derived value, by study."""
    rows = [
        (i, labels[i], each.quantity, float(each.values[i]), each.method, each.columns)
        for each in derivations
        for i in np.flatnonzero(each.rows).tolist()
    ]
    table = pd.DataFrame([row[1:] for row in sorted(rows, key=lambda row: row[0])], columns=COLUMNS)
    return table.astype({"value": float})


def in_words(derivations: Sequence[Derivation], cited: list[str]) -> list[str]:
    """The sentence for a methods paragraph. Its papers are added to `cited`."""
    by_method: dict[tuple[str, tuple[str, ...]], Flags] = {}
    for each in derivations:
        key = each.method, each.references
        by_method[key] = each.rows | by_method.get(key, False)
    clauses = []
    for (method, papers), rows in by_method.items():
        cited += [paper for paper in papers if paper not in cited]
        numbers = f" {[cited.index(paper) + 1 for paper in papers]}" * bool(papers)
        clauses.append(f"{method} in {count(int(rows.sum()))}{numbers}")
    return [f"We {listing(clauses, most=None)}."] * bool(clauses)
