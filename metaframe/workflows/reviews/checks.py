"""Reproduce one analysis, fit it again, and say what becomes of its conclusion."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from metaframe._support.parallel import failure_message
from metaframe._support.wording import EXACT
from metaframe.core.fit import Fit
from metaframe.core.monte_carlo import undecided_notes
from metaframe.core.strategy import Advice, Inference
from metaframe.core.views.forest_rows import total_rows
from metaframe.core.views.summary import method_of
from metaframe.designs.advice import recommend
from metaframe.methods.bayes.strategies import Bayes, InformedBayes
from metaframe.methods.few_studies.exact_likelihood import ExactLikelihood
from metaframe.numerics.joint_tests import ModeratorTest
from metaframe.report.methods import Method
from metaframe.report.plots.row import Row
from metaframe.workflows.reviews.analysis import Analysis
from metaframe.workflows.reviews.cross_checks import pooled_data
from metaframe.workflows.reviews.reproduction import Agreement, agreement, contradictions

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
    informed: Total = field(default_factory=Total)
    informed_name: str = ""
    informed_method: Method | None = None
    tipping_tau: float = math.nan
    # The share of the informed prior that lies beyond `tipping_tau`.
    beyond_tipping: float = math.nan
    # Whether the verdict rests on `informed`, and not on `checked`.
    by_informed: bool = False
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
        total = self.informed if self.by_informed else self.checked
        if self.error:
            return "failed"
        if self.analysis.totals != "overall" and self.n_studies:
            return "not pooled"
        null = self.analysis._form.scale.null or 0.0
        before, after = self.original.side(null), total.side(null)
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
    # The earlier analysis whose total this one repeats, and warnings from comparing analyses.
    repeats: str = ""
    discrepancies: Sequence[str] = ()

    @property
    def conclusions(self) -> list[Check]:
        """The totals that the review concludes from: the subtotals, if it has no overall one."""
        subtotals = [part for part in self.parts if part.n_studies]
        return (subtotals if self.whole.analysis.totals == "subgroups" else []) or [self.whole]

    @property
    def subtotals(self) -> list[Check]:
        """The subtotals that were checked beside an overall total."""
        pooled = self.whole.analysis.totals == "overall"
        return [part for part in self.parts if part.n_studies and pooled]


class Plan(NamedTuple):
    """How totals are checked. `done` keeps the checks of rows that another total may repeat."""

    inference: Inference | None
    field: str
    done: dict[Hashable, dict[str, Any]]


def check_analysis(analysis: Analysis, plan: Plan) -> CheckedAnalysis:
    """Check an analysis. A failure becomes the `error` of the total that it concerns."""
    whole = _check(analysis, plan)
    parts = [_check(group, plan) for group in analysis.subgroups.values()]
    whole.warnings += contradictions(analysis)
    totals = [(check.analysis, check.revman[:3]) for check in (whole, *parts) if not check.error]
    tested = analysis.totals != "none" and all(part.revman_name for part in parts if part.n_rows)
    test = analysis.subgroup_test if tested else None
    return CheckedAnalysis(whole, parts, test, agreement(analysis, totals, test))


def _check(analysis: Analysis, plan: Plan) -> Check:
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
        check.remarks = total_rows(fit, [""], "", ["prediction"], named=False)[1:]
        own = [f"RevMan's total: {text}" for text in fit.cautions(fit.level)]
        check.warnings = [*fit.data.warnings, *own]
        if (key := pooled_data(analysis)) not in plan.done:
            plan.done[key] = _refits(analysis, plan)
        check = replace(check, **plan.done[key])
        check.warnings = [*fit.data.warnings, *own, *check.warnings]
    except Exception as error:
        check.error = failure_message(error)
    return check


def _refits(analysis: Analysis, plan: Plan) -> dict[str, Any]:
    """The fields of `Check` that the default and the informed fit fill."""
    data, informed = analysis.model.data, InformedBayes(plan.field)
    advice = recommend(data) if plan.inference is None else Advice(plan.inference, "")
    fit = analysis.fit(advice.strategy)
    method, checked = method_of(fit), _total(fit)
    if analysis._repeated and fit.guarantee == EXACT:
        method = replace(method, guarantee="exact if the rows are independent")
    corrections = [] if fit.uses_counts else fit.data.effect_rows.correction_sentences()
    found: dict[str, Any] = {
        "checked": checked,
        "checked_name": fit.method_name,
        "method": method,
        "explanation": [advice.reason, *corrections],
        "warnings": [
            f"The check: {text}" for text in (*fit.cautions(fit.level), *undecided_notes(fit))
        ],
    }
    # The default allows for every τ, so an interval of it that leaves out no effect never tips.
    settled = plan.inference is None and isinstance(advice.strategy, ExactLikelihood | Bayes)
    never = settled and checked.side(data.scale.null or 0.0)
    found["tipping_tau"] = tipping = math.inf if never else _tipping_tau(fit)
    if informed.obstacle(data) is not None:
        found["explanation"].append("Its units are unknown, so no informed prior applies.")
        return found
    fit = analysis.fit(recommend(data, plan.field).strategy)
    found["warnings"] += [f"The informed interval: {text}" for text in fit.cautions(fit.level)]
    return found | {
        "informed": _total(fit),
        "informed_name": fit.method_name,
        "informed_method": method_of(fit),
        "beyond_tipping": 1 - informed.prior_for(data).below(np.array([tipping])).item(),
        "by_informed": plan.inference is None,
    }


def _tipping_tau(fit: Fit) -> float:
    """Missing where a study has several rows, since those vary at two levels."""
    return math.nan if fit.data.clustered else fit.tipping_tau()


def _total(fit: Fit) -> Total:
    return Total(fit.estimate, *fit.conf_int(), fit.pvalue())
