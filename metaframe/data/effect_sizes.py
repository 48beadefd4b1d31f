"""Estimates and variances on the analysis scale, by the defaults of metafor's ``escalc``.

Each row's result depends on that row alone. Left sides of counts are in `count_effects`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Flags, Floats, Ints
from metaframe.data.arguments import Arguments
from metaframe.data.rounding import off_centre


class Effects(NamedTuple):
    """Estimates, variances, study sizes if known, and the studies whose cells were corrected."""

    y: Floats
    v: Floats
    n: Floats | None = None
    corrected: Flags | None = None

    def take(self, rows: Ints) -> "Effects":
        """Those of the rows at these positions."""
        return Effects._make(None if values is None else values[rows] for values in self)


def effect(args: Arguments) -> Effects:
    """Estimates as given."""
    if "var" in args:
        v = args.positive("var", "a variance")
    elif "se" in args:
        v = args.positive("se", "a standard error") ** 2
    else:
        v = _variance_from_interval(args, "y", np.positive)
    return Effects(args["y"], v, _optional_size(args))


def ratio(args: Arguments) -> Effects:
    """Logs of reported ratios."""
    y = np.log(args.positive("r", "a ratio"))
    if "log_se" in args:
        v = args.positive("log_se", "a standard error") ** 2
    else:
        args.positive("lower", "a ratio's lower limit")
        v = _variance_from_interval(args, "r", np.log)
    return Effects(y, v, _optional_size(args))


def mean_difference(args: Arguments) -> Effects:
    """Differences of means, without assuming equal variances."""
    sd1, n1, sd0, n0 = _spreads(args)
    return Effects(args["m1"] - args["m0"], sd1**2 / n1 + sd0**2 / n0, n1 + n0)


def smd(args: Arguments) -> Effects:
    """Hedges' g, with the exact small-sample factor."""
    sd1, n1, sd0, n0 = _spreads(args)
    df = n1 + n0 - 2
    args.refuse(df <= 1, ["n1", "n0"], "Hedges' g needs at least 4 participants. Remove the study.")
    pooled_sd = np.sqrt(((n1 - 1) * sd1**2 + (n0 - 1) * sd0**2) / df)
    factor = special.poch((df - 1) / 2, 0.5) / np.sqrt(df / 2)
    g = factor * (args["m1"] - args["m0"]) / pooled_sd
    return Effects(g, 1 / n1 + 1 / n0 + g**2 / (2 * (n1 + n0)), n1 + n0)


def ratio_of_means(args: Arguments) -> Effects:
    """Logs of ratios of means, without assuming equal variances."""
    sd1, n1, sd0, n0 = _spreads(args)
    m1, m0 = args["m1"], args["m0"]
    args.refuse(
        np.sign(m1) * np.sign(m0) <= 0,
        ["m1", "m0"],
        "a ratio of means needs two means of one sign, and neither may be 0. "
        "Use mean_difference(...) or smd(...).",
    )
    return Effects(np.log(m1 / m0), (sd1 / m1) ** 2 / n1 + (sd0 / m0) ** 2 / n0, n1 + n0)


def mean(args: Arguments) -> Effects:
    """Means of single groups."""
    args.refuse(args["n"] < 1, ["n"], "a group size must be at least 1. Correct it.")
    return Effects(
        args["m"], args.positive("sd", "a standard deviation") ** 2 / args["n"], args["n"]
    )


def correlation(args: Arguments) -> Effects:
    """Fisher's z of correlations."""
    r, n = _correlations(args), args["n"]
    args.refuse(n <= 3, ["n"], "Fisher's z needs more than 3 participants. Remove the study.")
    return Effects(np.arctanh(r), 1 / (n - 3), n)


def raw_correlation(args: Arguments) -> Effects:
    """Correlations as they are."""
    r, n = _correlations(args), args["n"]
    args.refuse(n <= 2, ["n"], "a correlation needs more than 2 participants. Remove the study.")
    return Effects(r, (1 - r**2) ** 2 / (n - 1), n)


def _correlations(args: Arguments) -> Floats:
    r = args["r"]
    args.refuse(abs(r) >= 1, ["r"], "a correlation must lie strictly between -1 and 1. Correct it.")
    return r


def _optional_size(args: Arguments) -> Floats | None:
    return args.positive("n", "a study size") if "n" in args else None


def _variance_from_interval(
    args: Arguments, centre: str, transform: Callable[[Floats], Floats]
) -> Floats:
    lower, upper = args["lower"], args["upper"]
    args.refuse(
        lower >= upper,
        ["lower", "upper"],
        "the lower limit must be below the upper. Check for swapped or over-rounded limits.",
    )
    args.refuse(
        (args[centre] < lower) | (args[centre] > upper),
        [centre, "lower", "upper"],
        "the interval does not contain its estimate. Check the three values against the source.",
    )
    _check_centres(args, centre, transform is np.log)
    level: Floats | float = 0.95
    if "level" in args:
        level = args["level"]
        args.refuse(
            (level <= 0) | (level >= 1), ["level"], "level must lie between 0 and 1, as in 0.95."
        )
    return ((transform(upper) - transform(lower)) / (2 * special.ndtri((1 + level) / 2))) ** 2


def _check_centres(args: Arguments, centre: str, logarithmic: bool) -> None:
    """A standard error from a lopsided interval is wrong, and the cause is usually a slip."""
    names = [centre, "lower", "upper"]
    printed = np.array([args[name] for name in names])
    own, other = (np.log, np.positive) if logarithmic else (np.positive, np.log)
    odd = off_centre(printed, own)
    if not odd.any():
        return
    where = " on the log scale" * logarithmic
    problem = f"the estimate is further from its interval's middle{where} than rounding explains"
    fits_other = ~off_centre(printed, other) & (args["lower"] > 0)
    remedy = "on the log scale. If these are ratios, use ratio(...) in place of effect(...)."
    if logarithmic:
        remedy = "as given. Unless these are ratios, use effect(...) in place of ratio(...)."
    args.caution(odd & fits_other, names, f"{problem}, but is in the middle {remedy}")
    args.caution(
        odd & ~fits_other,
        names,
        f"{problem}. Check the three values against the source: the study's weight rests on them.",
    )


def _spreads(args: Arguments) -> tuple[Floats, Floats, Floats, Floats]:
    for sd, n in (("sd1", "n1"), ("sd0", "n0")):
        args.refuse(args[sd] < 0, [sd], "a standard deviation cannot be negative. Correct it.")
        args.refuse(args[n] < 1, [n], "a group size must be at least 1. Correct it.")
    args.refuse(
        (args["sd1"] == 0) & (args["sd0"] == 0),
        ["sd1", "sd0"],
        "with no spread in either arm the study has no variance. Correct it or remove the study.",
    )
    for sd in ("sd1", "sd0"):
        args.caution(
            args[sd] == 0,
            [sd],
            "the study was kept, with all of its spread from the other arm. "
            "If the SD was not reported, leave the cell empty.",
        )
    return args["sd1"], args["n1"], args["sd0"], args["n0"]
