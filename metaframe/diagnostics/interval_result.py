"""The p-value and decision for an interval null, from one-sided p-values."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from metaframe._support import wording
from metaframe._support.options import is_number
from metaframe._support.types import Alternative
from metaframe.data.scales import Scale
from metaframe.errors import OptionError
from metaframe.report.blocks import Facts
from metaframe.report.plots import interval_delta
from metaframe.report.summary import Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_MEANINGS = {
    "inside": "not rejected, which does not show that the effect is in the range",
    "above": "the effect is above the range",
    "below": "the effect is below the range",
}


@dataclass(frozen=True)
class Evidence:
    """One-sided p-values on the analysis scale, which stand for the mass on each side of a null."""

    source: str
    scale: Scale
    one_sided: Callable[[float, Alternative], float]
    continuous: bool

    def p(self, null: float, alternative: Alternative) -> float:
        position = float(self.scale.to_analysis(null))
        if math.isinf(position):
            return float((position > 0) == (alternative == "greater"))
        return float(self.one_sided(position, alternative))

    def beyond(self, null: float, side: Alternative, inclusive: bool) -> float:
        """The mass on one side of a null. A discrete test also has mass on the null itself."""
        if inclusive or self.continuous:
            return self.p(null, "greater" if side == "less" else "less")
        return 1 - self.p(null, side)


@dataclass(frozen=True, eq=False, repr=False)
class IntervalTest(Summarised):
    """The result of `interval_test` or `Fit.test_interval`.

    Attributes
    ----------
    lower, upper : float
        The null range, on the natural scale.
    delta : float
    gamma : float
        The null is rejected when `pvalue` is below this: 1 − level, or what the losses imply.
    pvalue : float
    decision : {"inside", "above", "below"}
        ``"inside"`` means not rejected. It does not show that the effect is in the range.
    """

    lower: float
    upper: float
    delta: float
    gamma: float
    _evidence: Evidence
    pvalue: float = field(init=False)
    decision: str = field(init=False)

    def __post_init__(self) -> None:
        pvalue, side = self._outcome(self.delta)
        object.__setattr__(self, "pvalue", pvalue)
        object.__setattr__(self, "decision", "inside" if pvalue >= self.gamma else side)

    @property
    def coherent(self) -> bool:
        """Whether widening the null can never lower the p-value: δ ≥ 0."""
        return self.delta >= 0

    @property
    def null_support(self) -> bool:
        """Whether a null that holds none of the mass is always rejected: γ > (1 − δ) / 2."""
        return round(2 * self.gamma + self.delta, 12) > 1

    def pvalue_at(self, delta: float) -> float:
        """The p-value of the same null for another δ."""
        return self._outcome(check_delta(delta))[0]

    def summary(self) -> Summary:
        """The test in words, for printing, HTML, Markdown or LaTeX."""
        beyond = self._evidence.beyond
        below, above = beyond(self.lower, "less", False), beyond(self.upper, "greater", False)
        masses = {"below": below, "inside": max(1 - below - above, 0), "above": above}
        coherent = "yes" if self.coherent else "no: a wider null can have a smaller p-value"
        support = "yes" if self.null_support else "no: a null with almost no mass can go unrejected"
        facts = [
            ("Effect", self._evidence.source),
            ("Null", f"the effect lies from {self.lower:g} to {self.upper:g}"),
            ("Mass", ", ".join(f"{wording.p_value(mass)} {side}" for side, mass in masses.items())),
            ("p-value", f"{wording.p_value(self.pvalue)} (δ = {self.delta:g})"),
            ("Decision", f"{self.decision} at γ = {self.gamma:g}: {_MEANINGS[self.decision]}"),
            ("Coherent", coherent),
            ("Null support", support),
        ]
        return Summary("Test of an interval null", [Facts(facts)])

    def plot(self, nulls: Sequence[tuple[float, float]] = (), ax: Axes | None = None) -> Figure:
        """Draw the p-value against δ. Lines of nested nulls can cross only where δ < 0.

        Parameters
        ----------
        nulls : sequence of (lower, upper)
            Other null ranges to draw beside this one.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        try:
            pairs = [(lower, upper) for lower, upper in nulls]
        except (TypeError, ValueError):
            raise OptionError(
                f"nulls={nulls!r} must be a list of ranges, such as [(-1, 1), (-2, 2)]."
            ) from None
        ranges = [check_null(*pair, self._evidence.scale) for pair in pairs]
        others = [replace(self, lower=lower, upper=upper) for lower, upper in ranges]
        lines = [
            interval_delta.Line(
                test.lower, test.upper, [*map(test.pvalue_at, interval_delta.DELTAS)]
            )
            for test in (self, *others)
        ]
        return interval_delta.draw(lines, self.gamma, ax)

    def _outcome(self, delta: float) -> tuple[float, str]:
        """The p-value, and the side that a rejection names."""
        # At δ = 1 both sides have the same p-value, so the masses choose between them.
        above, below = self._directed_pvalues(min(delta, 0))
        pvalue = self._directed_pvalues(delta)[0 if above <= below else 1]
        return min(max(pvalue, 0.0), 1.0), "above" if above <= below else "below"

    def _directed_pvalues(self, delta: float) -> tuple[float, float]:
        """The p-values for "above" and for "below". The smaller is C + (1 − δ)·min(A, B).

        Mass on an end of the range counts wherever it raises the p-value.
        """
        evidence, added = self._evidence, delta < 0
        return (
            evidence.p(self.upper, "greater") - delta * evidence.beyond(self.lower, "less", added),
            evidence.p(self.lower, "less") - delta * evidence.beyond(self.upper, "greater", added),
        )


def check_null(lower: Any, upper: Any, scale: Scale) -> tuple[float, float]:
    """Check a null range given on the natural scale."""
    least, most = scale.bounds
    for name, value in (("lower", lower), ("upper", upper)):
        if not is_number(value) or not least <= value <= most:
            raise OptionError(
                f"{name}={value!r} must be a number on the natural scale, "
                f"from {least:g} to {most:g}."
            )
    if lower >= upper:
        hint = " For a single null value, use a fit's pvalue()." if lower == upper else ""
        raise OptionError(f"lower={lower!r} must be less than upper={upper!r}.{hint}")
    return float(lower), float(upper)


def check_delta(delta: Any) -> float:
    """Check a δ that the user gave."""
    if not is_number(delta) or not -1 <= delta <= 1:
        raise OptionError(f"delta={delta!r} must be a number from -1 to 1; 0 to 1 is coherent.")
    return float(delta)
