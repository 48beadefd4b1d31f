"""Reversed scales, cluster trials and cross-over trials, by chapter 23 of the Cochrane Handbook.

A design changes a trial's variance by some factor. Its sizes and counts are divided by that
factor, so that methods that read raw numbers allow for the design too.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from metaframe._support.types import Flags, Floats
from metaframe._support.wording import listing
from metaframe.data.arguments import Arguments
from metaframe.data.derivations import Derivation
from metaframe.data.effect_sizes import Effects
from metaframe.data.fields import HANDBOOK

DESIGN_FIELDS = ("reverse", "icc", "cluster_size", "paired_r")
_SIZES = ("e1", "n1", "t1", "e0", "n0", "t0", "events", "n", "time")
# Where each number comes from when a scale is turned round.
_OPPOSITES = {
    **{name: name for name in ("m1", "m0", "m", "y", "r", "hr")},
    **{"lower": "upper", "upper": "lower"},
}
_TURNED = "reversed the direction of the scale"
Compute = Callable[[Arguments], Effects]


def with_design(measure: str, compute: Compute, args: Arguments) -> Effects:
    """The effects of trials of any design. An empty cell means an ordinary trial."""
    gap = np.full(len(args.labels), math.nan)
    reverse, icc, size, r = (args.values.get(name, gap) for name in DESIGN_FIELDS)
    _check(measure, args, reverse, icc, size, r)
    for name in DESIGN_FIELDS:
        args.values.pop(name, None)
        args.unreadable.pop(name, None)
    as_reported = compute(args)
    args.as_reported = args.as_reported or dict(args.values)
    if "m1" in args:
        args.refuse(
            ~np.isnan(r) & np.isnan(args.as_reported["m1"]),
            ["n1"],
            "a cross-over trial's t is not that of two independent arms. Give its means and SDs.",
        )
    # The reported numbers have had their checks, and effective ones need not be whole.
    quiet = replace(args, warnings=[], derivations=[])
    effects, flipped = as_reported, reverse == 1

    def record(quantity: str, rows: Flags, values: Floats, method: str, *names: str) -> None:
        if rows.any():
            columns = listing(args.texts[name] for name in names)
            found = np.where(rows, values, math.nan)
            args.derivations.append(Derivation(quantity, found, method, columns, (HANDBOOK,)))

    if flipped.any():
        effects, method = _reversed(measure, compute, quiet, effects, flipped)
        args.as_reported |= {name: args[name] for name in ("e1", "e0", "events") if name in args}
        record("reversed estimate", flipped, effects.y, method, "reverse")
    clustered = np.nan_to_num(1 + (size - 1) * icc, nan=1.0)
    paired = np.where(np.isnan(r), 1.0, _paired_share(measure, quiet, effects, r))
    method = "divided a cluster trial's sizes by its design effect"
    record("design effect", ~np.isnan(icc), clustered, method, "icc", "cluster_size")
    method = "used the paired variance of a cross-over trial"
    record("paired variance", ~np.isnan(r), effects.v * paired, method, "paired_r")
    factor = clustered * paired
    for name in set(_SIZES) & set(args.values):
        args.values[name] = args[name] / factor
    n = None if as_reported.n is None else as_reported.n / np.where(np.isnan(r), 1, 2)
    if ("e1" in args or "events" in args) and (factor != 1).any():
        return compute(quiet)._replace(n=n)
    return effects._replace(v=effects.v * factor, n=n)


def _check(
    measure: str, args: Arguments, reverse: Floats, icc: Floats, size: Floats, r: Floats
) -> None:
    def refuse(bad: Flags, names: list[str], problem: str) -> None:
        args.refuse(bad, [name for name in names if name in args], problem)

    odd = ~np.isnan(reverse) & (reverse != 0) & (reverse != 1)
    refuse(odd, ["reverse"], "reverse must be yes or no, or 1 or 0. Correct it.")
    refuse(
        (icc < 0) | (icc > 1), ["icc"], "an intracluster correlation lies from 0 to 1. Correct it."
    )
    refuse(size < 1, ["cluster_size"], "a cluster has at least 1 participant. Correct it.")
    refuse(
        (np.isnan(icc) & (size > 1)) | ((icc > 0) & np.isnan(size)),
        ["icc", "cluster_size"],
        "a cluster trial needs both icc and cluster_size. Fill in the other, with an ICC from a "
        "similar trial if none was reported; for an ordinary trial, empty both or give a size of "
        "1.",
    )
    refuse(
        abs(r) >= 1, ["paired_r"], "a correlation must lie strictly between -1 and 1. Correct it."
    )
    if "n1" in args and "n0" in args:
        refuse(
            size > args["n1"] + args["n0"],
            ["cluster_size", "n1", "n0"],
            "a cluster cannot be larger than the trial. Give the mean size of a cluster.",
        )
        refuse(
            ~np.isnan(r) & (args["n1"] != args["n0"]),
            ["paired_r", "n1", "n0"],
            "in a cross-over trial the same people have both treatments. Give their number twice.",
        )
    if measure in ("rate_ratio", "rate"):
        refuse(
            reverse == 1,
            ["reverse"],
            "a rate has no reverse. If the arms are swapped, swap their columns.",
        )


def _reversed(
    measure: str, compute: Compute, args: Arguments, effects: Effects, rows: Flags
) -> tuple[Effects, str]:
    values = args.values
    counts = [pair for pair in (("e1", "n1"), ("e0", "n0"), ("events", "n")) if pair[0] in args]
    if counts:
        for events, n in counts:
            values[events] = np.where(rows, values[n] - values[events], values[events])
        return compute(args), "counted those without the event, where a trial counted the opposite"
    if measure != "ratio_of_means":
        turn = np.reciprocal if measure in ("ratio", "hazard_ratio") else np.negative
        before = dict(values)
        for name in set(_OPPOSITES) & set(values):
            values[name] = np.where(rows, turn(before[_OPPOSITES[name]]), before[name])
    elif "m" in args:
        # The reciprocal, with the same coefficient of variation, turns each ratio over.
        values["sd"] = np.where(rows, values["sd"] / values["m"] ** 2, values["sd"])
        values["m"] = np.where(rows, 1 / values["m"], values["m"])
        effects = effects._replace(y=values["m"], v=values["sd"] ** 2 / values["n"])
        return effects, _TURNED
    else:
        for name in ("m", "sd", "n"):
            first = values[f"{name}1"]
            second = values[f"{name}0"]
            values[f"{name}1"] = np.where(rows, second, first)
            values[f"{name}0"] = np.where(rows, first, second)
    return effects._replace(y=np.where(rows, -effects.y, effects.y)), _TURNED


def _paired_share(measure: str, args: Arguments, effects: Effects, r: Floats) -> Floats:
    """The paired variance as a share of that of two independent arms."""
    if np.isnan(r).all():
        return r
    if measure == "smd":
        n = args["n1"]
        return 2 * (1 - r) * (1 / n + effects.y**2 / (2 * n)) / effects.v
    first, second = (_arm_variance(measure, args, arm) for arm in "10")
    return 1 - 2 * r * np.sqrt(first * second) / (first + second)


def _arm_variance(measure: str, args: Arguments, arm: str) -> Floats:
    if measure in ("mean_difference", "ratio_of_means"):
        variance = args[f"sd{arm}"] ** 2 / args[f"n{arm}"]
        return variance if measure == "mean_difference" else variance / args[f"m{arm}"] ** 2
    if measure == "rate_ratio":
        return 1 / np.maximum(args[f"e{arm}"], 0.5)
    n = args[f"n{arm}"]
    p = np.clip(args[f"e{arm}"], 0.5, n - 0.5) / n
    spread = {"odds_ratio": 1 / (p * (1 - p)), "risk_ratio": (1 - p) / p}
    return spread.get(measure, p * (1 - p)) / n
