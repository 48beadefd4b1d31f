"""A methods paragraph for a paper, with numbered citations."""

from collections.abc import Sequence
from typing import Any

from metaframe import wording
from metaframe._version import __version__
from metaframe.formula.data import ModelData
from metaframe.formula.studies import StudyData
from metaframe.inference.fit import Fit
from metaframe.inference.heterogeneity import ESTIMATORS

# Titles begin with a capital. These words lose it inside a sentence; a person's name does not.
_COMMON_WORDS = {
    *("aggregate", "approximate", "common", "conditional", "confidence", "exact", "linear"),
    *("meta", "mixed", "one", "ordered", "participant", "permutation", "random", "studentized"),
}


def describe(subject: Any, fits: Sequence[Fit]) -> tuple[str, list[str]]:
    """The paragraph, and the references that its numbers point to."""
    data = subject.data
    references = list(dict.fromkeys(paper for fit in fits for paper in fit.references))
    sentences = _data_sentences(data)
    if hasattr(subject, "column"):
        sentences.append(f"Studies were grouped by {subject.column}, and each group was analysed.")
    groups: dict[tuple[str, str, str], dict[str, None]] = {}
    for fit in fits:
        key = fit.estimand, fit.guarantee, fit.assumption
        groups.setdefault(key, {})[_method(fit, references)] = None
    for (estimand, guarantee, assumption), names in groups.items():
        used = wording.listing(names, most=None)
        sentences += [
            f"For the {estimand.removeprefix('the ')}, we used {used}.",
            f"This inference is {guarantee}, on the following assumption: "
            f"{assumption[:1].lower()}{assumption[1:]}",
        ]
    sentences += _correction(data, fits)
    level = wording.percent(subject.level)
    tests = "" if data.scale.null is None else " and two-sided p-values"
    sentences.append(f"We report {level} confidence intervals{tests}.")
    sentences.append(f"Analyses used metaframe {__version__} for Python.")
    return " ".join(sentences), references


def _data_sentences(data: ModelData) -> list[str]:
    studies = wording.count(data.k)
    if isinstance(data, StudyData):
        sentences = [f"We analysed {studies}."]
        sentences.append(f"The effect measure was the {data.measure_label}{_scale_clause(data)}.")
        if data.has_moderators:
            terms = wording.listing((term for term in data.design.terms if term != "1"), most=None)
            sentences.append(f"The meta-regression included {terms}.")
        unit = ("study", "studies")
    else:
        sentences = [
            f"We analysed individual data on {len(data.rows):,} participants in {studies}, in one "
            f"stage, with the model {data.formula}."
        ]
        unit = ("participant", "participants")
    if data.dropped:
        n = len(data.dropped)
        verb = "was" if n == 1 else "were"
        sentences.append(f"A further {wording.count(n, *unit)} {verb} excluded for missing values.")
    return sentences


def _scale_clause(data: ModelData) -> str:
    return "" if data.scale.name == "identity" else f", analysed on the {data.scale.name} scale"


def _method(fit: Fit, references: list[str]) -> str:
    name = fit.title or fit.inference.label
    if name.replace("-", " ").split(" ")[0].lower() in _COMMON_WORDS:
        name = name[0].lower() + name[1:]
    options = _options(fit)
    numbers = ", ".join(map(str, sorted(references.index(paper) + 1 for paper in fit.references)))
    return f"the {name}{f' ({options})' if options else ''}{f' [{numbers}]' if numbers else ''}"


def _options(fit: Fit) -> str:
    """The estimator of τ², the seed, and each option that is not at its default."""
    strategy, options = fit.inference, []
    shown = {name: value for name, value in vars(strategy).items() if f"{name}=" in strategy.label}
    estimator = getattr(strategy, "tau2", None)
    if fit.tau2 is not None and estimator in ESTIMATORS:
        options.append(f"τ² by the {ESTIMATORS[estimator].split(',')[0]} estimator")
        shown.pop("tau2", None)
    if hasattr(strategy, "seed"):
        shown |= {
            name: getattr(strategy, name) for name in ("n", "seed") if hasattr(strategy, name)
        }
    options += [f"{name.replace('tau2', 'τ²')} = {value}" for name, value in shown.items()]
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
