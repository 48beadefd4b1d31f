"""Each kind of left side's raw data as text, for tables and forest plots."""

from collections.abc import Callable

import numpy as np

from metaframe._support.types import Floats
from metaframe._support.wording import column, numbers_alike
from metaframe.data.scales import Scale

ARMS = ("Treated", "Control")
Raw = dict[str, Floats]
Cells = dict[str, list[str]]
Columns = Callable[[Raw, Floats, Scale], Cells]


class ArmHeading(str):
    """The heading of one arm's column, in parts too, so that a display can use the arm's name."""

    arm: int
    holds: str

    @classmethod
    def pair(cls, holds: str, form: str = "{} ({})") -> tuple["ArmHeading", "ArmHeading"]:
        """The treated arm's heading, then the control's."""
        headings = cls(form.format(ARMS[0], holds)), cls(form.format(ARMS[1], holds))
        for arm, heading in enumerate(headings):
            heading.arm, heading.holds = arm, holds
        return headings


def two_arm_counts(raw: Raw, v: Floats, scale: Scale) -> Cells:
    """Events and group size in each arm."""
    treated, control = ArmHeading.pair("events/n")
    return {
        treated: _fractions(raw, "e1", "n1"),
        control: _fractions(raw, "e0", "n0"),
    }


def two_arm_means(raw: Raw, v: Floats, scale: Scale) -> Cells:
    """Mean, SD and group size in each arm."""
    treated, control = ArmHeading.pair("mean (SD), n", "{}: {}")
    return {
        treated: _joined(raw, "{} ({}), {}", "m1", "sd1", "n1"),
        control: _joined(raw, "{} ({}), {}", "m0", "sd0", "n0"),
    }


def one_arm_counts(raw: Raw, v: Floats, scale: Scale) -> Cells:
    """Events and group size."""
    return {"Events/n": _fractions(raw, "events", "n")}


def two_arm_rates(raw: Raw, v: Floats, scale: Scale) -> Cells:
    """Events and time at risk in each arm."""
    treated, control = ArmHeading.pair("events/time")
    return {
        treated: _fractions(raw, "e1", "t1"),
        control: _fractions(raw, "e0", "t0"),
    }


def one_arm_rates(raw: Raw, v: Floats, scale: Scale) -> Cells:
    """Events and time at risk."""
    return {"Events/time": _fractions(raw, "events", "time")}


def one_arm_means(raw: Raw, v: Floats, scale: Scale) -> Cells:
    """Mean, SD and group size."""
    return {"Mean (SD), n": _joined(raw, "{} ({}), {}", "m", "sd", "n")}


def reported(raw: Raw, v: Floats, scale: Scale) -> Cells:
    """The standard error, after the optional size and interval."""
    columns = {"n": _joined(raw, "{}", "n")} if "n" in raw else {}
    if "lower" in raw:
        columns["Reported interval"] = _joined(raw, "{} to {}", "lower", "upper")
    heading = "SE" if scale.name == "identity" else f"SE ({scale.name})"
    return {**columns, heading: numbers_alike(np.sqrt(v))}


def amount(value: float, separator: str = "") -> str:
    """A count or a time: every whole unit, and the decimals of a value that has some."""
    if value < 100:
        return f"{value:.4g}"
    return f"{value:{separator}.2f}".rstrip("0").rstrip(".")


def _fractions(raw: Raw, top: str, bottom: str) -> list[str]:
    return [f"{amount(a)}/{amount(b)}" for a, b in zip(raw[top], raw[bottom], strict=True)]


def _joined(raw: Raw, template: str, *names: str) -> list[str]:
    rows = zip(*(column(raw[name]) for name in names), strict=True)
    # An SMD from a t statistic has no mean and SD to show.
    return [template.format(*row).replace(" (), ", "–, ") for row in rows]
