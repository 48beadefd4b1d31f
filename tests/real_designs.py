"""The designs of real Cochrane analyses, from a file that the project may not ship.

METAFRAME_COCHRANE_ROWS names the study rows of reviews in github.com/mahmood789/Pairwise70.
"""

import functools
import os

import numpy as np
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
def _every_row():
    rows = pd.read_csv(ROWS, low_memory=False).rename(columns=_NAMES)
    rows["analysis"] = rows.groupby(["Review", "Analysis group", "Analysis number"]).ngroup()
    for flag, columns in (("has_spread", ["sd1", "sd0"]), ("is_generic", ["GIV SE", "O-E"])):
        filled = rows[columns].fillna(0).ne(0).any(axis=1)
        rows[flag] = filled.groupby(rows["analysis"]).transform("any")
    return rows


def _rows():
    rows = _every_row()
    return rows[(rows.n1 > 0) & (rows.n0 > 0)]


def _split(rows, columns):
    return [part.reset_index(drop=True) for _, part in rows[columns].groupby(rows["analysis"])]


@functools.cache
def with_reviews(kind):
    """(review, frame) for each analysis of "counts", "means" or "ratios"; no study twice.

    "SMD" and "mean difference" are the analyses of means in which the review used that measure.
    """
    rows = _every_row() if kind == "ratios" else _rows()
    columns = ["e1", "n1", "e0", "n0"]
    if kind == "counts":
        rows = rows[
            ~rows.has_spread & ~rows.is_generic & (rows.e1 <= rows.n1) & (rows.e0 <= rows.n0)
        ]
    elif kind != "ratios":
        rows = rows[(rows.sd1 > 0) & (rows.sd0 > 0) & (rows.n1 > 1) & (rows.n0 > 1)]
        if kind != "means":
            plain = pd.Series(np.isclose(rows.m1 - rows.m0, rows["Mean"], atol=1e-4), rows.index)
            share = plain.groupby(rows["analysis"]).transform("mean")
            rows = rows[(share > 0.5) == (kind == "mean difference")]
        columns = ["m1", "sd1", "n1", "m0", "sd0", "n0"]
    else:
        # RevMan's stored result shows that an estimate given ready-made is a log ratio.
        rows = rows.assign(y=rows["GIV Mean"], se=rows["GIV SE"])
        logged = np.isclose(np.exp(rows.y.clip(-50, 50)), rows["Mean"], rtol=1e-3)
        rows, columns = rows[(rows.se > 0) & logged], ["y", "se"]
    parts = rows.drop_duplicates(["analysis", "Study"]).groupby("analysis")
    return [(part.Review.iloc[0], part[columns].reset_index(drop=True)) for _, part in parts]
