"""A methods paragraph for a paper, with numbered citations."""

from collections.abc import Sequence
from dataclasses import dataclass

from metaframe._support import wording
from metaframe._version import __version__
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData


@dataclass(frozen=True)
class Method:
    """What a report says of one fit. `phrase` completes "We used"; `call` has every option."""

    phrase: str
    estimand: str
    guarantee: str
    assumption: str
    references: tuple[str, ...]
    uses_counts: bool
    label: str
    call: str
    seed: object | None


def describe(
    data: ModelData, methods: Sequence[Method], level: float, design: Sequence[str]
) -> tuple[str, list[str]]:
    """The paragraph, and the references that its numbers point to. `design` follows the data."""
    sentences = [*_data_sentences(data), *design]
    groups: dict[tuple[str, str, str], list[Method]] = {}
    for method in methods:
        groups.setdefault((method.estimand, method.guarantee, method.assumption), []).append(method)
    cited = (paper for group in groups.values() for method in group for paper in method.references)
    references, previous = list(dict.fromkeys(cited)), None
    for (estimand, guarantee, assumption), group in groups.items():
        names = dict.fromkeys(_cited(method, references) for method in group)
        opening = "We also used" if estimand == previous else f"For the {estimand}, we used"
        sentences.append(f"{opening} {wording.listing(names, most=None)}.")
        sentences.append(f"This inference is {guarantee}, on these assumptions. {assumption}")
        previous = estimand
    sentences += _correction(data, methods)
    tests = "" if data.scale.null is None else " and two-sided p-values"
    sentences.append(f"We report {wording.percent(level)} confidence intervals{tests}.")
    sentences.append(f"Analyses used metaframe {__version__} for Python.")
    return " ".join(sentences), references


def _cited(method: Method, references: list[str]) -> str:
    numbers = sorted(references.index(paper) + 1 for paper in method.references)
    return f"{method.phrase} {numbers}" if numbers else method.phrase


def _data_sentences(data: ModelData) -> list[str]:
    def excluded(*unit: str) -> str:
        rows = wording.count(len(data.dropped), *unit)
        return f", after excluding {rows} with missing values" if data.dropped else ""

    studies = wording.count(data.k)
    if not isinstance(data, StudyData):
        return [
            f"We analysed individual data on {len(data.rows):,} participants in {studies}"
            f"{excluded('participant', 'participants')}.",
            f"The one-stage model was {data.formula}.",
        ]
    scale = "" if data.scale.name == "identity" else f", analysed on the {data.scale.name} scale"
    measure = f"The effect measure was the {data.measure_label}{scale}."
    sentences = [
        f"We analysed {studies}{excluded('study', 'studies')}.",
        "Each study gave an estimate and its precision." if data.measure == "effect" else measure,
    ]
    if data.has_moderators:
        terms = wording.listing((term for term in data.design.terms if term != "1"), most=None)
        sentences.append(f"The meta-regression included {terms}.")
    return sentences


def _correction(data: ModelData, methods: Sequence[Method]) -> list[str]:
    if not isinstance(data, StudyData) or not data.corrected.any():
        return []
    studies = wording.count(int(data.corrected.sum()))
    if all(method.uses_counts for method in methods):
        return ["No continuity correction was applied."]
    which = " Methods that use the counts themselves had no correction."
    return [
        f"To obtain an estimate and a variance, 0.5 was added to each cell of the {studies} with a "
        f"zero cell.{which if any(method.uses_counts for method in methods) else ''}"
    ]
