"""The forest plot of a checked analysis, as plain rows."""

import math
from dataclasses import replace

import numpy as np

from metaframe._support import wording
from metaframe.io.revman.records import COUNT_FORMS, MEAN_FORMS
from metaframe.report.html_forest import ForestTable
from metaframe.report.plots import canvas
from metaframe.report.plots.row import Row
from metaframe.report.plots.row_marks import axis_range
from metaframe.reviews import stored
from metaframe.reviews.analysis import Analysis
from metaframe.reviews.checks import Check, CheckedAnalysis
from metaframe.reviews.forms import columns_of
from metaframe.reviews.reproduction import weights_of


def forest_of(checked: CheckedAnalysis) -> ForestTable:
    """Every row of the analysis under its subgroup, with RevMan's totals and their checks."""
    analysis = checked.whole.analysis
    outcome, (headings, cells) = analysis._outcome, _data_cells(analysis)
    results = stored.study_results(analysis._settings.form, analysis._effects, analysis.level).T
    weights = weights_of(analysis)
    studies = [
        Row([row.study, *own], "square", y, low, high, weight or 1e-9, [_share(weight)])
        for row, own, (y, low, high), weight in zip(
            outcome.rows, cells, results, weights, strict=True
        )
    ]
    groups = np.array([row.subgroup * row.in_subgroup for row in outcome.rows], dtype=int)
    rows = []
    for index, part in zip(outcome.subgroups, checked.parts, strict=True):
        members = np.flatnonzero(groups == index)
        rows += [Row([f"{part.analysis.id} {part.analysis.name}"], bold=True)]
        rows += [studies[i] for i in members]
        rows += _own_total(part, "Subtotal", weights[members].sum())
        rows += [*_checked_total(part, "Subtotal"), Row()]
    ungrouped = [studies[i] for i in np.flatnonzero(groups == 0)]
    rows += [Row(["In no subgroup"], bold=True)] * bool(rows and ungrouped) + ungrouped
    rows += _own_total(checked.whole, "Total", 100)
    if checked.subgroup_test is not None:
        rows.append(Row([f"Test for subgroup differences: {checked.subgroup_test.describe()}"]))
    rows += _checked_total(checked.whole, "Total")
    label, favours = wording.sentence_case(analysis.measure), outcome.favours
    # A check's interval can be vast. Like a study's, it is cut off and does not set the axis.
    ranged = [replace(row, marker="square") if row.colour == canvas.SECOND else row for row in rows]
    return ForestTable(
        rows if rows and rows[-1].cells else rows[:-1],
        ["Study", *headings],
        analysis._form.scale,
        label,
        analysis.level,
        favours if any(favours) else None,
        axis_range(ranged, analysis._form.scale),
    )


def _own_total(check: Check, name: str, weight: float) -> list[Row]:
    if check.analysis.totals != "overall":
        return []
    share = _share(weight) if check.n_rows else ""
    diamond = Row([f"{name}, RevMan"], "diamond", *check.revman[:3], after=[share], bold=True)
    return [diamond, *check.remarks]


def _checked_total(check: Check, name: str) -> list[Row]:
    if check.method is None:
        return []
    what = f"{check.checked_name}: {check.method.estimand}, {check.method.guarantee}"
    return [
        Row([f"{name}, check"], "diamond", *check.checked[:3], bold=True, colour=canvas.SECOND),
        Row([f"{what}; {wording.p_clause(check.checked.p_value)}"]),
    ]


def _data_cells(analysis: Analysis) -> tuple[list[str], list[list[str]]]:
    form, (treated, control) = analysis._settings.form, analysis._outcome.arms
    arms = treated or "Treated", control or "Control"
    if form in COUNT_FORMS:
        what = "non-events/n" if analysis._settings.swapped else "events/n"
        layout = {f"{arms[0]}\n{what}": "{e1}/{n1}", f"{arms[1]}\n{what} ": "{e0}/{n0}"}
    elif form in MEAN_FORMS:
        layout = {
            f"{arms[0]}\nmean (SD), n": "{m1} ({sd1}), {n1}",
            f"{arms[1]}\nmean (SD), n ": "{m0} ({sd0}), {n0}",
        }
    elif form == "o_e":
        layout = {"O − E": "{o_e}", "Variance": "{variance}"}
    else:
        layout = {"SE" if form == "effect" else "SE (log)": "{se}"}
    columns = columns_of(analysis._outcome.rows, analysis._settings.swapped)
    texts = [
        {name: _number(columns[name][i]) for name in analysis._form.columns}
        for i in range(len(analysis._outcome.rows))
    ]
    cells = [[template.format(**row) for template in layout.values()] for row in texts]
    return [heading.strip() for heading in layout], cells


def _number(value: float) -> str:
    if math.isnan(value):
        return "–"
    return wording.typeset(f"{value:.10g}" if float(value).is_integer() else f"{value:.5g}")


def _share(weight: float) -> str:
    return f"{weight:.1f}%" if weight else ""
