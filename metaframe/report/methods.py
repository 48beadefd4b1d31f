"""A methods paragraph for a paper, with numbered citations."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from metaframe._support import wording
from metaframe._version import __version__
from metaframe.data.base import ModelData
from metaframe.data.clusters import ClusteredData
from metaframe.data.participants import ParticipantData
from metaframe.data.studies import StudyData
from metaframe.report.headline import moderators
from metaframe.report.subject import Subject

# An assumption that starts so is a statement, and can follow "assumes that".
_PLAIN_START = re.compile(
    r"(The|There|Participants|Each|Every|All|Studies|Estimates|Clusters|Effects|Events|Apart)\b"
)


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
    data: ModelData,
    methods: Sequence[Method],
    level: float,
    design: Sequence[str],
    subject: Subject,
) -> tuple[str, list[str]]:
    """The paragraph, and the references that its numbers point to. `design` follows the data."""
    sentences = [*_data_sentences(data, subject), *design]
    groups: dict[tuple[str, str, str], list[Method]] = {}
    for method in methods:
        groups.setdefault((method.estimand, method.guarantee, method.assumption), []).append(method)
    cited = (paper for group in groups.values() for method in group for paper in method.references)
    references, previous = list(dict.fromkeys(cited)), None
    for (estimand, guarantee, assumption), group in groups.items():
        names = list(dict.fromkeys(_cited(method, references) for method in group))
        opening = "We also used" if estimand == previous else f"For the {estimand}, we used"
        sentences.append(f"{opening} {_series(names)}.")
        sentences.append(_assuming(len(names), guarantee, assumption))
        previous = estimand
    sentences += _correction(getattr(data, "effects", data), methods)
    sentences.append(_reported(data, methods, level))
    sentences.append(f"Analyses used metaframe {__version__} for Python.")
    return " ".join(sentences), references


def _series(phrases: list[str]) -> str:
    """A list whose items may hold commas and "and" of their own."""
    if len(phrases) > 1 and any("," in phrase or " and " in phrase for phrase in phrases):
        return f"{'; '.join(phrases[:-1])}; and {phrases[-1]}"
    return wording.listing(phrases, most=None)


def _assuming(n_methods: int, guarantee: str, assumption: str) -> str:
    subject, ending = ("This method is", "s") if n_methods == 1 else ("These methods are", "")
    if _PLAIN_START.match(assumption):
        comma = "," * assumption.startswith("Apart")
        clause = assumption[0].lower() + assumption[1:]
        return f"{subject} {guarantee}, and assume{ending} that{comma} {clause}"
    return f"{subject} {guarantee}, on these assumptions. {assumption}"


def _reported(data: ModelData, methods: Sequence[Method], level: float) -> str:
    kinds = {"credible" if method.guarantee == "Bayesian" else "confidence" for method in methods}
    tested = data.scale.null is not None and "confidence" in kinds
    intervals = f"{wording.percent(level)} {' or '.join(sorted(kinds))} intervals"
    return f"We report {intervals}{' and two-sided p-values' * tested}."


def _cited(method: Method, references: list[str]) -> str:
    numbers = sorted(references.index(paper) + 1 for paper in method.references)
    return f"{method.phrase} {numbers}" if numbers else method.phrase


def _data_sentences(data: ModelData, subject: Subject) -> list[str]:
    def excluded(*unit: str) -> str:
        rows = wording.count(len(data.incomplete), *unit)
        return f", after excluding {rows} with missing values" if data.incomplete else ""

    size = getattr(data, "size_in_words", wording.count(data.k))
    named = [f"We compared {subject.arms[0]} with {subject.arms[1]}."] if subject.arms else []
    named += [f"The outcome was {subject.outcome}."] if subject.outcome else []
    if isinstance(data, ParticipantData):
        people = f"{len(data.rows):,} participants in {size}"
        return [
            f"We analysed individual data on {people}{excluded('participant', 'participants')}.",
            *named,
        ]
    scale = "" if data.scale.name == "identity" else f", analysed on the {data.scale.name} scale"
    measure = f"The effect measure was the {data.measure_label}{scale}."
    if data.measure == "effect":
        measure = "The data were estimates of the effect, each with its precision."
    left_out = excluded("effect", "effects") if data.clustered else excluded("study", "studies")
    regression = (
        [f"The meta-regression included {moderators(data)}."] if data.has_moderators else []
    )
    if not isinstance(data, ClusteredData):
        origin = [data.origin] if hasattr(data, "origin") else []
        return [f"We analysed {size}{left_out}.", *origin, *named, measure, *regression]
    grouped = f"We analysed {size}, grouped by {data.levels[0].name}{left_out}."
    return [grouped, *named, measure, *regression, *_cluster_sentences(data)]


def _cluster_sentences(data: ClusteredData) -> list[str]:
    levels = [
        f"each {level.outcome} within each {level.name}" if level.outcome else f"each {level.name}"
        for level in data.components
    ]
    return [
        f"The model had a random effect for {wording.listing(levels, most=None)}.",
        f"Sampling errors were taken to be {data.sampling_errors.partition(' (')[0]}.",
    ]


def _correction(data: ModelData, methods: Sequence[Method]) -> list[str]:
    if not isinstance(data, StudyData) or not (sentences := data.correction_sentences()):
        return []
    if all(method.uses_counts for method in methods):
        return ["No continuity correction was applied."]
    exempt = any(method.uses_counts for method in methods)
    return sentences + ["Methods that use the counts themselves had no correction."] * exempt
