"""Hazard ratios, from whatever each paper reported."""

import math

import numpy as np
from scipy import special

from metaframe._support.types import Flags, Floats
from metaframe.data.arguments import Arguments
from metaframe.data.effect_sizes import Effects, off_centre
from metaframe.data.fields import INTERVAL, Fields, Present, Rule, has_any
from metaframe.data.missing import Lack
from metaframe.data.p_values import refuse_contradictions, refuse_zero, statistic

_TIERNEY = (
    "Tierney JF, Stewart LA, Ghersi D, Burdett S, Sydes MR (2007). Practical methods for "
    "incorporating summary time-to-event data into meta-analysis. Trials 8:16."
)
HAZARD_FIELDS = (
    *("hr", "lower", "upper", "p", "events", "o_minus_e", "v"),
    *("n1", "n0", "level", "direction"),
)
# Each way to a hazard ratio and its precision, the best first.
HAZARD_WAYS = (
    *(("o_minus_e", "v"), ("hr", *INTERVAL), ("hr", "v"), ("hr", "o_minus_e"), ("hr", "events")),
    *(("hr", "p"), INTERVAL, ("o_minus_e", "events"), ("p", "events")),
)


def lacks(present: Present) -> dict[str, Flags]:
    """The rows that can take none of the ways."""
    what = Lack("too little to give a hazard ratio and its precision")
    return {what: ~has_any(present, HAZARD_WAYS)}


def hazard_ratio(args: Arguments) -> Effects:
    """Logs of hazard ratios, each by the most direct of Tierney's methods that its row allows."""
    row = Fields(args, HAZARD_FIELDS)
    for name in ("hr", "lower", "v", "events", "n1", "n0"):
        row.refuse(row[name] <= 0, [name], "it must be above 0. Correct it, or empty the cell.")
    z = statistic(row)
    hr, lower, upper, excess, size = (row[name] for name in ("hr", *INTERVAL, "o_minus_e", "n1"))
    size = size + row["n0"]
    critical = special.ndtri((1 + row.level()) / 2)
    row.refuse(
        (hr < lower) | (hr > upper),
        ["hr", *INTERVAL],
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
    _refuse_other_direction(row)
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
        Rule(rule, words and f"derived the hazard ratio and its variance from {words}", (_TIERNEY,))
        for rule, words in steps
    ]
    information, used = row.best("log-rank variance V", HAZARD_WAYS, rules)
    refuse_zero(row, used[5] | used[8])
    refuse_contradictions(row, ["hr", *INTERVAL], np.log(hr), by_interval() ** -0.5, True)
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
        args.caution(odd, row.keys(["hr", *INTERVAL]), f"{problem} Check the source.")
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
    if "events" in args:
        args.as_reported = {"hr": np.exp(y), "events": args["events"]}
    row.forget()
    args.values["hr"] = np.exp(y)
    args.texts.setdefault("hr", "the hazard ratio")
    return Effects(y, 1 / information, None if np.isnan(size).any() else size)


def _refuse_other_direction(row: Fields) -> None:
    direction = row["direction"]
    estimates = {
        ("hr",): np.log(row["hr"]),
        INTERVAL: np.where(np.isnan(row["hr"]), np.log(row["lower"] * row["upper"]) / 2, math.nan),
    }
    # One number for the whole table is meant for the rows that have no sign of their own.
    if not row.args.texts.get("direction", "").lstrip("+-").isdecimal():
        estimates["o_minus_e",] = row["o_minus_e"]
    for names, estimate in estimates.items():
        row.refuse(
            estimate * direction < -0.01,
            [*names, "direction"],
            "they contradict each other. direction= is -1 where the treated had the lower hazard. "
            "Correct them, or leave direction= empty for this study.",
        )
