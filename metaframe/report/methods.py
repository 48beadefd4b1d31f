"""The result in a sentence, and a methods paragraph with numbered citations."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from metaframe._support import wording
from metaframe._version import __version__
from metaframe.data import derivations
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.report import journal
from metaframe.report.blocks import Statement
from metaframe.report.subject import Subject, as_heading


@dataclass(frozen=True)
class Effect:
    """One target's estimate and limits on the natural scale, and its p-value if it has one."""

    target: Target
    limits: wording.Triple
    p_value: float | None = None


@dataclass(frozen=True)
class Finding:
    """One fit's result. A regression has no `effects`, and `test` is its moderators' joint test.

    `remarks` are the sentences that follow it in a report, such as those on heterogeneity.
    """

    method: str
    estimand: str
    guarantee: str
    effects: Sequence[Effect]
    test: str = ""
    remarks: Sequence[str] = ()


# More effects than this stand in a table, and not in a sentence.
MOST_IN_A_SENTENCE = 4


def headline(finding: Finding, data: ModelData, level: float, subject: Subject) -> str:
    """What was found, and in what."""
    size, measure = data.in_headline(subject.outcome)
    if data.n_participants and "participants" not in size:
        size += f" with {data.n_participants:,.0f} participants"
    effects = finding.effects
    if not all(effect.target.label == data.measure_label for effect in effects):
        measure = subject.outcome or ""
    elif subject.arms and data.scale.null is not None:
        measure += " ({} against {})".format(*subject.arms)
    if not effects:
        test = f" (joint test: {journal.round_p_clauses(finding.test)})" if finding.test else ""
        design = data.moderator_design
        terms = "the moderators" if design is None else design.terms_in_words
        return f"From {size}, the {measure} was regressed on {terms}{test}."
    if len(effects) > MOST_IN_A_SENTENCE:
        subjects = f" of the {measure}" if measure else ""
        return f"From {size}, we made {len(effects):,} estimates{subjects}."
    interval = f"{wording.percent(level)} {wording.interval_name(finding.guarantee)}"
    results = [_in_words(effect, interval) for effect in effects]
    if len(effects) == 1 and data.has_one_target:
        return f"From {size}, the {measure or effects[0].target.label} was {results[0]}."
    labels = {effect.target.label for effect in effects}
    if len(labels) == 1 and not any(each.target.label in each.target.name for each in effects):
        each = (f"{text} for {e.target.name}" for e, text in zip(effects, results, strict=True))
        return f"From {size}, the {measure or labels.pop()} was {wording.listing(each)}."
    clauses = [
        f"the {_name_of(effect.target)} was {text}"
        for effect, text in zip(effects, results, strict=True)
    ]
    return f"From {size}, {wording.listing(clauses)}."


def _name_of(target: Target) -> str:
    if target.label in target.name:
        return target.name
    if target.name in target.label:
        return target.label
    return f"{target.label} for {target.name}"


def _in_words(effect: Effect, interval: str) -> str:
    estimate, low, high = journal.numbers(effect.limits, effect.target.null)
    test = "" if effect.p_value is None else f"; {journal.p_clause(effect.p_value)}"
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


class Account(NamedTuple):
    """What the methods say of one outcome. `design` follows the data, and `further` the methods."""

    data: ModelData
    methods: Sequence[Method]
    level: float
    design: Sequence[str]
    subject: Subject
    further: Sequence[Statement] = ()


# A shorter sentence that only some outcomes share is repeated for each.
_WORTH_SHARING = 100
_SOFTWARE = f"Analyses used metaframe {__version__} for Python."


def describe(
    data: ModelData,
    methods: Sequence[Method],
    level: float,
    design: Sequence[str],
    subject: Subject,
) -> tuple[str, list[str]]:
    """The paragraph, and the references that its numbers point to. `design` follows the data."""
    paragraphs, references = describe_several([Account(data, methods, level, design, subject)], ())
    return " ".join(paragraphs), references


