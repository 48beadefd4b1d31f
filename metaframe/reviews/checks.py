"""Reproduce one analysis, fit it again, and say what becomes of its conclusion."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from metaframe._support.parallel import failure_message
from metaframe._support.wording import EXACT
from metaframe.inference.base import Advice, Inference
from metaframe.inference.fit import Fit
from metaframe.inference.moderators import ModeratorTest
from metaframe.inference.views.forest_rows import total_rows
from metaframe.inference.views.summary import method_of
from metaframe.kinds.kind import recommend
from metaframe.report.methods import Method
from metaframe.report.plots.row import Row
from metaframe.reviews.analysis import Analysis
from metaframe.reviews.reproduction import Agreement, agreement

# What becomes of a conclusion, and what each word means.
VERDICTS = {
    "holds": "both intervals exclude no effect",
    "less certain": "the review's interval excludes no effect, and the check's does not",
    "more certain": "the check's interval excludes no effect, and the review's does not",
    "reversed": "the two intervals lie on opposite sides of no effect",
    "inconclusive": "neither interval excludes no effect",
    "not pooled": "the review gives no total",
    "not estimable": "no study gives an estimate",
    "failed": "a fit failed, and its error is given",
}
CHANGED = ("less certain", "more certain", "reversed")


class Total(NamedTuple):
    """An overall result on the natural scale."""

    estimate: float = math.nan
    conf_low: float = math.nan
    conf_high: float = math.nan
    p_value: float = math.nan

    def side(self, null: float) -> int | None:
        """-1 or 1 if the interval lies below or above `null`, and 0 if it holds it."""
        if math.isnan(self.conf_low):
            return None
        return int(self.conf_low > null) - int(self.conf_high < null)


@dataclass
class Check:
    """One total of a review: as published, as reproduced, and by the strategy that checks it."""

    analysis: Analysis
    n_studies: int
    n_rows: int
    published: Total = field(default_factory=Total)
    revman: Total = field(default_factory=Total)
    checked: Total = field(default_factory=Total)
    revman_name: str = ""
    checked_name: str = ""
    method: Method | None = None
    explanation: Sequence[str] = ()
    remarks: Sequence[Row] = ()
    warnings: list[str] = field(default_factory=list)
    error: str = ""

    @property
    def original(self) -> Total:
        """The review's result: the stored one, or else our reproduction."""
        return self.revman if math.isnan(self.published.estimate) else self.published

    @property
    def verdict(self) -> str:
        """One of `VERDICTS`."""
        if self.error:
            return "failed"
        if self.analysis.totals != "overall" and self.n_studies:
            return "not pooled"
        null = self.analysis._form.scale.null or 0.0
        before, after = self.original.side(null), self.checked.side(null)
        if before is None or after is None:
            return "not estimable"
        if before and after:
            return "holds" if before == after else "reversed"
        return "less certain" if before else "more certain" if after else "inconclusive"


class CheckedAnalysis(NamedTuple):
    """An analysis's own check, those of its subgroups, and how it agrees with the file."""

    whole: Check
    parts: list[Check]
    subgroup_test: ModeratorTest | None
    agreement: Agreement

    @property
    def conclusions(self) -> list[Check]:
        """The totals that the review concludes from: the subtotals, if it has no overall one."""
        subtotals = [part for part in self.parts if part.n_studies]
        return (subtotals if self.whole.analysis.totals == "subgroups" else []) or [self.whole]


def check_analysis(analysis: Analysis, inference: Inference | None) -> CheckedAnalysis:
    """Check an analysis. A failure becomes the `error` of the total that it concerns."""
    whole = _check(analysis, inference, refit=True)
    refit = analysis.totals == "subgroups"
    parts = [_check(group, inference, refit) for group in analysis.subgroups.values()]
    totals = [(check.analysis, check.revman[:3]) for check in (whole, *parts) if not check.error]
    tested = analysis.totals != "none" and all(part.revman_name for part in parts if part.n_rows)
    test = analysis.subgroup_test if tested else None
    return CheckedAnalysis(whole, parts, test, agreement(analysis, totals, test))


def _check(analysis: Analysis, inference: Inference | None, refit: bool) -> Check:
    counted = [
        row.study
        for row, estimable in zip(analysis._outcome.rows, analysis._effects.estimable, strict=True)
        if estimable and (row.in_overall or analysis.totals != "overall")
    ]
    check = Check(analysis, len(set(counted)), len(counted))
    if (stored := analysis.published) is not None:
        check.published = Total(stored.estimate, stored.conf_low, stored.conf_high, stored.p_value)
    if analysis.totals != "overall" or not check.n_studies:
        return check
    try:
        fit = analysis.fit()
        check.revman, check.revman_name = _total(fit), fit.method_name
        check.remarks = total_rows(fit, [""], "", (), named=False)[1:]
        check.warnings += fit.data.warnings
        check.warnings += [f"RevMan's total: {text}" for text in fit.cautions(fit.level)]
        if refit:
            advice = recommend(fit.data) if inference is None else Advice(inference, "")
            fit = analysis.fit(advice.strategy)
            check.checked, check.checked_name = _total(fit), fit.method_name
            corrections = [] if fit.uses_counts else fit.data.correction_sentences()
            check.method, check.explanation = method_of(fit), [advice.reason, *corrections]
            if analysis._repeated and fit.guarantee == EXACT:
                check.method = replace(check.method, guarantee="exact if the rows are independent")
            check.warnings += [f"The check: {text}" for text in fit.cautions(fit.level)]
    except Exception as error:
        check.error = failure_message(error)
    return check


def _total(fit: Fit) -> Total:
    return Total(fit.estimate, *fit.conf_int(), fit.pvalue())
