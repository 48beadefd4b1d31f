"""What a reanalysis says of each analysis: its row, its details and its part of the report."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from metaframe._support import wording
from metaframe.io.revman.records import COUNT_FORMS, MEAN_FORMS
from metaframe.report.blocks import Block, Facts, Paragraph, Table
from metaframe.report.html_forest import ForestTable
from metaframe.report.plots import canvas
from metaframe.report.plots.row import Row
from metaframe.report.plots.row_marks import axis_range
from metaframe.report.review_page import Entry, OverviewRow, ReviewPage
from metaframe.workflows.reviews import overview, stored
from metaframe.workflows.reviews.analysis import Analysis
from metaframe.workflows.reviews.checks import CHANGED, VERDICTS, Check, CheckedAnalysis, Total
from metaframe.workflows.reviews.forms import columns_of
from metaframe.workflows.reviews.reproduction import weights_of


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
    informed = [f"{name}, informed"], "diamond", *check.informed[:3]
    return [
        *[Row(*informed, bold=True, colour=canvas.ACCENT)] * bool(check.informed_name),  # type: ignore[arg-type]
        Row(
            [f"{name}, {'default' if check.by_informed else 'check'}"],
            "diamond",
            *check.checked[:3],
            bold=True,
            colour=canvas.SECOND,
        ),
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


def heading(checked: CheckedAnalysis) -> str:
    """The analysis's number and name."""
    return f"{checked.whole.analysis.id} {checked.whole.analysis.name}".strip()


def counts_twice(checked: CheckedAnalysis) -> bool:
    """Whether a total that the review gives has a study in more than one row."""
    pooled = (check for check in (checked.whole, *checked.parts) if check.revman_name)
    return any(check.analysis._repeated for check in pooled)


def warnings_of(checked: CheckedAnalysis, only: Check | None = None) -> list[str]:
    """The warnings and errors of an analysis, or of one of its conclusions."""
    found = [*checked.agreement.differences, *checked.discrepancies]
    if only is not None and any(only is part for part in checked.subtotals):
        found = []
    for check in checked.conclusions if only is None else [only]:
        named = "" if only or check is checked.whole else f"{check.analysis.id}: "
        found += [named + text for text in (*check.warnings, check.error) if text]
    return found


def tidy_row(checked: CheckedAnalysis, check: Check) -> dict[str, Any]:
    """A conclusion's row of `Reanalysis.tidy`."""
    analysis, method = checked.whole.analysis, check.method
    row = {
        "analysis": analysis.id,
        "subgroup": "" if check is checked.whole else check.analysis.name,
        "name": analysis.name,
        "measure": analysis.measure,
        "n_studies": check.n_studies,
        "n_rows": check.n_rows,
        "level": analysis.level,
    }
    totals = {"published": check.published, "revman": check.revman, "recommended": check.checked}

    def columns(prefix: str, total: Total) -> dict[str, Any]:
        side = total.side(analysis._form.scale.null or 0.0)
        values = {**total._asdict(), "excludes_null": None if side is None else bool(side)}
        return {f"{prefix}_{name}": value for name, value in values.items()}

    for prefix, total in totals.items():
        row |= columns(prefix, total)
    return row | {
        "revman_method": analysis.inference.label,
        "recommended_method": method.label if method else "",
        "estimand": method.estimand if method else "",
        "guarantee": method.guarantee if method else "",
        "reproduced": checked.agreement.reproduced,
        "conclusion": check.verdict,
        "assumed": "; ".join(analysis.assumed),
        "warning": " ".join(
            [*checked.agreement.differences, *checked.discrepancies, *check.warnings]
        ),
        "error": check.error,
        **columns("informed", check.informed),
        "tipping_tau": check.tipping_tau,
        "repeats": checked.repeats if check is checked.whole else "",
    }


def details(checked: CheckedAnalysis) -> list[Block]:
    """One analysis in full: its settings, and each total three ways."""
    analysis, agreement = checked.whole.analysis, checked.agreement
    compared = f" (compared: {wording.listing(agreement.compared)})" * bool(agreement.compared)
    facts = [
        ("Comparison", analysis.comparison),
        ("Measure", f"{analysis.measure}, with {wording.percent(analysis.level)} intervals"),
        ("Repeats", f"the total of analysis {checked.repeats}" * bool(checked.repeats)),
        ("Assumed", "; ".join(analysis.assumed)),
        ("Reproduced", overview.reproduced_text(checked) + compared),
    ]
    blocks: list[Block] = [Facts([fact for fact in facts if fact[1]])]
    for check in checked.conclusions:
        named = "" if check is checked.whole else f"{check.analysis.id} {check.analysis.name}. "
        verdict = f"{named}{wording.sentence_case(check.verdict)}: {VERDICTS[check.verdict]}."
        words = [verdict, overview.tipping_sentence(check), *check.explanation]
        blocks.append(Paragraph(" ".join(filter(None, words))))
        if rows := _three_ways(check):
            header = ["Result", "Method", "Estimate [CI]", "p", "Excludes no effect"]
            blocks.append(Table(header, rows, text_columns=2))
    return blocks


def page_of(title: str, analyses: Sequence[CheckedAnalysis], warnings: list[str]) -> ReviewPage:
    """The content of the report."""
    entries = [
        Entry(
            checked.whole.analysis.id,
            heading(checked),
            checked.whole.analysis.comparison,
            [_overview_row(checked, check) for check in checked.conclusions + checked.subtotals],
            details(checked),
            warnings_of(checked),
            forest_of(checked),
        )
        for checked in analyses
    ]
    checks = [check for checked in analyses for check in checked.conclusions]
    used = (m for check in checks for m in (check.informed_method, check.method) if m is not None)
    methods = {(method.call, method.phrase): method for method in used}
    cited = analyses[0].whole.analysis.inference.references
    opening = overview.opening(analyses)
    return ReviewPage(title, opening, warnings, entries, list(methods.values()), cited)


def _three_ways(check: Check) -> list[list[str]]:
    null = check.analysis._form.scale.null or 0.0
    ways = (
        ("Published", "as stored in the file", check.published),
        ("Reproduced", check.revman_name, check.revman),
        ("Informed", check.informed_name, check.informed),
        ("Default" if check.by_informed else "Check", check.checked_name, check.checked),
    )
    return [
        [name, method, text, wording.p_value(total.p_value), "yes" if total.side(null) else "no"]
        for name, method, total in ways
        if (text := overview.result_text(check, total))
    ]


def _overview_row(checked: CheckedAnalysis, check: Check) -> OverviewRow:
    subtotal = any(check is part for part in checked.subtotals)
    name = check.analysis.name if subtotal else overview.full_name(checked, check)
    return OverviewRow(
        f"{check.analysis.id} {name}",
        overview.studies_text(check),
        overview.reproduced_text(checked),
        overview.result_text(check, check.original),
        overview.result_text(check, check.informed),
        overview.result_text(check, check.checked),
        overview.tipping_text(check),
        overview.verdict_text(checked, check),
        check.analysis.measure,
        check.verdict in CHANGED,
        bool(warnings_of(checked, check)),
        subtotal,
    )
