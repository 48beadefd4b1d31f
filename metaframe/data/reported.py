"""Means, SDs and hazard ratios, from whatever each paper reported."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy import special

from metaframe._support.types import Flags, Floats
from metaframe._support.wording import listing
from metaframe.data.arguments import Arguments
from metaframe.data.derivations import Derivation
from metaframe.data.effect_sizes import Effects, off_centre

HANDBOOK = (
    "Higgins JPT, Thomas J, Chandler J, Cumpston M, Li T, Page MJ, Welch VA, editors (2019). "
    "Cochrane Handbook for Systematic Reviews of Interventions, 2nd edition. Wiley."
)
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
_TIERNEY = (
    "Tierney JF, Stewart LA, Ghersi D, Burdett S, Sydes MR (2007). Practical methods for "
    "incorporating summary time-to-event data into meta-analysis. Trials 8:16."
)

ORDERED = ("min", "q1", "median", "q3", "max")
ARM_FIELDS = ("mean", "sd", "se", "lower", "upper", "level", *ORDERED)
HAZARD_FIELDS = (
    "hr",
    "lower",
    "upper",
    "p",
    "events",
    "o_minus_e",
    "v",
    "n1",
    "n0",
    "level",
    "direction",
)
_QUARTILES, _RANGE, _INTERVAL = ("q1", "q3"), ("min", "max"), ("lower", "upper")

# Each way to a quantity, the best first, with the fields that it needs.
MEAN_WAYS = (("mean",), ORDERED, ("median", *_QUARTILES), ("median", *_RANGE), _INTERVAL)
SD_WAYS = (("sd",), ("se",), _INTERVAL, (*_QUARTILES, *_RANGE), _QUARTILES, _RANGE)
HAZARD_WAYS = (
    *(("o_minus_e", "v"), ("hr", *_INTERVAL), ("hr", "v"), ("hr", "o_minus_e"), ("hr", "events")),
    *(("hr", "p"), _INTERVAL, ("o_minus_e", "events"), ("p", "events")),
)


def has_any(values: Mapping[str, Floats], ways: Sequence[Sequence[str]], suffix: str = "") -> Flags:
    """The rows that have all the fields of some way."""
    gap = np.full(len(next(iter(values.values()))), math.nan)
    known = {name: ~np.isnan(values.get(name + suffix, gap)) for way in ways for name in way}
    return np.any([np.all([known[name] for name in way], axis=0) for way in ways], axis=0)


class _Fields:
    """One arm's, or one row's, optional fields, which are taken out of the arguments."""

    def __init__(self, args: Arguments, names: Sequence[str], suffix: str = "") -> None:
        self.args, self._suffix = args, suffix
        self._gap = np.full(len(args.labels), math.nan)
        self._names = names

    def __getitem__(self, name: str) -> Floats:
        return self.args.values.get(name + self._suffix, self._gap)

    def refuse(self, bad: Flags, names: Sequence[str], problem: str) -> None:
        self.args.refuse(bad, self.keys(names), problem)

    def keys(self, names: Sequence[str]) -> list[str]:
        return [key for name in names if (key := name + self._suffix) in self.args]

    def best(
        self,
        quantity: str,
        ways: Sequence[Sequence[str]],
        rules: Sequence[tuple[Callable[[], Floats], str, tuple[str, ...]]],
    ) -> tuple[Floats, list[Flags]]:
        """Each row's value by the first way that it can take, and the rows that took each."""
        found, used = self._gap.copy(), []
        for way, (rule, method, papers) in zip(ways, rules, strict=True):
            rows = np.isnan(found) & ~np.isnan(sum(self[name] for name in way))
            used.append(rows)
            if rows.any():
                values = np.where(rows, rule(), math.nan)
                found[rows] = values[rows]
                columns = listing(dict.fromkeys(self.args.texts[key] for key in self.keys(way)))
                if method:
                    self.args.derivations.append(
                        Derivation(quantity, values, method, columns, papers)
                    )
        return found, used

    def level(self) -> Floats:
        level = self["level"]
        self.refuse(
            (level <= 0) | (level >= 1), ["level"], "level must lie between 0 and 1, as in 0.95."
        )
        self.refuse(
            self["lower"] >= self["upper"],
            _INTERVAL,
            "the lower limit must be below the upper. Check for swapped or over-rounded limits.",
        )
        return np.where(np.isnan(level), 0.95, level)

    def forget(self) -> None:
        for key in self.keys(self._names):
            del self.args.values[key]


