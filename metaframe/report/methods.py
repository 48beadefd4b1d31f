"""The result in a sentence, and a methods paragraph with numbered citations."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from metaframe._support import wording
from metaframe._version import __version__
from metaframe.data import derivations
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.report.subject import Subject


@dataclass(frozen=True)
class Effect:
    """One target's estimate and limits on the natural scale, and its p-value if it has one."""

    target: Target
    limits: wording.Triple
    p_value: float | None = None


@dataclass(frozen=True)
class Finding:
    """One fit's result. A regression has no `effects`, and `test` is its moderators' joint test."""

    method: str
    estimand: str
    guarantee: str
    effects: Sequence[Effect]
    test: str = ""


def headline(finding: Finding, data: ModelData, level: float, subject: Subject) -> str:
    """What was found, in what, and by which method."""
    size, measure = data.in_headline(subject.outcome)
    if subject.arms:
        measure += " ({} against {})".format(*subject.arms)
    method = f"Method: {finding.method}. It estimates the {finding.estimand}, "
    method += f"and is {finding.guarantee}."
    if not finding.effects:
        test = f" The joint test of the moderators gave {finding.test}." if finding.test else ""
        terms = data.effect_rows.design.terms_in_words
        return f"From {size}, the {measure} was regressed on {terms}.{test} {method}"
    interval = f"{wording.percent(level)} {wording.interval_name(finding.guarantee)}"
    results = [_in_words(effect, interval) for effect in finding.effects]
    if len(results) == 1:
        if not data.has_one_target:
            target = finding.effects[0].target
            measure = target.label + f" for {target.name}" * target.is_effect
        return f"From {size}, the {measure} was {results[0]}. {method}"
    named = (f"{e.target.name}, {text}" for e, text in zip(finding.effects, results, strict=True))
    return f"From {size}, the estimates of the {measure} were: {'; '.join(named)}. {method}"


def _in_words(effect: Effect, interval: str) -> str:
    texts = wording.result(*effect.limits, effect.target.null, digits=3)
    estimate, low, high = map(wording.typeset, texts)
    test = "" if effect.p_value is None else f"; {wording.p_clause(effect.p_value)}"
    return f"{estimate} ({interval} {low} to {high}{test})"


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
    references: list[str] = []
    sentences += derivations.in_words(data.derived, references)
    groups: dict[tuple[str, str, str], list[Method]] = {}
    for method in methods:
        groups.setdefault((method.estimand, method.guarantee, method.assumption), []).append(method)
    cited = (paper for group in groups.values() for method in group for paper in method.references)
    references, previous = list(dict.fromkeys([*references, *cited])), None
    for (estimand, guarantee, assumption), group in groups.items():
        names = list(dict.fromkeys(_cited(method, references) for method in group))
        opening = "We also used" if estimand == previous else f"For the {estimand}, we used"
        sentences.append(f"{opening} {_series(names)}.")
        sentences.append(_assuming(len(names), guarantee, assumption))
        previous = estimand
    sentences += _correction(data.effect_rows, methods)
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
    kinds = {
        "credible" if method.guarantee == wording.BAYESIAN else "confidence" for method in methods
    }
    tested = data.scale.null is not None and "confidence" in kinds
    intervals = f"{wording.percent(level)} {' or '.join(sorted(kinds))} intervals"
    return f"We report {intervals}{' and two-sided p-values' * tested}."


def _cited(method: Method, references: list[str]) -> str:
    numbers = sorted(references.index(paper) + 1 for paper in method.references)
    return f"{method.phrase} {numbers}" if numbers else method.phrase


def _data_sentences(data: ModelData, subject: Subject) -> list[str]:
    named = [f"We compared {subject.arms[0]} with {subject.arms[1]}."] if subject.arms else []
    named += [f"The outcome was {subject.outcome}."] if subject.outcome else []
    return [*(each.sentence() for each in data.filters), *data.methods_sentences(named)]


def _correction(data: StudyData | None, methods: Sequence[Method]) -> list[str]:
    if data is None or not (sentences := data.correction_sentences()):
        return []
    if all(method.uses_counts for method in methods):
        return ["No continuity correction was applied."]
    exempt = any(method.uses_counts for method in methods)
    return sentences + ["Methods that use the counts themselves had no correction."] * exempt
