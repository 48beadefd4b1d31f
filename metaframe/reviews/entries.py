"""What a reanalysis says of each analysis: its row, its details and its part of the report."""

from collections.abc import Sequence
from typing import Any

from metaframe._support import wording
from metaframe.report.blocks import Block, Facts, Paragraph, Table
from metaframe.report.review_page import Entry, OverviewRow, ReviewPage
from metaframe.reviews import overview
from metaframe.reviews.checks import CHANGED, VERDICTS, Check, CheckedAnalysis
from metaframe.reviews.forest import forest_of


def heading(checked: CheckedAnalysis) -> str:
    """The analysis's number and name."""
    return f"{checked.whole.analysis.id} {checked.whole.analysis.name}".strip()


def counts_twice(checked: CheckedAnalysis) -> bool:
    """Whether a total that the review gives has a study in more than one row."""
    pooled = (check for check in (checked.whole, *checked.parts) if check.revman_name)
    return any(check.analysis._repeated for check in pooled)


def warnings_of(checked: CheckedAnalysis, only: Check | None = None) -> list[str]:
    """The warnings and errors of an analysis, or of one of its conclusions."""
    found = list(checked.agreement.differences)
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
    for prefix, total in totals.items():
        side = total.side(analysis._form.scale.null or 0.0)
        values = {**total._asdict(), "excludes_null": None if side is None else bool(side)}
        row |= {f"{prefix}_{name}": value for name, value in values.items()}
    return row | {
        "revman_method": analysis.inference.label,
        "recommended_method": method.label if method else "",
        "estimand": method.estimand if method else "",
        "guarantee": method.guarantee if method else "",
        "reproduced": checked.agreement.reproduced,
        "conclusion": check.verdict,
        "assumed": "; ".join(analysis.assumed),
        "warning": " ".join([*checked.agreement.differences, *check.warnings]),
        "error": check.error,
    }


def details(checked: CheckedAnalysis) -> list[Block]:
    """One analysis in full: its settings, and each total three ways."""
    analysis, agreement = checked.whole.analysis, checked.agreement
    compared = f" (compared: {wording.listing(agreement.compared)})" * bool(agreement.compared)
    facts = [
        ("Comparison", analysis.comparison),
        ("Measure", f"{analysis.measure}, with {wording.percent(analysis.level)} intervals"),
        ("Assumed", "; ".join(analysis.assumed)),
        ("Reproduced", overview.reproduced_text(checked) + compared),
    ]
    blocks: list[Block] = [Facts([fact for fact in facts if fact[1]])]
    for check in checked.conclusions:
        named = "" if check is checked.whole else f"{check.analysis.id} {check.analysis.name}. "
        verdict = f"{named}{wording.sentence_case(check.verdict)}: {VERDICTS[check.verdict]}."
        blocks.append(Paragraph(" ".join([verdict, *check.explanation])))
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
            [_overview_row(checked, check) for check in checked.conclusions],
            details(checked),
            warnings_of(checked),
            forest_of(checked),
        )
        for checked in analyses
    ]
    checks = [check for checked in analyses for check in checked.conclusions]
    methods = {c.method.call: c.method for c in checks if c.method is not None}
    cited = analyses[0].whole.analysis.inference.references
    opening = overview.opening(analyses)
    return ReviewPage(title, opening, warnings, entries, list(methods.values()), cited)


def _three_ways(check: Check) -> list[list[str]]:
    null = check.analysis._form.scale.null or 0.0
    ways = (
        ("Published", "as stored in the file", check.published),
        ("Reproduced", check.revman_name, check.revman),
        ("Check", check.checked_name, check.checked),
    )
    return [
        [name, method, text, wording.p_value(total.p_value), "yes" if total.side(null) else "no"]
        for name, method, total in ways
        if (text := overview.result_text(check, total))
    ]


def _overview_row(checked: CheckedAnalysis, check: Check) -> OverviewRow:
    return OverviewRow(
        f"{check.analysis.id} {overview.full_name(checked, check)}",
        overview.studies_text(check),
        overview.result_text(check, check.original),
        overview.reproduced_text(checked),
        overview.result_text(check, check.checked),
        check.verdict,
        check.analysis.measure,
        check.verdict in CHANGED,
        bool(warnings_of(checked, check)),
    )