def derive_arm(args: Arguments, suffix: str) -> None:
    """Put an arm's mean and SD in place of what was reported. `suffix` is "1", "0" or empty."""
    arm, n = _Fields(args, ARM_FIELDS, suffix), args["n" + suffix]
    low, q1, median, q3, high = (arm[name] for name in ORDERED)
    for i, first in enumerate(ORDERED):
        for second in ORDERED[i + 1 :]:
            problem = f"{first} cannot be above {second}. Check the order of the columns."
            arm.refuse(arm[first] > arm[second], [first, second], problem)
    arm.refuse(arm["se"] <= 0, ["se"], "a standard error must be above 0. Correct it.")
    tail, outside = (1 + arm.level()) / 2, "the mean cannot lie outside these. Check the source."
    for ends in (_INTERVAL, _RANGE):
        arm.refuse(
            (arm["mean"] < arm[ends[0]]) | (arm["mean"] > arm[ends[1]]), ["mean", *ends], outside
        )
    needs_two = np.isnan(arm["sd"]) & np.isnan(arm["se"])
    arm.refuse(
        needs_two & (n < 2), ["n"], "an SD cannot be derived from fewer than 2 people. Correct it."
    )

    def mean_of_five() -> Floats:
        outer, inner = 2.2 / (2.2 + n**0.75), 0.7 - 0.72 / n**0.55
        return (outer * (low + high) + inner * (q1 + q3)) / 2 + (1 - outer - inner) * median

    def from_range() -> Floats:
        return (high - low) / (2 * special.ndtri((n - 0.375) / (n + 0.25)))

    def from_quartiles() -> Floats:
        return (q3 - q1) / (2 * special.ndtri((0.75 * n - 0.125) / (n + 0.25)))

    def from_interval() -> Floats:
        rows, errors = ~np.isnan(arm["lower"]), (arm["upper"] - arm["lower"]) / 2
        # The quantile is slow, and most arms share a few sizes.
        pairs, places = np.unique((n + 1j * tail)[rows], return_inverse=True)
        errors[rows] /= special.stdtrit(pairs.real - 1, pairs.imag)[places]
        return errors * np.sqrt(n)

    of = {"1": "treated ", "0": "control ", "": ""}[suffix]
    luo = "estimated a mean from the median and", (_LUO,)
    mean, by_mean = arm.best(
        f"{of}mean",
        MEAN_WAYS,
        [
            (lambda: arm["mean"], "", ()),
            (mean_of_five, f"{luo[0]} both quartiles and range", luo[1]),
            (
                lambda: median + (0.7 + 0.39 / n) * ((q1 + q3) / 2 - median),
                f"{luo[0]} quartiles",
                luo[1],
            ),
            (
                lambda: median + 4 / (4 + n**0.75) * ((low + high) / 2 - median),
                f"{luo[0]} range",
                luo[1],
            ),
            (lambda: (arm["lower"] + arm["upper"]) / 2, "took a mean as its interval's middle", ()),
        ],
    )
    share = 1 / (1 + 0.07 * n**0.6)
    sd, by_sd = arm.best(
        f"{of}SD",
        SD_WAYS,
        [
            (lambda: arm["sd"], "", ()),
            (lambda: arm["se"] * np.sqrt(n), "derived an SD from the standard error", (HANDBOOK,)),
            (from_interval, "derived an SD from the confidence interval", (HANDBOOK,)),
            (
                lambda: share * from_range() + (1 - share) * from_quartiles(),
                "estimated an SD from the quartiles and range",
                (_SHI,),
            ),
            (from_quartiles, "estimated an SD from the quartiles", (_WAN,)),
            (from_range, "estimated an SD from the range", (_WAN,)),
        ],
    )
    estimated = np.any([*by_mean[1:4], *by_sd[3:]], axis=0)
    _warn_of_skew(arm, n, estimated)
    if by_sd[2].any():
        printed = np.array([mean, arm["lower"], arm["upper"]])[:, by_sd[2]]
        odd = by_sd[2].copy()
        odd[by_sd[2]] = off_centre(printed, np.positive)
        args.caution(
            odd & by_mean[0],
            arm.keys(["mean", *_INTERVAL]),
            "the mean is not in the middle of its interval, so the SD from it may be wrong. Check "
            "the source; the interval may be of a log or a median.",
        )
    arm.forget()
    args.values["m" + suffix], args.values["sd" + suffix] = mean, sd
    args.texts.setdefault("m" + suffix, args.texts.get("mean" + suffix, f"the {of}mean"))
    args.texts.setdefault("sd" + suffix, f"the {of}SD")


