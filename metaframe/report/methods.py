"""A methods paragraph for a paper, with numbered citations."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

from metaframe import wording
from metaframe._version import __version__
from metaframe.formula.data import ModelData
from metaframe.formula.studies import StudyData
from metaframe.inference.fit import Fit
from metaframe.inference.weighted.heterogeneity import ESTIMATORS

# Titles begin with a capital. These words lose it inside a sentence; a person's name does not.
_COMMON_WORDS = {
    *("aggregate", "approximate", "common", "conditional", "confidence", "exact", "linear"),
    *("meta", "mixed", "one", "ordered", "participant", "permutation", "random", "studentized"),
}


def describe(subject: Any, fits: Sequence[Fit]) -> tuple[str, list[str]]:
    """The paragraph, and the references that its numbers point to."""
    data = subject.data
    sentences = _data_sentences(data)
    if hasattr(subject, "column"):
        sentences.append(_subgroup_sentence(subject))
    groups: dict[tuple[str, str, str], list[Fit]] = {}
    for fit in fits:
        groups.setdefault((fit.estimand, fit.guarantee, fit.assumption), []).append(fit)
    cited = (paper for group in groups.values() for fit in group for paper in fit.references)
    references, previous = list(dict.fromkeys(cited)), None
    for (estimand, guarantee, assumption), group in groups.items():
        names = dict.fromkeys(_method(fit, references) for fit in group)
        opening = "We also used" if estimand == previous else f"For the {estimand}, we used"
        sentences.append(f"{opening} {wording.listing(names, most=None)}.")
        sentences.append(f"This inference is {guarantee}, on these assumptions. {assumption}")
        previous = estimand
    sentences += _correction(data, fits)
    level = wording.percent(subject.level)
    tests = "" if data.scale.null is None else " and two-sided p-values"
    sentences.append(f"We report {level} confidence intervals{tests}.")
    sentences.append(f"Analyses used metaframe {__version__} for Python.")
    return " ".join(sentences), references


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


def _subgroup_sentence(subgroups: Any) -> str:
    sentence = f"Studies were analysed together, and in subgroups by {subgroups.column}"
    if subgroups.test is None:
        return f"{sentence}."
    return f"{sentence}, whose estimates were compared by a χ² test."


def _method(fit: Fit, references: list[str]) -> str:
    name = fit.title or fit.inference.label
    if name.replace("-", " ").split(" ")[0].lower() in _COMMON_WORDS:
        name = name[0].lower() + name[1:]
    options = _options(fit)
    numbers = ", ".join(map(str, sorted(references.index(paper) + 1 for paper in fit.references)))
    # "The sign test", but plain "conditional inference".
    if not re.search(r"inference|likelihood|effects by", name.partition(" with ")[0]):
        name = f"the {name}"
    return f"{name}{f' ({options})' if options else ''}{f' [{numbers}]' if numbers else ''}"


def _options(fit: Fit) -> str:
    """The estimator of τ², the random draws, and each option that is not at its default."""
    fields = dataclasses.fields(fit.inference)
    given = {field.name: getattr(fit.inference, field.name) for field in fields}
    changed = {f.name: given[f.name] for f in fields if repr(given[f.name]) != repr(f.default)}
    options = []
    if fit.tau2 is not None and given.get("tau2") in ESTIMATORS:
        options.append(f"τ² by the {ESTIMATORS[given['tau2']].split(',')[0]} estimator")
        changed.pop("tau2", None)
    size = next((name for name in ("n", "draws") if name in given), None)
    if size and "seed" in given:
        options.append(f"up to {given[size]:,} random draws, seed {given['seed']}")
        changed = {name: value for name, value in changed.items() if name not in (size, "seed")}
    options += [f"{name.replace('tau2', 'τ²')} = {value}" for name, value in changed.items()]
    return "; ".join(options)


def _correction(data: ModelData, fits: Sequence[Fit]) -> list[str]:
    if not isinstance(data, StudyData) or not data.corrected.any():
        return []
    studies = wording.count(int(data.corrected.sum()))
    if all(fit.uses_counts for fit in fits):
        return ["No continuity correction was applied."]
    which = " Methods that use the counts themselves had no correction."
    return [
        f"To obtain an estimate and a variance, 0.5 was added to each cell of the {studies} with a "
        f"zero cell.{which if any(fit.uses_counts for fit in fits) else ''}"
    ]
