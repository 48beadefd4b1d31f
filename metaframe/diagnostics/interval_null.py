"""Coherent tests of the null hypothesis that an effect lies within a range."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from metaframe._support import wording
from metaframe._support.options import check_finite, check_level, is_number
from metaframe._support.types import Alternative
from metaframe.core.fit import Fit
from metaframe.core.follow_ups import follow_up
from metaframe.core.normal import NormalFit, tail_probability
from metaframe.core.strategy import built_in_strategies
from metaframe.core.target_fit import TargetsFit
from metaframe.data.scales import IDENTITY, Scale
from metaframe.errors import NotApplicableError, OptionError, warn
from metaframe.report.blocks import Facts
from metaframe.report.plots.curves import DELTAS, Line, draw_interval_nulls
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
            Line(test.lower, test.upper, [*map(test.pvalue_at, DELTAS)]) for test in (self, *others)
        ]
        return draw_interval_nulls(lines, self.gamma, ax)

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


def interval_test(
    estimate: float,
    se: float,
    lower: float,
    upper: float,
    delta: float = 0,
    *,
    level: float = 0.95,
    losses: Sequence[float] | None = None,
) -> IntervalTest:
    """Test whether a normal estimate shows the effect to lie outside a range.

    Parameters
    ----------
    estimate, se : float
        An estimate and its standard error, or a posterior mean and standard deviation.
    lower, upper : float
        The null range, on the scale of the estimate.
    delta : float
        From 0 to 1 the test is coherent: widening the range never lowers the p-value. -1 is the
        usual unbiased test, which is not.
    level : float
        The null is rejected when the p-value is below ``1 - level``.
    losses : (float, float, float), optional
        Gives the Bayes rule, in place of `delta` and `level`. The losses are those of naming the
        wrong side, of deciding "inside" wrongly, and of deciding "above" or "below" when the
        effect is inside.

    Returns
    -------
    IntervalTest
        With ``pvalue``, ``decision``, ``coherent`` and ``null_support``.

    Examples
    --------
    >>> import metaframe as mf
    >>> test = mf.interval_test(2.18, 1, -0.5, 0.5)
    >>> round(test.pvalue, 4), test.decision
    (0.0465, 'above')
    """
    check_finite("estimate", estimate)
    if not is_number(se) or not 0 < se < math.inf:
        raise OptionError(f"se={se!r} must be a finite number above 0.")
    delta, gamma = check_delta(delta), _gamma(check_level(level))
    if losses is not None:
        if delta != 0 or level != 0.95:
            raise OptionError("losses= sets both delta and the level. Leave those out.")
        delta, gamma = _from_losses(losses)
    source = f"{wording.number(estimate)} with standard error {wording.number(se)}"
    evidence = Evidence(source, IDENTITY, partial(_normal_pvalue, estimate, se), continuous=True)
    return _test(evidence, lower, upper, delta, gamma)


@follow_up
def test_interval(fit: Fit, lower: float, upper: float, delta: float = 0) -> IntervalTest:
    """Test whether the effect lies outside a range that does not matter.

    Parameters
    ----------
    lower, upper : float
        The null range, on the natural scale.
    delta : float
        From 0 to 1 the test is coherent: widening the range never lowers the p-value.
        -1 is the usual unbiased test, which is not.

    Returns
    -------
    IntervalTest
        With ``pvalue`` and ``decision``.
    """
    fit._require_overall_effect("test_interval()")
    if not fit.monotone:
        forms = [cls.monotone_form() for cls in built_in_strategies()]
        labels = [
            form.label
            for form in forms
            if form.obstacle(fit.whole.data) is None and form.is_monotone(fit.whole.data)
        ]
        raise NotApplicableError(
            "test_interval() needs a one-sided p-value that is monotone in the null value, and "
            f"that of {fit.inference.label} need not be. "
            f"Use {wording.listing(labels, 'or', most=None)}."
        )
    source = f"{fit.estimand} ({fit.data.measure_label}) by {fit.inference.label}"
    continuous = isinstance(fit.whole, NormalFit | TargetsFit)
    evidence = Evidence(source, fit.data.scale, fit.analysis_pvalue, continuous)
    return _test(evidence, lower, upper, check_delta(delta), _gamma(fit.level))


def _test(evidence: Evidence, lower: Any, upper: Any, delta: float, gamma: float) -> IntervalTest:
    test = IntervalTest(*check_null(lower, upper, evidence.scale), delta, gamma, evidence)
    if not test.coherent:
        warn(
            [
                f"With δ = {delta:g} the test is not coherent: a wider null can be rejected while "
                "a narrower one inside it is not. Use delta from 0 to 1, or losses with "
                "l1 ≤ l2 + l3."
            ]
        )
    return test


def _normal_pvalue(estimate: float, se: float, null: float, alternative: Alternative) -> float:
    return tail_probability((estimate - null) / se, math.inf, alternative)


def _gamma(level: float) -> float:
    # 1 − 0.95 is a little over 0.05, which would reject a p-value of exactly 0.05.
    return round(1 - level, 15) or 1 - level


def _from_losses(losses: Any) -> tuple[float, float]:
    """δ and γ for losses in proportion to (1 − δ, γ, 1 − γ)."""
    try:
        wrong_side, missed, false_alarm = losses
    except (TypeError, ValueError):
        wrong_side = missed = false_alarm = None
    finite = all(is_number(x) and 0 <= x < math.inf for x in (wrong_side, missed, false_alarm))
    if not finite or missed == 0 or false_alarm == 0:
        raise OptionError(
            f"losses={losses!r} must be three finite numbers (l1, l2, l3), with l1 at least 0 and "
            "the others above 0."
        )
    total = missed + false_alarm
    # Rounding keeps l1 = l2 + l3 coherent when the sum is inexact.
    return float(round(1 - wrong_side / total, 12)) + 0.0, float(missed / total)
