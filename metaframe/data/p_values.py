"""A precision from a p-value, and the check that a p-value agrees with a reported precision."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from metaframe._support.types import Flags, Floats
from metaframe.data.arguments import Arguments
from metaframe.data.effect_sizes import Effects, last_places
from metaframe.data.fields import HANDBOOK, INTERVAL, Fields, Present, Rule, has_any
from metaframe.data.missing import Lack

PRECISION_FIELDS = ("se", "var", "log_se", *INTERVAL, "p")
_REPORTED = (("se",), ("var",), ("log_se",), INTERVAL)
# Papers print 0.001 for anything smaller, so statistics beyond this count as equal.
_LARGEST_COMPARED = 3.0
# How far two tests of the same data, such as Wald's and the log-rank, may differ in z.
_BETWEEN_TESTS = 0.75


def statistic(row: Fields) -> Floats:
    """The size of z behind each two-sided p-value, or of t where the row has `df`."""
    p = row["p"]
    row.refuse((p < 0) | (p > 1), ["p"], "a p-value lies above 0 and up to 1. Correct it.")
    row.refuse(row["df"] <= 0, ["df"], "degrees of freedom must be above 0. Correct them.")
    return -np.where(np.isnan(row["df"]), special.ndtri(p / 2), special.stdtrit(row["df"], p / 2))


def refuse_zero(row: Fields, needed: Flags) -> None:
    """Refuse a p-value that was rounded to 0, in the rows that rest on it."""
    row.refuse(
        needed & (row["p"] == 0),
        ["p"],
        "a p-value of 0 gives no precision. Find the exact one; or type a bound such as 0.001, "
        "which gives the study too little weight.",
    )


def refuse_contradictions(
    row: Fields, names: Sequence[str], y: Floats, se: Floats, logarithmic: bool
) -> None:
    """Refuse a p-value that is far from what `y` and `se` give, beyond their rounding.

    `names` are the estimate's field, then those of its precision.
    """
    if np.isnan(y + se + row["p"]).all():
        return
    printed = np.nan_to_num([row[name] for name in names])
    rounding = last_places(printed) / 2
    own = abs(y) / se
    slack = _BETWEEN_TESTS + 2 * rounding[0] / (printed[0] if logarithmic else 1) / se
    if len(names) == 2:
        slack += np.minimum(own, _LARGEST_COMPARED) * rounding[1] / printed[1]
    gap = np.minimum(own, _LARGEST_COMPARED) - np.minimum(statistic(row), _LARGEST_COMPARED)
    far = abs(gap) > slack
    if far.any():
        implied = 2 * special.ndtr(-own[far][0])
        row.refuse(
            far,
            [*names, "p"],
            f"they contradict each other, since the estimate and its precision give a p-value of "
            f"{implied:.2g}. Correct them, or empty the p-value if it is of another test.",
        )


def lacks_precision(present: Present) -> dict[str, Flags]:
    """The rows of ``effect(y, p=)`` or ``ratio(r, p=)`` that have no precision in any form."""
    return {Lack("no p-value, nor any other precision"): ~has_any(present, (*_REPORTED, ("p",)))}


def with_p_values(compute: Callable[[Arguments], Effects], args: Arguments) -> Effects:
    """Estimates or ratios, with a standard error from the p-value where a row has no other."""
    is_ratio = "r" in args
    centre = "r" if is_ratio else "y"
    y = np.log(args.positive("r", "a ratio")) if is_ratio else args["y"]
    row = Fields(args, (*PRECISION_FIELDS, "level", "df"))
    size = statistic(row)
    reported = has_any(args.present(), _REPORTED)
    names = row.keys(PRECISION_FIELDS[:-1])
    se = np.full(len(y), math.nan)
    if reported.any():
        row.require_readable(names, reported)
        if "level" in args:
            args.values["level"] = row.level()
        se[reported] = np.sqrt(compute(args.part(reported)).v)
        refuse_contradictions(row, [centre, *names], y, se, is_ratio)
    refuse_zero(row, ~reported)
    rule = Rule(lambda: abs(y) / size, "derived a standard error from the p-value", (HANDBOOK,))
    derived = row.record("standard error", ~reported, rule, [centre, "p", "df"])
    row.refuse(
        ~reported & ((y == 0) | (size == 0)),
        [centre, "p"],
        "an estimate of no effect at all, or a p-value of 1, gives no precision. Find the "
        "interval or the standard error.",
    )
    row.forget()
    name = "log_se" if is_ratio else "se"
    args.values[name] = np.where(reported, se, derived)
    args.texts.setdefault(name, "the standard error")
    return compute(args)
