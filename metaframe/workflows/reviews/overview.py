"""What a reanalysis says as a whole: in words, in a table, and in one plot."""

import math
from collections import Counter
from collections.abc import Sequence

from metaframe._support import wording
from metaframe.core.normal import critical_value
from metaframe.report.blocks import Block, Facts, Paragraph
from metaframe.report.plots import canvas
from metaframe.report.plots.row import Row
from metaframe.workflows.reviews.checks import VERDICTS, Check, CheckedAnalysis, Total

FAIRNESS = (
    "Each total is checked twice from the same rows. The informed interval takes the likely size "
    "of τ, the SD of the true effects, from thousands of published reviews, and the verdict rests "
    "on it unless a strategy was chosen. The default interval allows for any τ, so with two or "
    "three studies it is very wide. The tipping τ is the largest bound on τ under which that "
    "interval still excludes no effect. A wider interval means less certainty, not no effect. "
    "It is no evidence that the treatment does nothing. Where the review assumed one fixed "
    "effect, a check of the mean effect also asks a broader question."
)
_REPRODUCED = {True: "yes", False: "no", None: "nothing stored"}


def result_text(check: Check, total: Total) -> str:
    """An estimate with its interval; empty if there is none."""
    if math.isnan(total.conf_low):
        return ""
    scale = check.analysis._form.scale
    texts = wording.result(*total[:3], scale.null, digits=3)
    if scale.name == "log":
        texts = [
            "<0.001" if 0 < value < 0.001 else ">1000" if 1000 < value < math.inf else text
            for value, text in zip(total, texts, strict=False)
        ]
    estimate, low, high = texts
    if (total.conf_low, total.conf_high) == scale.bounds:
        return f"{estimate} (no finite limits)"
    return f"{estimate} [{low}, {high}]"


def studies_text(check: Check) -> str:
    """The number of studies with an estimate, of how many, and their rows if those are more."""
    pooled = check.analysis.totals == "overall"
    listed = len(
        {row.study for row in check.analysis._outcome.rows if row.in_overall or not pooled}
    )
    of_all = f" of {listed}" * (listed > check.n_studies > 0)
    return f"{check.n_studies}{of_all}" + f" ({check.n_rows} rows)" * (
        check.n_rows > check.n_studies
    )


def tipping_text(check: Check) -> str:
    """The tipping τ for a table."""
    if math.isnan(check.tipping_tau) or check.tipping_tau == 0:
        return ""
    return "never" if math.isinf(check.tipping_tau) else wording.number(check.tipping_tau, 2)


def tipping_sentence(check: Check) -> str:
    """How much heterogeneity the conclusion can bear."""
    if not check.tipping_tau > 0:
        return ""
    if math.isinf(check.tipping_tau):
        return "The default interval excludes no effect whatever τ is."
    share = f", which {1 - check.beyond_tipping:.0%} of the prior is" * (check.beyond_tipping >= 0)
    return f"The default interval excludes no effect if τ is at most {tipping_text(check)}{share}."


def verdict_text(checked: CheckedAnalysis, check: Check) -> str:
    """The verdict, and the analysis that it repeats."""
    repeated = checked.repeats and check is checked.whole
    return f"as {checked.repeats}" if repeated else check.verdict


def reproduced_text(checked: CheckedAnalysis) -> str:
    """Whether the stored results came back, in a word."""
    return _REPRODUCED[checked.agreement.reproduced]


def full_name(checked: CheckedAnalysis, check: Check) -> str:
    """An analysis's name, and then the subgroup's if the total is a subtotal."""
    names = checked.whole.analysis.name, check.analysis.name
    return ": ".join(filter(None, dict.fromkeys(names)))


def opening(analyses: Sequence[CheckedAnalysis]) -> list[Block]:
    """How much was reproduced, and how many conclusions have each verdict."""
    counts = Counter(checked.agreement.reproduced for checked in analyses)
    parts = [f"{counts[True]:,} of {counts[True] + counts[False]:,} with stored results"]
    parts += [f"{counts[None]:,} with none stored"] * bool(counts[None])
    distinct = [checked for checked in analyses if not checked.repeats]
    verdicts = Counter(check.verdict for checked in distinct for check in checked.conclusions)
    rows = [("Analyses", f"{len(analyses):,}"), ("Reproduced", "; ".join(parts))]
    rows += [
        (wording.sentence_case(verdict), f"{verdicts[verdict]:,}: {meaning}")
        for verdict, meaning in VERDICTS.items()
        if verdicts[verdict]
    ]
    if repeated := [f"{c.whole.analysis.id} repeats {c.repeats}" for c in analyses if c.repeats]:
        rows.append(("Counted once", wording.listing(repeated)))
    if subtotals := Counter(check.verdict for c in analyses for check in c.subtotals):
        each = ", ".join(
            f"{subtotals[verdict]} {verdict}" for verdict in VERDICTS if subtotals[verdict]
        )
        rows.append(("Subtotals", f"{subtotals.total():,} more, checked likewise: {each}"))
    notes = [FAIRNESS]
    if any(checked.whole.analysis.totals == "subgroups" for checked in analyses):
        notes.append("Where the review pools only within subgroups, each subtotal is a conclusion.")
    conclusions = [check for checked in analyses for check in checked.conclusions]
    if any(" of " in studies_text(check) for check in conclusions):
        notes.append(
            "In a count such as 7 of 16 studies, the others give no estimate, mostly because "
            "nobody had the event."
        )
    if any(check.n_rows == 1 and check.verdict == "holds" for check in conclusions):
        notes.append("A result from one study that holds speaks of that study alone.")
    if any(check.revman_name and check.analysis.published is None for check in conclusions):
        notes.append("Where the file stores no total, the review's result is our reproduction.")
    return [Facts(rows), Paragraph(notes[0]), *[Paragraph(" ".join(notes[1:]))] * bool(notes[1:])]


def overview_rows(analyses: Sequence[CheckedAnalysis]) -> list[Row]:
    """The intervals for each conclusion, in standard errors of the review's own from no effect."""
    rows = []
    for checked in analyses:
        for check in checked.conclusions:
            name = full_name(checked, check)
            rows.append(Row([f"{check.analysis.id} {name}: {check.verdict}"], bold=True))
            original = check.original
            if not original.conf_low < original.conf_high:
                continue
            analysed = check.analysis._form.scale.to_analysis
            width = analysed(original.conf_high) - analysed(original.conf_low)
            unit = width / (2 * critical_value(check.analysis.level, math.inf))
            pairs = (
                ("Review", original, canvas.INK),
                ("Informed", check.informed, canvas.ACCENT),
                ("Default" if check.by_informed else "Check", check.checked, canvas.SECOND),
            )
            for label, total, colour in pairs:
                if text := wording.typeset(result_text(check, total)):
                    centre, low, high = (analysed(value) / unit for value in total[:3])
                    rows.append(Row(["", label, text], "diamond", centre, low, high, colour=colour))
    return rows
