"""What summaries and reports say of a model for dependent effects."""

import math
from itertools import combinations

import pandas as pd

from metaframe._support import wording
from metaframe.core.fit import Fit
from metaframe.core.heterogeneity import ESTIMATORS
from metaframe.core.sparse import is_sparse
from metaframe.core.strategy import with_options
from metaframe.data.studies import StudyData
from metaframe.designs.clusters.data import ClusteredData
from metaframe.errors import coded
from metaframe.report.blocks import Block, Paragraph, Table

WALD, T, ROBUST = "Wald inference", "a t test on the clusters' df", "cluster-robust inference"
_SHORT = {WALD: "Wald", T: "t test on clusters", ROBUST: "Robust (CR2)"}
MULTILEVEL_PAPER = (
    "Konstantopoulos S (2011). Fixed effects and variance components estimation in three-level "
    "meta-analysis. Research Synthesis Methods 2:61–76."
)
MULTIVARIATE_PAPER = (
    "Berkey CS, Hoaglin DC, Antczak-Bouckoms A, Mosteller F, Colditz GA (1998). Meta-analysis of "
    "multiple outcomes by regression with random effects. Statistics in Medicine 17:2537–2550."
)


def model_kind(data: ClusteredData, tau2: str | float) -> str:
    """Such as "multilevel meta-regression"."""
    level = data.outcome_level
    kind = "multivariate" if level and not level.uncorrelated else "multilevel"
    model = "meta-regression" if data.has_moderators else "model"
    return f"{'common-effect' if tau2 == 0 else kind} {model}"


def title(data: ClusteredData, tau2: str | float, test: str) -> str:
    """The heading of a summary."""
    return wording.sentence_case(f"{model_kind(data, tau2)} with {test}")


def short_name(tau2: str | float, test: str) -> str:
    """The method's name in figures."""
    return f"{_SHORT[test]}, {'common effect' if tau2 == 0 else tau2}"


def methods_phrase(data: ClusteredData, tau2: str | float, test: str) -> str:
    """What completes "We used"."""
    robust = robust_phrase(data.has_moderators) if test == ROBUST else ""
    return with_options(f"a {model_kind(data, tau2)} with {test}", estimator_phrase(tau2), robust)


def estimator_phrase(tau2: str | float) -> str:
    """How the variances were found, for a methods paragraph; empty if there are none."""
    return f"variance components by {ESTIMATORS[tau2]}" if isinstance(tau2, str) else ""


def robust_phrase(has_moderators: bool) -> str:
    """The parts of robust inference, for a methods paragraph."""
    joint = "; approximate Hotelling tests for several coefficients" * has_moderators
    return f"CR2 standard errors with Satterthwaite's degrees of freedom{joint}"


def assumption(data: ClusteredData, tau2: str | float, test: str) -> str:
    """What the level rests on."""
    if test == ROBUST:
        return (
            "Clusters are independent. The variances and correlations within them set the "
            "weights, and need not be right. The level may not hold with few clusters."
        )
    errors = sampling_clause(data)
    if data.is_crossed and tau2 != 0:
        return (
            f"The random effects are normal, with any correlations given, and {errors}. The level "
            "may not hold if a term has few groups, since the variances are estimated."
        )
    if tau2 == 0:
        but = " but for the moderators" * data.has_moderators
        return f"Clusters are independent, every true effect is the same{but}, and {errors}."
    return (
        f"Clusters are independent, the random effects are normal, and {errors}. The level may "
        "not hold with few clusters, since the variances are estimated."
    )


def sampling_clause(data: ClusteredData) -> str:
    """What a model assumes of the sampling errors."""
    return f"the sampling errors are normal and {data.sampling_errors.partition(' (')[0]}"


