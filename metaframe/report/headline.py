"""The result in a sentence, with which a report opens."""

from dataclasses import dataclass

from metaframe._support import wording
from metaframe.data.base import ModelData
from metaframe.data.participants import ParticipantData
from metaframe.report.subject import Subject


@dataclass(frozen=True)
class Finding:
    """One fit's result. With moderators, `effect` is None and `test` is their joint test."""

    method: str
    estimand: str
    guarantee: str
    effect: wording.Triple | None
    p_value: float | None = None
    test: str = ""


def headline(finding: Finding, data: ModelData, level: float, subject: Subject) -> str:
    """What was found, in what, and by which method."""
    size = getattr(data, "size_in_words", wording.count(data.k))
    measure = data.measure_label
    if isinstance(data, ParticipantData):
        size += f" with {len(data.rows):,} participants"
        measure = "mean difference" if data.treatment.levels else "change"
        measure += f" in {subject.outcome or data.outcome}"
        measure += "" if data.treatment.levels else f" per unit of {data.treatment.header}"
    elif subject.outcome:
        measure += f" for {subject.outcome}"
    if subject.arms:
        measure += " ({} against {})".format(*subject.arms)
    method = f"Method: {finding.method}. It estimates the {finding.estimand}, "
    method += f"and is {finding.guarantee}."
    if finding.effect is None:
        test = f" The joint test of the moderators gave {finding.test}." if finding.test else ""
        return f"From {size}, the {measure} was regressed on {moderators(data)}.{test} {method}"
    estimate, low, high = map(
        wording.typeset, wording.result(*finding.effect, data.scale.null, digits=3)
    )
    numbers = f"{wording.percent(level)} {wording.interval_name(finding.guarantee)} {low} to {high}"
    if finding.p_value is not None:
        numbers += f"; {wording.p_clause(finding.p_value)}"
    return f"From {size}, the {measure} was {estimate} ({numbers}). {method}"


def moderators(data: ModelData) -> str:
    """The terms of a meta-regression, as a list in a sentence."""
    terms = data.design.terms  # type: ignore[attr-defined]
    return wording.listing((term for term in terms if term != "1"), most=None)
