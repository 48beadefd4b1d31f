"""Coherent tests of the null hypothesis that an effect lies within a range."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from metaframe._support import wording
from metaframe._support.options import check_finite, check_level, is_number
from metaframe._support.types import Alternative
from metaframe.data.scales import IDENTITY
from metaframe.diagnostics.interval_result import Evidence, IntervalTest, check_delta, check_null
from metaframe.errors import NotApplicableError, OptionError, warn
from metaframe.inference.base import built_in_strategies
from metaframe.inference.fit import Fit
from metaframe.inference.normal import NormalFit, tail_probability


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


def interval_test_of_fit(fit: Fit, lower: float, upper: float, delta: float) -> IntervalTest:
    """The test behind `Fit.test_interval`, at the fit's own level."""
    if not fit.monotone:
        forms = [cls.monotone_form() for cls in built_in_strategies()]
        labels = [
            form.label
            for form in forms
            if form.obstacle(fit.data) is None and form.is_monotone(fit.data)
        ]
        raise NotApplicableError(
            "test_interval() needs a one-sided p-value that is monotone in the null value, and "
            f"that of {fit.inference.label} need not be. "
            f"Use {wording.listing(labels, 'or', most=None)}."
        )
    source = f"{fit.estimand} ({fit.data.measure_label}) by {fit.inference.label}"
    evidence = Evidence(source, fit.data.scale, fit.analysis_pvalue, isinstance(fit, NormalFit))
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
