"""Each kind of left side's raw data as text, for tables and forest plots."""

from collections.abc import Callable

import numpy as np

from metaframe._support.types import Floats
from metaframe._support.wording import numbers_alike
from metaframe.data.scales import Scale

Raw = dict[str, Floats]
Cells = dict[str, list[str]]
Columns = Callable[[Raw, Floats, Scale], Cells]


def two_arm_counts(raw: Raw, v: Floats, scale: Scale) -> Cells:
    """Events and group size in each arm."""
    return {
        "Treated (events/n)": _joined(raw, "{:.0f}/{:.0f}", "e1", "n1"),
        "Control (events/n)": _joined(raw, "{:.0f}/{:.0f}", "e0", "n0"),
    }


def two_arm_means(raw: Raw, v: Floats, scale: Scale) -> Cells:
    """Mean, SD and group size in each arm."""
    return {
        "Treated: mean (SD), n": _joined(raw, "{:.5g} ({:.4g}), {:.10g}", "m1", "sd1", "n1"),
        "Control: mean (SD), n": _joined(raw, "{:.5g} ({:.4g}), {:.10g}", "m0", "sd0", "n0"),
    }


def one_arm_counts(raw: Raw, v: Floats, scale: Scale) -> Cells:
    """Events and group size."""
    return {"Events/n": _joined(raw, "{:.0f}/{:.0f}", "events", "n")}


def reported(raw: Raw, v: Floats, scale: Scale) -> Cells:
    """The standard error, after the optional size and interval."""
    columns = {"n": _joined(raw, "{:.10g}", "n")} if "n" in raw else {}
    if "lower" in raw:
        columns["Reported interval"] = _joined(raw, "{:.4g} to {:.4g}", "lower", "upper")
    heading = "SE" if scale.name == "identity" else f"SE ({scale.name})"
    return {**columns, heading: numbers_alike(np.sqrt(v))}


def _joined(raw: Raw, template: str, *names: str) -> list[str]:
    return [template.format(*row) for row in zip(*(raw[name] for name in names), strict=True)]