def _warn_of_skew(arm: _Fields, n: Floats, estimated: Flags) -> None:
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


def hazard_ratio(args: Arguments) -> Effects:
    """Logs of hazard ratios, each by the most direct of Tierney's methods that its row allows."""
    row = _Fields(args, HAZARD_FIELDS)
    for name in ("hr", "lower", "v", "events", "n1", "n0"):
        row.refuse(row[name] <= 0, [name], "it must be above 0. Correct it, or empty the cell.")
    row.refuse(
        (row["p"] <= 0) | (row["p"] > 1), ["p"], "a p-value lies above 0 and up to 1. Correct it."
    )
    hr, lower, upper, excess, size = (row[name] for name in ("hr", *_INTERVAL, "o_minus_e", "n1"))
    size, critical = size + row["n0"], special.ndtri((1 + row.level()) / 2)
    row.refuse(
        (hr < lower) | (hr > upper),
        ["hr", *_INTERVAL],
        "the interval does not contain its estimate. Check the three values against the source.",
    )
    row.refuse(
        row["events"] > size,
        ["events", "n1", "n0"],
        "there are more events than participants. Correct them.",
    )
    row.refuse(
        (excess * np.log(hr) < 0) & (abs(np.log(hr)) > 0.01),
        ["hr", "o_minus_e"],
        "they point in opposite directions. Give both for the treated against the controls.",
    )
    z = -special.ndtri(row["p"] / 2)
    by_events = row["events"] * np.where(np.isnan(size), 0.25, row["n1"] * row["n0"] / size**2)

    def by_interval() -> Floats:
        return (2 * critical / np.log(upper / lower)) ** 2

    steps = (
        (lambda: row["v"], "O − E and V"),
        (by_interval, ""),
        (lambda: row["v"], "its estimate and V"),
        (lambda: excess / np.log(hr), "its estimate and O − E"),
        (lambda: by_events, "its estimate and the number of events"),
        (lambda: (z / np.log(hr)) ** 2, "its estimate and p-value"),
        (by_interval, "its interval alone"),
        (lambda: by_events, "O − E and the number of events"),
        (lambda: by_events, "the p-value and the number of events"),
    )
    rules = [
        (rule, f"derived the hazard ratio and its variance from {words}" * bool(words), (_TIERNEY,))
        for rule, words in steps
    ]
    information, used = row.best("log-rank variance V", HAZARD_WAYS, rules)
    row.refuse(
        used[8] & ~(abs(row["direction"]) == 1),
        ["p", "events"],
        "a p-value does not say which arm did better. Add direction=, a column with -1 where the "
        "treated had the lower hazard and 1 where they had the higher.",
    )
    args.caution(
        (used[4] | used[7] | used[8]) & np.isnan(size),
        row.keys(["events"]),
        "the arms were taken to be of equal size. If they were not, give n1= and n0=.",
    )
    if used[1].any():
        odd = used[1].copy()
        odd[used[1]] = off_centre(np.array([hr, lower, upper])[:, used[1]], np.log)
        problem = "the estimate is further from its interval's middle than rounding explains."
        args.caution(odd, row.keys(["hr", *_INTERVAL]), f"{problem} Check the source.")
    y = np.select(
        [used[0] | used[7], used[6], used[8]],
        [excess / information, np.log(lower * upper) / 2, row["direction"] * z / information**0.5],
        np.log(hr),
    )
    derived = used[0] | used[6] | used[7] | used[8]
    args.derivations += [
        each._replace(quantity="hazard ratio", values=np.where(each.rows, np.exp(y), math.nan))
        for each in args.derivations
        if (each.rows & derived).any() and _TIERNEY in each.references
    ]
    row.refuse(
        ~((information > 0) & np.isfinite(information)),
        HAZARD_FIELDS[:7],
        "a hazard ratio of exactly 1, or a p-value of 1, gives no precision. Add the events or "
        "the interval.",
    )
    row.forget()
    args.values["hr"] = np.exp(y)
    args.texts.setdefault("hr", "the hazard ratio")
    return Effects(y, 1 / information, None if np.isnan(size).any() else size)