def default_assumption(data: ClusteredData, tau2: str | float, robust: bool) -> str:
    """What the level of `Multilevel` rests on."""
    effects = "every true effect is the same" if tau2 == 0 else "the random effects are normal"
    if tau2 == 0 and data.has_moderators:
        effects += " but for the moderators"
    if robust and data.k == data.effects.k:
        return f"Clusters are independent, and {effects}."
    if robust:
        return (
            f"Clusters are independent, and {effects}. The correlations within clusters need not "
            "be right, since the interval is never narrower than the robust one."
        )
    return f"The random terms are those written, {effects}, and {sampling_clause(data)}."


def prediction_line(fit: Fit) -> tuple[str, str]:
    """The summary's line on a new true effect."""
    meaning = f"{wording.percent(fit.level)}, a true effect in a new {fit.data.unit[0]}"
    return "Prediction interval", f"{wording.interval(*fit.prediction_interval())} ({meaning})"


def component_blocks(table: pd.DataFrame, level: float | None) -> list[Block]:
    """The table of variance components, with their limits if there is a `level`."""
    limits = [] if level is None else [f"{wording.percent(level)} profile CI"]
    rows = [
        [
            row.component,
            row.parameter,
            f"{row.groups:,}",
            wording.number(row.estimate),
            *(wording.interval(row.conf_low, row.conf_high) for _ in limits),
            "" if math.isnan(row.i2) else f"{row.i2:.1f}%",
        ]
        for row in table.itertuples()
    ]
    header = ["Component", "Parameter", "Groups", "Estimate", *limits, "I²"]
    pointer = Paragraph("fit.variance_components has their profile-likelihood intervals.")
    return [Table(header, rows, text_columns=2), *([] if limits else [pointer])]


@coded("sparse-counts")
def sparse_warning(effects: StudyData) -> list[str]:
    """The warning on sparse counts, for a method that reads each row as a normal estimate."""
    if not is_sparse(effects):
        return []
    return [
        "The counts are sparse, so the effects' estimates are skewed and biased the same way, and "
        "this interval may cover far less than its level. Use model.fit(), which reads raw counts "
        "that are whole, on the usual scale, and with no covariance= or options for zero cells."
    ]


def counts_phrase(data: ClusteredData) -> str:
    """How raw counts were read, for a methods paragraph."""
    if data.measure == "risk_difference":
        return "sampling variances from the risks over all rows"
    return "the raw counts' likelihood, by expectation propagation"


def count_notes(effects: StudyData) -> list[str]:
    """What a fit of raw counts says of the tables that it leaves out."""
    gone = effects.dropped[len(effects.incomplete) :]
    if not gone:
        return []
    named = wording.listing(repr(row.study) for row in gone)
    return [f"Left out, since equal risks of 0 or 1 say nothing of a ratio: {named}."]


def data_notes(data: ClusteredData) -> list[str]:
    """The remark that the clusters are single rows, if they are."""
    if data.is_crossed:
        plain = [level for level in data.levels if level.correlation is None]
        return [
            f"'{a.name}' and '{b.name}' are crossed: a label of one means the same group within "
            f"every group of the other. If labels are merely reused, write (1 | {a.name}/{b.name})."
            for a, b in combinations(plain, 2)
            if not (a.lies_within(b) or b.lies_within(a))
        ][:1]
    if data.k < data.effects.k or data.levels[0].outcome:
        return []
    return [
        "Every cluster has one effect, so there is one variance, and this is the usual "
        "random-effects model."
    ]


def boundary_notes(table: pd.DataFrame) -> list[str]:
    """Remarks on components at the edge of their range, or with no estimate."""
    variance, size = table["parameter"] == "variance", table["estimate"].abs()
    remarks = (
        (variance & (size == 0), "The variance for {} is estimated at 0, the least it can be."),
        (~variance & (size > 1 - 1e-6), "The correlation for {} is at the edge of its range."),
        (
            size.isna(),
            "The correlation for {} is not defined: it needs variance and shared groups.",
        ),
    )
    return [
        text.format(wording.listing(f"'{name}'" for name in table["component"][rows]))
        for rows, text in remarks
        if rows.any()
    ]
