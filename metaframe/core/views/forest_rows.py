"""The rows of a forest plot: the studies' squares, then diamonds, heterogeneity and tests."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from metaframe._support import wording
from metaframe._support.types import Flags
from metaframe.core.estimands import Estimand
from metaframe.core.fit import Fit
from metaframe.core.views.spread import i2_in_words, predicts
from metaframe.core.views.summary import normal_study_table
from metaframe.data.base import ModelData
from metaframe.report import journal
from metaframe.report.plots import canvas
from metaframe.report.plots.row import Row

Columns = Sequence[Sequence[str]]


def has_nested_rows(data: ModelData) -> bool:
    """Whether the plot has a row for each effect, under a heading for each study."""
    rows = data.effect_rows
    return rows is not None and not np.array_equal(data.row_studies, np.arange(rows.k))


def study_rows(fit: Fit, table: pd.DataFrame, columns: Columns) -> list[list[Row]]:
    """The rows of each study in the fit's `table`. A corrected one is hollow, with a dagger."""
    if has_nested_rows(fit.data):
        return _cluster_rows(fit.data, fit.level, table["weight"].tolist(), columns)
    # An exact method shows each study's own exact result, which needs no correction.
    usual = np.isclose(table["conf_low"], normal_study_table(fit)["conf_low"], atol=0)
    corrected = usual & getattr(fit.data.effect_rows, "corrected", False)
    return [[row] for row in _squares(table, columns, corrected)]


def share(weight: float) -> str:
    """A weight in percent."""
    return f"{weight:.1f}%" if math.isfinite(weight) else ""


def _squares(table: pd.DataFrame, columns: Columns, corrected: Flags) -> list[Row]:
    def square(i: int, study: Any, marked: bool) -> Row:
        cells = [study.study + " †" * marked, *(cells[i] for cells in columns)]
        limits = study.estimate, study.conf_low, study.conf_high
        return Row(cells, "square", *limits, study.weight, [share(study.weight)], hollow=marked)

    return [*map(square, range(len(table)), table.itertuples(), corrected.tolist())]


def _cluster_rows(
    data: Any, level: float, weights: list[float], columns: Columns
) -> list[list[Row]]:
    """Only a cluster has a weight in the fit, so its effects' squares follow their precision."""
    effects = data.effects
    margin, natural = (
        special.ndtri((1 + level) / 2) * np.sqrt(effects.v),
        effects.studies_to_natural,
    )
    table = pd.DataFrame(
        {
            "study": data.effect_labels(),
            "estimate": natural(effects.y),
            "conf_low": natural(effects.y - margin),
            "conf_high": natural(effects.y + margin),
            "weight": 1 / effects.v,
        }
    )
    squares = [replace(row, after=()) for row in _squares(table, columns, effects.corrected)]
    names = [f"{data.levels[0].name} {name}" if name.isdigit() else name for name in data.labels]
    return [
        [Row([label], after=[share(weight)], bold=True), *(squares[j] for j in members)]
        for label, weight, members in zip(names, weights, data.members, strict=True)
    ]


def overall_row(fit: Fit, label: str, *cells: str, weight: str = "") -> Row:
    """The diamond of a fit."""
    limits = fit.estimate, *fit.conf_int()
    after = [weight] if weight else []
    return Row([label, *cells], "diamond", *limits, after=after, bold=True, colour=canvas.ACCENT)


def method_words(fit: Fit) -> str:
    """The method, what it estimates, and its guarantee."""
    if fit.estimand in fit.method_name:
        return f"{fit.method_name}: {_guarantee(fit)}"
    return f"{fit.method_name}: {fit.estimand}, {_guarantee(fit)}"


def total_rows(
    fit: Fit, cells: Sequence[str], weight: str, hide: Collection[str], named: bool = True
) -> list[Row]:
    """One fit's diamond beside `cells`, then its statistics a line each."""
    remarks = [method_words(fit)] * named
    if "statistics" not in hide:
        remarks += [_heterogeneity(fit, _tau2(fit)), _test(fit)]
    diamond = overall_row(fit, *cells, weight=weight)
    return [diamond, *_prediction(fit, hide), *(Row([text]) for text in remarks if text)]


def several_totals(fits: Sequence[Fit], hide: Collection[str]) -> list[Row]:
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


def regression_rows(fit: Fit) -> list[Row]:
    """What stands in place of a total when there are moderators."""
    omnibus = getattr(fit, "omnibus", None)
    remarks = [
        f"{fit.method_name}: meta-regression, {_guarantee(fit)}",
        _heterogeneity(fit, _tau2(fit), "Residual heterogeneity"),
        f"Test of the moderators: {omnibus.describe()}" if omnibus else "",
    ]
    return [Row([text]) for text in remarks if text]


def interval_name(fits: Sequence[Fit]) -> str:
    """The heading's "CI", or "CI or CrI" if a credible interval is among the rows."""
    return " or ".join(dict.fromkeys(["CI", *(wording.interval_name(f.guarantee) for f in fits)]))


def _guarantee(fit: Fit) -> str:
    return "Bayesian credible interval" if fit.guarantee == wording.BAYESIAN else fit.guarantee


def _prediction(fit: Fit, hide: Collection[str]) -> list[Row]:
    if "prediction" in hide or not predicts(fit):
        return []
    low, high = fit.prediction_interval()
    return [Row(["Prediction interval"], "bar", math.nan, low, high, colour=canvas.SECOND)]


def _tau2(fit: Fit) -> str:
    if fit.estimand == Estimand.COMMON or fit.data.k < 2:
        return ""
    if fit.tau2 is not None:
        return f"τ² = {wording.number(fit.tau2, 3)}"
    if fit.heterogeneity is None or has_nested_rows(fit.data):
        return ""
    source = " (DerSimonian–Laird)" if fit.inference.tau2_estimator() is None else ""
    return f"τ² = {wording.number(fit.heterogeneity.tau2, 3)}{source}"


def _heterogeneity(fit: Fit, tau2: str, name: str = "Heterogeneity") -> str:
    parts, found = [tau2] * bool(tau2), fit.heterogeneity
    if found is not None:
        parts.append(f"Q = {found.q:.2f}, df = {found.df}, {journal.p_clause(found.p_value)}")
        # A method's own τ² may be positive where the usual I² is 0, or the other way round.
        apart = tau2 and fit.tau2 is not None and not math.isclose(fit.tau2, found.tau2)
        from_q = apart and math.isclose(found.i2, max(100 - 100 * found.df / (found.q or 1e-9), 0))
        parts.append(f"{i2_in_words(found, 1)} (from Q)" if from_q else i2_in_words(found, 1))
    return f"{name}: {'; '.join(parts)}" if parts else ""


def _test(fit: Fit) -> str:
    if fit.data.scale.null is None or fit.guarantee == wording.BAYESIAN:
        return ""
    p, statistic, df = fit.pvalue(), fit.error_and_statistic()[1], getattr(fit, "df", math.inf)
    parts = [journal.p_clause(p)]
    # A permutation test has a statistic too, but its p-value does not come from z or t.
    if math.isclose(p, 2 * special.stdtr(df, -abs(statistic)), rel_tol=1e-6, abs_tol=1e-300):
        value = wording.typeset(f"{statistic:z.2f}")
        t = f"t = {value}, df = {round(df, 1):g}"
        parts.insert(0, f"z = {value}" if math.isinf(df) else t)
    return f"Test of no effect: {', '.join(parts)}"
