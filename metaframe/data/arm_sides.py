"""The arms of a left side, taken together: what a row must have, and what fills its gaps."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Floats
from metaframe._support.wording import name_studies
from metaframe.data.arguments import Arguments
from metaframe.data.derivations import Derivation
from metaframe.data.effect_sizes import Effects, last_places
from metaframe.data.fields import HANDBOOK, Fields, Present, Rule, has_any
from metaframe.data.missing import Lack
from metaframe.data.reported import (
    ARM_FIELDS,
    CHANGE_FIELDS,
    MEAN_WAYS,
    SD_WAYS,
    SIDE,
    derive_arm,
)
from metaframe.errors import Caution, DataError

Compute = Callable[[Arguments], Effects]
_IN_ARM = {"1": " in the treated arm", "0": " in the control arm", "": ""}
_FINAL = ("after", "sd_after")
_MIXED = "mixed-scores"


@dataclass(frozen=True)
class MeanArms:
    """Arms of means. `changes` are the suffixes of those written ``change(...)``."""

    measure: str
    compute: Compute
    suffixes: tuple[str, ...]
    changes: tuple[str, ...] = ()
    borrows: bool = False

    def lacks(self, present: Present) -> dict[str, Flags]:
        """For each thing that a row must have in some form, the rows that lack it."""
        finals, tests = self._substitutes(present)
        found: dict[str, Flags] = {}
        for suffix in self.suffixes:
            where = _IN_ARM[suffix]
            what = f"no mean{where}, nor a median with quartiles or a range"
            if suffix in self.changes:
                what = f"no change{where}, nor the means before and after"
            found[Lack(what)] = ~(has_any(present, MEAN_WAYS, suffix) | finals | tests)
            if not self.borrows:
                what = f"no SD{where}, nor anything to derive one from"
                found[Lack(what)] = ~(has_any(present, SD_WAYS, suffix) | finals | tests)
        return found

    def __call__(self, args: Arguments) -> Effects:
        """The effects, once each arm has its mean and SD."""
        finals, tests = self._substitutes(args.present())
        for suffix in self.suffixes:
            arm = Fields(args, (*ARM_FIELDS, *CHANGE_FIELDS), suffix)
            arm.require_readable(_FINAL, finals)
            final = {"m": arm["after"], "sd": arm["sd_after"]}
            arm.empty(finals | tests)
            derive_arm(args, suffix)
            for name, values in final.items():
                args.values[name + suffix] = np.where(finals, values, args[name + suffix])
        self._warn_of_mixing(args, finals)
        if self.borrows:
            self._borrow(args, ~(finals | tests))
        if "t" in args:
            _from_t(args, tests)
        return self.compute(args)

    def _substitutes(self, present: Present) -> tuple[Flags, Flags]:
        """The rows that fall back on their final scores, and those that fall back on t."""
        short = np.zeros(len(next(iter(present.values()))), dtype=bool)
        for suffix in self.suffixes:
            short |= ~(has_any(present, MEAN_WAYS, suffix) & has_any(present, SD_WAYS, suffix))
        # Only a difference between arms means the same for final scores as for changes.
        finals = short & (self.measure in ("mean_difference", "smd"))
        for suffix in "10":
            finals &= has_any(present, [_FINAL], suffix)
        return finals, short & ~finals & has_any(present, [("t",)])

    def _warn_of_mixing(self, args: Arguments, finals: Flags) -> None:
        if 0 < len(self.changes) < len(self.suffixes):
            text = (
                "One arm is change(...) and the other arm(...). Unless arm(...) holds changes too, "
                "this mixes change scores with final scores. Write change(...) for both."
            )
            args.warnings.append(Caution(text, _MIXED))
        if not finals.any():
            return
        named = name_studies(args.labels[i] for i in np.flatnonzero(finals).tolist())
        text = f"Final scores were used for {named}, with too little to give a change score."
        if self.measure == "smd" and not finals.all():
            text += (
                " The SMD therefore mixes change scores with final scores, whose SDs measure "
                "different things. Use final scores throughout, with arm(...), or analyse the two "
                "kinds apart."
            )
        args.warnings.append(Caution(text, _MIXED))

    def _borrow(self, args: Arguments, rows: Flags) -> None:
        """Give an arm with no SD that of its study's other arms, or else of the other studies."""
        studies = np.arange(len(rows))
        if len(self.suffixes) == 1:
            studies = pd.factorize(np.array(args.labels, dtype=object))[0]
        m, sd, n = (
            np.array([args[name + suffix] for suffix in self.suffixes]) for name in ("m", "sd", "n")
        )
        # A ratio of means has no units, and nor has a coefficient of variation.
        unit = abs(m) if self.measure == "ratio_of_means" else np.ones_like(m)
        what = "coefficient of variation" if self.measure == "ratio_of_means" else "SD"
        df = np.where(rows & ~np.isnan(sd), np.maximum(n - 1, 0), 0)
        squares = np.where(df > 0, df * (sd / unit) ** 2, 0)
        own = np.bincount(studies, squares.sum(axis=0)) / np.bincount(studies, df.sum(axis=0))
        own = own[studies]
        for i, suffix in enumerate(self.suffixes):
            gaps = rows & np.isnan(sd[i])
            alone = gaps & np.isnan(own)
            if alone.any() and not df[i].any():
                raise DataError("No study has an SD to lend. Fill in those that were reported.")
            pooled = squares[i].sum() / df[i].sum()
            values = unit[i] * np.sqrt(np.where(alone, pooled, own))
            args.values["sd" + suffix] = np.where(gaps, values, sd[i])
            for taking, method in (
                (gaps & ~alone, f"borrowed the {what} of the study's other arm"),
                (alone, f"borrowed the pooled {what} of the other studies"),
            ):
                found = np.where(taking, values, math.nan)
                quantity = f"{SIDE[suffix]}SD"
                columns = args.texts["sd" + suffix]
                args.derivations.append(Derivation(quantity, found, method, columns, (HANDBOOK,)))
            args.caution(
                alone & (self.measure == "smd"),
                ["sd" + suffix],
                "this SD was borrowed from the other studies, which is right only if they all use "
                "the same instrument. If they do not, type an SD from a study that does.",
            )


