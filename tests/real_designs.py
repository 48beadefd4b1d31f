"""The designs of real Cochrane analyses, from a file that the project may not ship.

METAFRAME_COCHRANE_ROWS names the study rows of reviews in github.com/mahmood789/Pairwise70.
"""

import functools
import os

import pandas as pd

ROWS = os.environ.get("METAFRAME_COCHRANE_ROWS")
_NAMES = {
    f"{arm} {field}": f"{short}{suffix}"
    for arm, suffix in (("Experimental", 1), ("Control", 0))
    for field, short in (("cases", "e"), ("N", "n"), ("mean", "m"), ("SD", "sd"))
}


@functools.cache
def count_designs():
    """One frame of e1, n1, e0 and n0 for each analysis of counts."""
    rows = _rows()
    rows = rows[~rows["has_spread"] & ~rows["is_generic"]]
    return _split(rows[(rows.e1 <= rows.n1) & (rows.e0 <= rows.n0)], ["e1", "n1", "e0", "n0"])


@functools.cache
def mean_designs():
    """One frame of m1, sd1, n1, m0, sd0 and n0 for each analysis of a continuous outcome."""
    rows = _rows()
    usable = (rows.sd1 > 0) & (rows.sd0 > 0) & (rows.n1 > 1) & (rows.n0 > 1)
    return _split(rows[usable], ["m1", "sd1", "n1", "m0", "sd0", "n0"])


@functools.cache
def _rows():
    rows = pd.read_csv(ROWS, low_memory=False).rename(columns=_NAMES)
    rows["analysis"] = rows.groupby(["Review", "Analysis group", "Analysis number"]).ngroup()
    for flag, columns in (("has_spread", ["sd1", "sd0"]), ("is_generic", ["GIV SE", "O-E"])):
        filled = rows[columns].fillna(0).ne(0).any(axis=1)
        rows[flag] = filled.groupby(rows["analysis"]).transform("any")
    return rows[(rows.n1 > 0) & (rows.n0 > 0)]


def _split(rows, columns):
    return [part.reset_index(drop=True) for _, part in rows[columns].groupby(rows["analysis"])]
