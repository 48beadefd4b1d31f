"""Estimates and variances on the analysis scale, by the defaults of metafor's ``escalc``.

Each row's result depends on that row alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from metaframe._support.types import Flags, Floats, Ints
from metaframe.data.arguments import Arguments
from metaframe.data.scales import to_double_arcsine

# Exact and likelihood intervals are a little lopsided, so this share of the half-width is let by.
_LOPSIDED = 0.05
_MOST_DIGITS = 9


def last_places(printed: Floats) -> Floats:
    """The unit of each number's last digit. Each column holds numbers that were printed together.

    Trailing zeros are lost in a float, so a column is taken to share either its decimals or its
    significant digits, at least two; whichever is the coarser for each number.
    """
    sizes = np.where(printed == 0, 1.0, abs(printed))
    first = np.floor(np.log10(sizes) + 1e-12)
    shifted = sizes / 10**first * 10.0 ** np.arange(_MOST_DIGITS)[:, None, None]
    digits = 1 + (abs(shifted - np.rint(shifted)) > 1e-12 * shifted).sum(axis=0)
    by_decimals = np.minimum((first - digits + 1).min(axis=0), 0)
    by_digits = np.where(printed == 0, -np.inf, first - np.maximum(digits.max(axis=0), 2) + 1)
    return 10 ** np.maximum(by_decimals, by_digits)


def off_centre(printed: Floats, transform: Callable[[Floats], Floats]) -> Flags:
    """The columns of estimate, lower and upper limit that no rounding centres on this scale."""
    estimate, lower, upper = transform(printed)
    allowed = _LOPSIDED * (upper - lower) / 2
    suspect = ~(abs(estimate - (lower + upper) / 2) <= allowed)
    if not suspect.any():
        return suspect
    rounding = last_places(printed) / 2
    least, most = transform(printed - rounding), transform(printed + rounding)
    gap = np.maximum(least[0] - most[1:].mean(axis=0), least[1:].mean(axis=0) - most[0])
    return ~(gap <= allowed)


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


def odds_ratio(args: Arguments) -> Effects:
    """Log odds ratios."""
    (a, b, c, d), n, corrected = _cells(args)
    return Effects(np.log(a * d / (b * c)), 1 / a + 1 / b + 1 / c + 1 / d, n, corrected)


def risk_ratio(args: Arguments) -> Effects:
    """Log risk ratios."""
    (a, b, c, d), n, corrected = _cells(args)
    v = b / (a * (a + b)) + d / (c * (c + d))
    return Effects(np.log(a * (c + d) / (c * (a + b))), v, n, corrected)


def risk_difference(args: Arguments) -> Effects:
    """Risk differences."""
    (a, b, c, d), n, corrected = _cells(args)
    v = a * b / (a + b) ** 3 + c * d / (c + d) ** 3
    return Effects(a / (a + b) - c / (c + d), v, n, corrected)


def rate_ratio(args: Arguments) -> Effects:
    """Logs of ratios of incidence rates."""
    (e1, t1), (e0, t0) = _exposed(args, "e1", "t1"), _exposed(args, "e0", "t0")
    (a, c), corrected = args.zero_cells.apply(e1, e0)
    return Effects(np.log(a * t0 / (c * t1)), 1 / a + 1 / c, None, corrected)


def rate(args: Arguments) -> Effects:
    """Logs of incidence rates."""
    events, time = _exposed(args, "events", "time")
    (a,), corrected = args.zero_cells.apply(events)
    return Effects(np.log(a / time), 1 / a, None, corrected)


def logit_proportion(args: Arguments) -> Effects:
    """Logits of proportions."""
    (a, b), corrected = _one_arm_cells(args)
    return Effects(np.log(a / b), 1 / a + 1 / b, args["n"], corrected)


def raw_proportion(args: Arguments) -> Effects:
    """Proportions as they are."""
    (a, b), corrected = _one_arm_cells(args)
    return Effects(a / (a + b), a * b / (a + b) ** 3, args["n"], corrected)


def log_proportion(args: Arguments) -> Effects:
    """Logs of proportions."""
    (a, b), corrected = _one_arm_cells(args)
    return Effects(np.log(a / (a + b)), b / (a * (a + b)), args["n"], corrected)


def arcsine_proportion(args: Arguments) -> Effects:
    """Arcsines of the roots of proportions, which need no correction."""
    events, n = args.counts("events", "n")
    return Effects(np.arcsin(np.sqrt(events / n)), 1 / (4 * n), n)


def freeman_tukey_proportion(args: Arguments) -> Effects:
    """Double arcsines of proportions, which need no correction."""
    events, n = args.counts("events", "n")
    return Effects(to_double_arcsine(events / n, n), 1 / (4 * n + 2), n)


def _cells(args: Arguments) -> tuple[Floats, Floats, Flags]:
    e1, n1 = args.counts("e1", "n1")
    e0, n0 = args.counts("e0", "n0")
    cells, corrected = args.zero_cells.apply(e1, n1 - e1, e0, n0 - e0)
    return cells, n1 + n0, corrected


def _one_arm_cells(args: Arguments) -> tuple[Floats, Flags]:
    events, n = args.counts("events", "n")
    return args.zero_cells.apply(events, n - events)


def _exposed(args: Arguments, events: str, time: str) -> tuple[Floats, Floats]:
    args.count(events)
    args.caution_unless_count(events)
    return args[events], args.positive(time, "the time at risk")