def _from_t(args: Arguments, rows: Flags) -> None:
    """Give these rows the means, in units of the pooled SD, that have their t statistic."""
    row = Fields(args, ["t"])
    row.refuse(
        args["t"] * np.sign(args["m1"] - args["m0"]) < -0.5,
        ["t", "m1", "m0"],
        "they point in opposite directions. Give t for the treated less the controls.",
    )
    rule = Rule(
        lambda: row["t"] * np.sqrt(1 / args["n1"] + 1 / args["n0"]),
        "derived the SMD from the t statistic",
        (HANDBOOK,),
    )
    difference = row.record("Cohen's d", rows, rule, ["t", "n1", "n0"])
    row.forget()
    args.as_reported = dict(args.values)
    args.values["m1"] = np.where(rows, difference, args["m1"])
    for name, value in {"m0": 0, "sd1": 1, "sd0": 1}.items():
        args.values[name] = np.where(rows, value, args[name])


@dataclass(frozen=True)
class CountArms:
    """Arms of counts, whose events may be given as a percentage."""

    compute: Compute
    suffixes: tuple[str, ...]

    def lacks(self, present: Present) -> dict[str, Flags]:
        """For each arm that may have a percentage, the rows with neither that nor events."""
        return {
            Lack(f"no events{_IN_ARM[suffix]}, nor a percentage"): ~has_any(
                present, [(events_field(suffix),), ("percent",)], suffix
            )
            for suffix in self.suffixes
            if "percent" + suffix in present
        }

    def __call__(self, args: Arguments) -> Effects:
        """The effects, once each arm has its events."""
        for suffix in self.suffixes:
            if "percent" + suffix in args:
                derive_events(args, suffix)
        return self.compute(args)


def events_field(suffix: str) -> str:
    """The name of an arm's events in a left side, before its suffix."""
    return "e" if suffix else "events"


def gives_percent(events: Floats, n: Floats, percent: Floats) -> Flags:
    """Whether a count prints as this percentage, rounded or cut short."""
    place = last_places(np.nan_to_num(percent)[None])[0]
    return abs(100 * events / n - percent) < place + 1e-9


def derive_events(args: Arguments, suffix: str) -> None:
    """Put the nearest whole count in place of an arm's percentage."""
    arm = Fields(args, ["percent"], suffix)
    name = events_field(suffix)
    percent = arm["percent"]
    n = arm["n"]
    arm.refuse(
        (percent < 0) | (percent > 100), ["percent"], "a percentage lies from 0 to 100. Correct it."
    )
    arm.refuse(
        ~np.isnan(arm[name] + percent) & ~gives_percent(arm[name], n, percent),
        [name, "n", "percent"],
        "they contradict each other. Correct them, or empty the percentage.",
    )
    rules = [
        Rule(lambda: arm[name]),
        Rule(lambda: np.floor(n * percent / 100 + 0.5), "derived the events from a percentage"),
    ]
    events, (_, derived) = arm.best(f"{SIDE[suffix]}events", [(name,), ("percent", "n")], rules)
    odd = derived & ~gives_percent(events, n, percent)
    arm.refuse(
        odd & (np.nan_to_num(percent).max() <= 1),
        ["percent", "n"],
        "no count gives this percentage, and the column looks like proportions, as a spreadsheet "
        f"stores them. If so, write percent=100 * {args.texts['percent' + suffix]}.",
    )
    args.caution(
        odd,
        arm.keys(["percent", "n"]),
        "no whole count gives this percentage, so the nearest was used. Check that it is a "
        "percentage of this many people.",
    )
    args.texts.setdefault(name + suffix, f"the {SIDE[suffix]}events")
    args.values[name + suffix] = events
    arm.forget()
