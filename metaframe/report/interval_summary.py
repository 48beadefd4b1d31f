"""What the summary of a test of an interval null says."""

from __future__ import annotations

from typing import TYPE_CHECKING

from metaframe import wording
from metaframe.report.blocks import Facts
from metaframe.report.summary import Summary

if TYPE_CHECKING:
    from metaframe.inference.interval_result import IntervalTest

_MEANINGS = {
    "inside": "not rejected, which does not show that the effect is in the range",
    "above": "the effect is above the range",
    "below": "the effect is below the range",
}


def summarise_interval_test(test: IntervalTest, source: str, below: float, above: float) -> Summary:
    """The null, the mass on each side of it, the decision, and the rule's properties."""
    masses = {"below": below, "inside": max(1 - below - above, 0), "above": above}
    coherent = "yes" if test.coherent else "no: a wider null can have a smaller p-value"
    support = "yes" if test.null_support else "no: a null with almost no mass can go unrejected"
    facts = [
        ("Effect", source),
        ("Null", f"the effect lies from {test.lower:g} to {test.upper:g}"),
        ("Mass", ", ".join(f"{wording.p_value(mass)} {side}" for side, mass in masses.items())),
        ("p-value", f"{wording.p_value(test.pvalue)} (δ = {test.delta:g})"),
        ("Decision", f"{test.decision} at γ = {test.gamma:g}: {_MEANINGS[test.decision]}"),
        ("Coherent", coherent),
        ("Null support", support),
    ]
    return Summary("Test of an interval null", [Facts(facts)])