def describe_several(
    accounts: Sequence[Account], statements: Sequence[Statement]
) -> tuple[list[str], list[str]]:
    """Paragraphs and their references. What holds for several outcomes is said once."""
    references: list[str] = []
    each = [_sentences(account, references, len(accounts) == 1) for account in accounts]
    # For each set of outcomes, the sentences that hold for just those.
    groups: dict[tuple[int, ...], list[str]] = {}
    for i, sentences in enumerate(each):
        for text in sentences:
            having = tuple(j for j, others in enumerate(each) if text in others)
            if len(having) < len(each) and len(text) < _WORTH_SHARING:
                having = (i,)
            groups.setdefault(having, []).append(text)
    further = {_with_numbers(text, references) for account in accounts for text in account.further}

    def place(having: tuple[int, ...]) -> tuple[bool, int]:
        """What some outcomes' further analyses share follows their main methods."""
        return len(having) < len(each) and further.issuperset(groups[having]), -len(having)

    paragraphs = []
    for having in sorted(groups, key=place):
        text = journal.sentences(groups[having])
        if len(having) < len(each):
            names = wording.listing((accounts[i].subject.outcome for i in having), most=None)
            text = f"{as_heading(names)}. {text}"
        paragraphs.append(text)
    closing = [_with_numbers(statement, references) for statement in statements]
    paragraphs.append(journal.sentences([*closing, _SOFTWARE]))
    return _in_order_of_citing(list(filter(None, paragraphs)), references)


def _in_order_of_citing(paragraphs: list[str], papers: list[str]) -> tuple[list[str], list[str]]:
    order: dict[int, int] = {}

    def renumbered(found: re.Match[str]) -> str:
        old = [int(number) for number in found[1].split(",")]
        if not all(1 <= number <= len(papers) for number in old):
            return found[0]
        return f" {sorted(order.setdefault(number, len(order) + 1) for number in old)}"

    texts = [re.sub(r" \[(\d+(?:, \d+)*)\]", renumbered, text) for text in paragraphs]
    return texts, [papers[number - 1] for number in order]


def _sentences(account: Account, references: list[str], names_outcome: bool) -> list[str]:
    data, methods, level, design, subject, further = account
    sentences = [*_data_sentences(data, subject, names_outcome), *design]
    sentences += derivations.in_words(data.derived, references)
    groups: dict[tuple[str, str, str], list[Method]] = {}
    for method in methods:
        groups.setdefault((method.estimand, method.guarantee, method.assumption), []).append(method)
    previous = None
    for (estimand, guarantee, assumption), group in groups.items():
        cited = (_cited(method.phrase, method.references, references) for method in group)
        names = list(dict.fromkeys(cited))
        opening = "We also used" if estimand == previous else f"For the {estimand}, we used"
        assumed = _assuming(len(names), guarantee, assumption)
        sentences.append(f"{opening} {_series(names)}. {assumed}")
        previous = estimand
    sentences += _correction(data.effect_rows, methods)
    sentences += [_with_numbers(statement, references) for statement in further]
    return [*sentences, _reported(data, methods, level)]


def _with_numbers(statement: Statement, references: list[str]) -> str:
    return _cited(statement.text.removesuffix("."), statement.references, references) + "."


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


def _cited(text: str, papers: Sequence[str], references: list[str]) -> str:
    """The text with its papers' numbers. Those that are new are added to `references`."""
    references += [paper for paper in dict.fromkeys(papers) if paper not in references]
    numbers = sorted({references.index(paper) + 1 for paper in papers})
    return f"{text} {numbers}" if numbers else text


def _data_sentences(data: ModelData, subject: Subject, names_outcome: bool) -> list[str]:
    named = []
    if subject.arms and data.scale.null is not None:
        named.append(f"We compared {subject.arms[0]} with {subject.arms[1]}.")
    if subject.outcome and names_outcome:
        named.append(f"The outcome was {subject.outcome}.")
    return [*(each.sentence() for each in data.filters), *data.methods_sentences(named)]


def _correction(data: StudyData | None, methods: Sequence[Method]) -> list[str]:
    if data is None or not (sentences := data.correction_sentences()):
        return []
    if all(method.uses_counts for method in methods):
        return ["No continuity correction was applied."]
    exempt = any(method.uses_counts for method in methods)
    return sentences + ["Methods that use the counts themselves had no correction."] * exempt
