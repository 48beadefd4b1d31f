"""An arm's mean and SD, from whatever its paper reported."""

import numpy as np
from scipy import special

from metaframe._support.types import Flags, Floats
from metaframe.data.arguments import Arguments
from metaframe.data.effect_sizes import off_centre
from metaframe.data.fields import HANDBOOK, INTERVAL, Fields, Rule

_LUO = (
    "Luo D, Wan X, Liu J, Tong T (2018). Optimally estimating the sample mean from the sample "
    "size, median, mid-range, and/or mid-quartile range. Statistical Methods in Medical Research "
    "27:1785–1805."
)
_WAN = (
    "Wan X, Wang W, Liu J, Tong T (2014). Estimating the sample mean and standard deviation from "
    "the sample size, median, range and/or interquartile range. BMC Medical Research Methodology "
    "14:135."
)
_SHI = (
    "Shi J, Luo D, Weng H, Zeng XT, Lin L, Chu H, Tong T (2020). Optimally estimating the sample "
    "standard deviation from the five-number summary. Research Synthesis Methods 11:641–654."
)

ORDERED = ("min", "q1", "median", "q3", "max")
ARM_FIELDS = ("mean", "sd", "se", "lower", "upper", "level", *ORDERED, "iqr")
CHANGE_FIELDS = ("before", "sd_before", "after", "sd_after", "r")
SIDE = {"1": "treated ", "0": "control ", "": ""}
_QUARTILES = ("q1", "q3")
_RANGE = ("min", "max")

# Each way to a quantity, the best first, with the fields that it needs.
MEAN_WAYS = (
    *(("mean",), ORDERED, ("median", *_QUARTILES), ("median", *_RANGE), INTERVAL),
    *(("median", "iqr"), ("before", "after")),
)
SD_WAYS = (
    *(("sd",), ("se",), INTERVAL, (*_QUARTILES, *_RANGE), _QUARTILES, ("iqr",), _RANGE),
    ("sd_before", "sd_after", "r"),
)


def derive_arm(args: Arguments, suffix: str) -> None:
    """Put an arm's mean and SD in place of what was reported. `suffix` is "1", "0" or empty."""
    arm = Fields(args, (*ARM_FIELDS, *CHANGE_FIELDS), suffix)
    n = args["n" + suffix]
    low, q1, median, q3, high = (arm[name] for name in ORDERED)
    tail = (1 + arm.level()) / 2
    _check(arm)

    def mean_of_five() -> Floats:
        outer, inner = 2.2 / (2.2 + n**0.75), 0.7 - 0.72 / n**0.55
        return (outer * (low + high) + inner * (q1 + q3)) / 2 + (1 - outer - inner) * median

    def from_range() -> Floats:
        return (high - low) / (2 * special.ndtri((n - 0.375) / (n + 0.25)))

    def from_width(width: Floats) -> Floats:
        return width / (2 * special.ndtri((0.75 * n - 0.125) / (n + 0.25)))

    def of_change() -> Floats:
        before = arm["sd_before"]
        after = arm["sd_after"]
        return np.sqrt((before - after) ** 2 + 2 * (1 - arm["r"]) * before * after)

    def from_interval() -> Floats:
        rows, errors = ~np.isnan(arm["lower"]), (arm["upper"] - arm["lower"]) / 2
        # The quantile is slow, and most arms share a few sizes.
        pairs, places = np.unique((n + 1j * tail)[rows], return_inverse=True)
        errors[rows] /= special.stdtrit(pairs.real - 1, pairs.imag)[places]
        return errors * np.sqrt(n)

    of = SIDE[suffix]
    luo = "estimated a mean from the median and"
    mean, by_mean = arm.best(
        f"{of}mean",
        MEAN_WAYS,
        [
            Rule(lambda: arm["mean"]),
            Rule(mean_of_five, f"{luo} both quartiles and range", (_LUO,)),
            Rule(
                lambda: median + (0.7 + 0.39 / n) * ((q1 + q3) / 2 - median),
                f"{luo} quartiles",
                (_LUO,),
            ),
            Rule(
                lambda: median + 4 / (4 + n**0.75) * ((low + high) / 2 - median),
                f"{luo} range",
                (_LUO,),
            ),
            Rule(lambda: (arm["lower"] + arm["upper"]) / 2, "took a mean as its interval's middle"),
            Rule(lambda: median, "took the median as the mean", (HANDBOOK,)),
            Rule(
                lambda: arm["after"] - arm["before"],
                "derived a change from the means before and after",
                (HANDBOOK,),
            ),
        ],
    )
    share = 1 / (1 + 0.07 * n**0.6)
    sd, by_sd = arm.best(
        f"{of}SD",
        SD_WAYS,
        [
            Rule(lambda: arm["sd"]),
            Rule(
                lambda: arm["se"] * np.sqrt(n), "derived an SD from the standard error", (HANDBOOK,)
            ),
            Rule(from_interval, "derived an SD from the confidence interval", (HANDBOOK,)),
            Rule(
                lambda: share * from_range() + (1 - share) * from_width(q3 - q1),
                "estimated an SD from the quartiles and range",
                (_SHI,),
            ),
            Rule(lambda: from_width(q3 - q1), "estimated an SD from the quartiles", (_WAN,)),
            Rule(
                lambda: from_width(arm["iqr"]),
                "estimated an SD from the interquartile range",
                (_WAN,),
            ),
            Rule(from_range, "estimated an SD from the range", (_WAN,)),
            Rule(of_change, "derived the SD of a change from a stated correlation", (HANDBOOK,)),
        ],
    )
    arm.refuse(
        np.any(by_sd[2:7], axis=0) & (n < 2),
        ["n"],
        "an SD cannot be derived from fewer than 2 people. Correct it.",
    )
    estimated = np.any([*by_mean[1:4], *by_sd[3:7]], axis=0)
    _warn_of_skew(arm, n, estimated)
    if by_sd[2].any():
        printed = np.array([mean, arm["lower"], arm["upper"]])[:, by_sd[2]]
        odd = by_sd[2].copy()
        odd[by_sd[2]] = off_centre(printed, np.positive)
        args.caution(
            odd & by_mean[0],
            arm.keys(["mean", *INTERVAL]),
            "the mean is not in the middle of its interval, so the SD from it may be wrong. Check "
            "the source; the interval may be of a log or a median.",
        )
    arm.forget()
    args.values["m" + suffix] = mean
    args.values["sd" + suffix] = sd
    args.texts.setdefault("m" + suffix, args.texts.get("mean" + suffix, f"the {of}mean"))
    args.texts.setdefault("sd" + suffix, f"the {of}SD")


