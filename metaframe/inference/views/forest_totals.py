"""The rows under a set of studies: diamonds, prediction intervals, heterogeneity and tests."""

import math
from collections.abc import Collection, Sequence

from scipy import special

from metaframe._support import wording
from metaframe.inference.base import COMMON_EFFECT
from metaframe.inference.result import Result
from metaframe.report.plots import canvas
from metaframe.report.plots.row import Row


def overall_row(fit: Result, label: str, *cells: str, weight: str = "") -> Row:
    """The diamond of a fit."""
    limits = fit.estimate, *fit.conf_int()
    after = [weight] if weight else []
    return Row([label, *cells], "diamond", *limits, after=after, bold=True, colour=canvas.ACCENT)


def method_words(fit: Result) -> str:
    """The method, what it estimates, and its guarantee."""
    if fit.estimand in fit.method_name:
        return f"{fit.method_name}: {_guarantee(fit)}"
    return f"{fit.method_name}: {fit.estimand}, {_guarantee(fit)}"


def total_rows(
    fit: Result, cells: Sequence[str], weight: str, hide: Collection[str], named: bool = True
) -> list[Row]:
    """One fit's diamond beside `cells`, then its statistics a line each."""
    remarks = [method_words(fit)] * named
    if "statistics" not in hide:
        remarks += [_heterogeneity(fit, _tau2(fit)), _test(fit)]
    diamond = overall_row(fit, *cells, weight=weight)
    return [diamond, *_prediction(fit, hide), *(Row([text]) for text in remarks if text)]


def several_totals(fits: Sequence[Result], hide: Collection[str]) -> list[Row]:
    """A diamond for each fit under its method's name, then the heterogeneity that they share."""
    rows = []
    for fit in fits:
        remarks = [f"{wording.sentence_case(fit.estimand)}, {_guarantee(fit)}"]
        if "statistics" not in hide:
            own = _tau2(fit) if fit.tau2 is not None else ""
            remarks = [f"{remarks[0]}; {own}" if own else remarks[0], _test(fit)]
        rows += [Row(), overall_row(fit, fit.method_name), *_prediction(fit, hide)]
        rows.append(Row([". ".join(filter(None, remarks))]))
    shared = "" if "statistics" in hide else _heterogeneity(fits[0], "")
    return rows + [Row(), Row([shared])] * bool(shared)


def regression_rows(fit: Result) -> list[Row]:
    """What stands in place of a total when there are moderators."""
    omnibus = getattr(fit, "omnibus", None)
    remarks = [
        f"{fit.method_name}: meta-regression, {_guarantee(fit)}",
        _heterogeneity(fit, _tau2(fit), "Residual heterogeneity"),
        f"Test of the moderators: {omnibus.describe()}" if omnibus else "",
    ]
    return [Row([text]) for text in remarks if text]


def interval_name(fits: Sequence[Result]) -> str:
    """The heading's "CI", or "CI or CrI" if a credible interval is among the rows."""
    return " or ".join(dict.fromkeys(["CI", *(wording.interval_name(f.guarantee) for f in fits)]))


def _guarantee(fit: Result) -> str:
    return "Bayesian credible interval" if fit.guarantee == "Bayesian" else fit.guarantee


def _prediction(fit: Result, hide: Collection[str]) -> list[Row]:
    predicts = hasattr(fit, "prediction_interval") and fit.estimand != COMMON_EFFECT
    if "prediction" in hide or not predicts or not fit.tau2:
        return []
    low, high = fit.prediction_interval()  # type: ignore[attr-defined]
    return [Row(["Prediction interval"], "bar", math.nan, low, high, colour=canvas.SECOND)]


def _tau2(fit: Result) -> str:
    if fit.estimand == COMMON_EFFECT or fit.data.k < 2:
        return ""
    if fit.tau2 is not None:
        return f"τ² = {wording.number(fit.tau2, 3)}"
    if fit.heterogeneity is None or fit.data.clustered:
        return ""
    source = " (DerSimonian–Laird)" if fit.inference.tau2_estimator() is None else ""
    return f"τ² = {wording.number(fit.heterogeneity.tau2, 3)}{source}"


def _heterogeneity(fit: Result, tau2: str, name: str = "Heterogeneity") -> str:
    parts, found = [tau2] * bool(tau2), fit.heterogeneity
    if found is not None:
        parts.append(f"Q = {found.q:.2f}, df = {found.df}, {wording.p_clause(found.p_value)}")
        # A method's own τ² may be positive where the usual I² is 0, or the other way round.
        apart = tau2 and fit.tau2 is not None and not math.isclose(fit.tau2, found.tau2)
        from_q = apart and math.isclose(found.i2, max(100 - 100 * found.df / (found.q or 1e-9), 0))
        parts.append(f"I² = {found.i2:.1f}%" + " (from Q)" * bool(from_q))
    return f"{name}: {'; '.join(parts)}" if parts else ""


def _test(fit: Result) -> str:
    if fit.data.scale.null is None or fit.guarantee == "Bayesian":
        return ""
    p, statistic, df = fit.pvalue(), fit.error_and_statistic()[1], getattr(fit, "df", math.inf)
    parts = [wording.p_clause(p)]
    # A permutation test has a statistic too, but its p-value does not come from z or t.
    if math.isclose(p, 2 * special.stdtr(df, -abs(statistic)), rel_tol=1e-6, abs_tol=1e-300):
        value = wording.typeset(f"{statistic:z.2f}")
        t = f"t = {value}, df = {round(df, 1):g}"
        parts.insert(0, f"z = {value}" if math.isinf(df) else t)
    return f"Test of no effect: {', '.join(parts)}"
