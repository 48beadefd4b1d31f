"""What a reanalysis says as a whole: in words, in a table, and in one plot."""

import math
from collections import Counter
from collections.abc import Sequence

from metaframe._support import wording
from metaframe.inference.normal import critical_value
from metaframe.report.blocks import Block, Facts, Paragraph
from metaframe.report.plots import canvas
from metaframe.report.plots.row import Row
from metaframe.reviews.checks import VERDICTS, Check, CheckedAnalysis, Total

FAIRNESS = (
    "The check analyses the same rows by another strategy: unless one was chosen, the one that "
    "metaframe recommends for that design. A wider interval means less certainty, not no effect. "
    "Where a result is less certain, the studies are too few, too small or too different to "
    "exclude no effect by the check's method; that is no evidence that the treatment does nothing."
    " An exact interval allows for the worst heterogeneity that the data permit, so with two or "
    "three studies it is very wide. Where the review assumed one fixed effect, a check of the mean"
    " effect also asks a broader question."
)
_REPRODUCED = {True: "yes", False: "no", None: "nothing stored"}


def result_text(check: Check, total: Total) -> str:
    """An estimate with its interval; empty if there is none."""
    if math.isnan(total.conf_low):
        return ""
    null = check.analysis._form.scale.null
    return "{} [{}, {}]".format(*wording.result(*total[:3], null, digits=3))


def studies_text(check: Check) -> str:
    """The number of studies with an estimate, and of their rows if that is larger."""
    return f"{check.n_studies}" + f" ({check.n_rows} rows)" * (check.n_rows > check.n_studies)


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
    verdicts = Counter(check.verdict for checked in analyses for check in checked.conclusions)
    rows = [("Analyses", f"{len(analyses):,}"), ("Reproduced", "; ".join(parts))]
    rows += [
        (wording.sentence_case(verdict), f"{verdicts[verdict]:,}: {meaning}")
        for verdict, meaning in VERDICTS.items()
        if verdicts[verdict]
    ]
    notes = [FAIRNESS]
    if any(checked.whole.analysis.totals == "subgroups" for checked in analyses):
        notes.append("Where the review pools only within subgroups, each subtotal is a conclusion.")
    conclusions = [check for checked in analyses for check in checked.conclusions]
    if any(check.n_rows == 1 and check.verdict == "holds" for check in conclusions):
        notes.append("A result from one study that holds speaks of that study alone.")
    if any(check.revman_name and check.analysis.published is None for check in conclusions):
        notes.append("Where the file stores no total, the review's result is our reproduction.")
    return [Facts(rows), Paragraph(notes[0]), *[Paragraph(" ".join(notes[1:]))] * bool(notes[1:])]


def overview_rows(analyses: Sequence[CheckedAnalysis]) -> list[Row]:
    """Two intervals for each conclusion, in standard errors of the review's own from no effect."""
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
            pairs = ("Review", original, canvas.INK), ("Check", check.checked, canvas.SECOND)
            for label, total, colour in pairs:
                if text := wording.typeset(result_text(check, total)):
                    centre, low, high = (analysed(value) / unit for value in total[:3])
                    rows.append(Row(["", label, text], "diamond", centre, low, high, colour=colour))
    return rows