def _check(arm: Fields) -> None:
    for i, first in enumerate(ORDERED):
        for second in ORDERED[i + 1 :]:
            problem = f"{first} cannot be above {second}. Check the order of the columns."
            arm.refuse(arm[first] > arm[second], [first, second], problem)
    arm.refuse(arm["se"] <= 0, ["se"], "a standard error must be above 0. Correct it.")
    for name in ("iqr", "sd_before", "sd_after"):
        arm.refuse(arm[name] < 0, [name], "a spread cannot be negative. Correct it.")
    arm.refuse(abs(arm["r"]) > 1, ["r"], "a correlation lies between -1 and 1. Correct it.")
    for first, last in (INTERVAL, _RANGE):
        arm.refuse(
            (arm["mean"] < arm[first]) | (arm["mean"] > arm[last]),
            ["mean", first, last],
            "the mean cannot lie outside these. Check the source.",
        )
    arm.refuse(
        (arm["mean"] * (arm["after"] - arm["before"]) < 0)
        & (abs(arm["mean"] + arm["after"] - arm["before"]) < abs(arm["mean"]) / 4),
        ["mean", "before", "after"],
        "the change has the wrong sign. Give it as after less before.",
    )


def _warn_of_skew(arm: Fields, n: Floats, estimated: Flags) -> None:
    """By the 5% tests of Shi et al. (2023)."""
    if not estimated.any():
        return
    low, q1, median, q3, high = (arm[name] for name in ORDERED)
    outer = abs(low + high - 2 * median) / (high - low)
    inner = abs(q1 + q3 - 2 * median) / (q3 - q1)
    both = (
        np.maximum(2.65 * np.log(0.6 * n) / np.sqrt(n) * outer, inner) > 3 / np.sqrt(n) - 40 / n**3
    )
    tests = (
        (ORDERED, both),
        (ORDERED[1:4], np.isnan(outer) & (inner > 2.65 / np.sqrt(n) - 6 / n**2)),
        (ORDERED[::2], np.isnan(inner) & (outer > 1 / np.log(n + 9) + 2.5 / (n + 1))),
    )
    for names, skewed in tests:
        arm.args.caution(
            skewed & estimated,
            arm.keys(names),
            "the outcome is markedly skewed, so a mean and SD estimated from these are unreliable. "
            "Report model.without_derived() beside the result.",
        )
