"""A model's raw counts: what they can show, and their total as a sum of trials."""

import numpy as np

from metaframe._support import wording
from metaframe._support.types import Flags, Floats
from metaframe.data.studies import StudyData
from metaframe.data.table_columns import amount
from metaframe.errors import DataError
from metaframe.inference.counts.pooled_trials import Conditioned, Margins, PooledTrials, Samples
from metaframe.inference.counts.rate_trials import Exposure, SharedEvents


def table_counts(data: StudyData) -> tuple[Floats, Floats, Floats, Floats]:
    """Events and group size, or time at risk, among the treated; then among the controls."""
    e1, n1, e0, n0 = (data.raw[name] for name in data.left_side.positional)
    return e1, n1, e0, n0


def uninformative(data: StudyData) -> Flags:
    """The tables that say nothing about the measure."""
    if data.measure not in ("odds_ratio", "risk_ratio", "rate_ratio"):
        return np.zeros(data.k, dtype=bool)
    e1, n1, e0, n0 = table_counts(data)
    return (e1 + e0 == 0) | ((e1 + e0 == n1 + n0) & (data.measure == "odds_ratio"))


def events_in_words(data: StudyData) -> str:
    """The totals over all studies."""
    totals = [amount(data.raw[name].sum(), ",") for name in data.left_side.positional]
    if data.measure == "rate_ratio":
        return "{} in time {} when treated, {} in time {} in controls".format(*totals)
    forms = {"proportion": "{} of {}", "rate": "{} in time {}"}
    return forms.get(data.measure, "{} of {} treated, {} of {} controls").format(*totals)


def independence(data: StudyData) -> str:
    """What the exact distribution of these counts assumes."""
    if data.measure in ("rate", "rate_ratio"):
        return "The counts are Poisson: events are independent, and do not cluster in some people"
    return "Participants are independent"


def require_information(data: StudyData) -> None:
    """Refuse tables of which none says anything about the measure."""
    if not uninformative(data).all():
        return
    e1, n1, e0, n0 = (counts.sum() for counts in table_counts(data))
    totals = "{} of {} against {} of {}".format(*(amount(x, ",") for x in (e1, n1, e0, n0)))
    reason = "in each study either nobody or everybody had the event"
    if e1 + e0 in (0, n1 + n0):
        reason = f"{'everybody' if e1 + e0 else 'nobody'} had the event"
    remedy = (
        "To bound the difference, use risk_difference(...) with Tian(); to bound each arm's risk, "
        "proportion(...) with Blaker()."
    )
    if data.measure == "rate_ratio":
        totals = events_in_words(data)
        remedy = "To bound each arm's rate, use rate(...) with Blaker()."
    raise DataError(
        f"There is no {data.measure_label} for {wording.name_studies(data.labels)}: {reason} "
        f"({totals}), so the data favour no value over another. {remedy}"
    )


def conditioned(data: StudyData) -> tuple[Conditioned, float]:
    """The studies' margins, and the treated events above the least number that those allow."""
    require_information(data)
    e1, n1, e0, n0 = table_counts(data)
    if data.measure == "rate_ratio":
        return SharedEvents(n1, n0, e1 + e0), float(e1.sum())
    margins = Margins(n1, n0, e1 + e0)
    return margins, float((e1 - margins.least).sum())


def pooled(data: StudyData) -> tuple[PooledTrials, float]:
    """The trials behind the total count, and their successes."""
    if "events" not in data.raw:
        return conditioned(data)
    total = float(data.raw["events"].sum())
    if data.measure == "rate":
        return Exposure(data.raw["time"], total), total
    return Samples(data.raw["n"]), total
