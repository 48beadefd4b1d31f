"""The record of a kind of data, and the table in which the records stand."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from metaframe._support.options import check_choice
from metaframe._support.types import Ints
from metaframe._support.wording import sentence_case
from metaframe.data.base import ModelData
from metaframe.data.yardsticks import ONE_GROUP
from metaframe.errors import NotApplicableError, OptionError
from metaframe.formula.reading import Reading
from metaframe.formula.syntax import FormulaParts, split_formula
from metaframe.inference.base import Advice, Inference, Route, built_in_strategies, run
from metaframe.inference.bayes.strategies import InformedBayes
from metaframe.inference.fit import Fit
from metaframe.inference.priors import FIELDS
from metaframe.inference.targets import TargetData
from metaframe.inference.views import pvalue, summary
from metaframe.report.page import Page
from metaframe.report.plots import Plot
from metaframe.report.summary import Summary

_ENOUGH_FOR_TAU = 10
Builder = Callable[[pd.DataFrame], ModelData]


def quick_strategies(data: ModelData) -> list[Inference]:
    """The forms of the built-in strategies that are quick enough for the default comparison."""
    return [form for strategy in built_in_strategies() for form in strategy.for_comparison(data)]


def pvalue_plots(fit: Fit) -> dict[str, Plot]:
    """The plot that any fit of one target has."""
    plot = Plot(pvalue.CAPTION, partial(pvalue.draw, fit))
    return {"pvalue": plot} if fit.data.has_one_target else {}


def informed_advice(data: ModelData, field: str) -> list[Advice]:
    """`InformedBayes`, with the reason for it."""
    why = (
        f"{sentence_case(data.size_in_words)} say little of how much the true effects vary, so "
        f"this interval also draws on published reviews in {field}."
    )
    rows = data.effect_rows
    if rows is not None and rows.yardstick is not None and rows.yardstick.family == ONE_GROUP:
        why = "No published prior covers single groups, so τ gets a weakly informative one."
    elif data.k == 1:
        why = why.replace(" say little ", " says nothing ")
    elif data.k >= _ENOUGH_FOR_TAU:
        why = f"This interval weighs what the studies say of τ with published reviews in {field}."
    return [Advice(InformedBayes(field), why)]


def _take(data: ModelData, studies: Ints) -> ModelData:
    return data.take(studies)


def _not_made_for_it(strategy: Inference) -> str:
    return "it does not take this kind of data"


@dataclass(frozen=True, eq=False)
class Kind:
    """What a table's rows are, and all that depends on that. `register_kind` puts it to use.

    Attributes
    ----------
    name : str
        A plural noun for messages, and for `Inference.kinds`.
    data : type
        Its subclass of `ModelData`.
    claims : callable
        Whether a split formula, with the options of `MetaModel`, describes this kind.
    builder : callable
        From the same two to a function that makes checked data of a private frame.
    default : callable
        From the data to the conventional strategy.
    recommend : callable or None
        From the data to `Advice`. None recommends the default.
    informed, common : callable
        From the data and a field, or from the data alone, to `Advice` for that field or for one
        common effect. The first that applies is taken.
    comparison : callable
        From the data to the strategies of the default comparison.
    options : tuple of str
        Those of the options in `Reading.special` that it takes.
    routes : mapping
        For a strategy that was written for independent studies, its `Route` through these data.
    refusal : callable
        Why a strategy with no route, and no `Inference.kinds`, does not apply; None if it does.
    subset : callable
        From the data and some studies' positions to their data, checked for a refit; or to a
        clause on why there are none.
    two_stage : callable or None
        From the data to `StudyData` with one row a study.
    interaction : callable or None
        From the data, a covariate and any two of its levels to the within-trial interactions.
    study_table, plots, summary, brief, page, export : callable
        From a fit to its table of studies, its plots by name, its summary in full and in brief,
        its report, and the rows of its CSV.
    """

    name: str
    data: type[ModelData]
    claims: Callable[[FormulaParts, Reading], bool]
    builder: Callable[[FormulaParts, Reading], Builder]
    default: Callable[[Any], Inference]
    recommend: Callable[[Any], Advice] | None = None
    informed: Callable[[Any, str], Iterable[Advice]] = informed_advice
    common: Callable[[Any], Iterable[Advice]] = lambda data: ()
    comparison: Callable[[Any], Iterable[Inference]] = quick_strategies
    options: tuple[str, ...] = ()
    routes: Mapping[type, Route] = field(default_factory=dict)
    refusal: Callable[[Inference], str | None] = _not_made_for_it
    subset: Callable[[Any, Ints], ModelData | str] = _take
    two_stage: Callable[[Any], ModelData] | None = None
    interaction: Callable[..., ModelData] | None = None
    study_table: Callable[[Any], pd.DataFrame] = summary.normal_study_table
    plots: Callable[[Any], dict[str, Plot]] = pvalue_plots
    export: Callable[[Any], pd.DataFrame] = summary.export_table
    page: Callable[[Any], Page] = summary.fit_page
    brief: Callable[[Any], Summary] = summary.brief_summary
    summary: Callable[[Any], Summary] = summary.summarise_fit


KINDS: dict[str, Kind] = {}


def register_kind(kind: Kind) -> None:
    """Add a kind of data to those that `MetaModel` knows.

    Parameters
    ----------
    kind : Kind
        It is asked before the kinds that are already known, and replaces one of the same name.
    """
    KINDS.pop(kind.name, None)
    KINDS[kind.name] = kind.data.kind = kind


def data_builder(formula: str, options: Reading) -> Builder:
    """Parse a formula once, into a function from a private frame to checked data."""
    check_choice("missing", options.missing, ("drop", "raise"))
    check_choice("residual", options.residual, ("common", "study"))
    check_choice("family", options.family, ("gaussian", "binomial"))
    parts = split_formula(formula)
    kind = next(kind for kind in reversed(KINDS.values()) if kind.claims(parts, options))
    for name, message in options.special(kind.name).items():
        if name not in kind.options:
            raise OptionError(message)
    return kind.builder(parts, options)


def default_strategy(data: ModelData) -> Inference:
    """The conventional analysis of these data."""
    return data.kind.default(data)


def check_aim(field: str | None, estimand: str) -> None:
    """Refuse a field or an estimand that `recommend` does not know."""
    check_choice("estimand", estimand, ("mean", "common"))
    if field is not None:
        check_choice("field", field, FIELDS)


def recommend(data: ModelData, field: str | None = None, estimand: str = "mean") -> Advice:
    """A strategy that applies to these data, and why. The effects are never looked at."""
    check_aim(field, estimand)
    if estimand == "common":
        return _first_that_applies(data, data.kind.common(data), "estimand='common'")
    if field is not None:
        return _first_that_applies(data, data.kind.informed(data, field), f"field={field!r}")
    if data.kind.recommend is None:
        return Advice(default_strategy(data), f"It is the usual analysis of {data.kind.name}.")
    return data.kind.recommend(data)


def _first_that_applies(data: ModelData, candidates: Iterable[Advice], aim: str) -> Advice:
    obstacle = None
    for advice in candidates:
        if (obstacle := advice.strategy.obstacle(data)) is None:
            return advice
    remedy = "Use model.two_stage() first" if data.kind.two_stage else "Leave it out"
    why = obstacle or f"no such method takes {data.kind.name}. {remedy}"
    raise NotApplicableError(f"Nothing can be recommended for {aim}: {why}.")


@dataclass(frozen=True)
class _EachRecommended(Inference[Fit]):
    """Whichever strategy is recommended for the data in hand."""

    field: str | None = None
    estimand: str = "mean"

    def obstacle(self, data: ModelData) -> None:
        return None

    def fit(self, data: ModelData, level: float) -> Fit:
        return run(recommend(data, self.field, self.estimand).strategy, data, level)


def each_recommended(field: str | None = None, estimand: str = "mean") -> Inference:
    """A strategy that stands for the recommended one of whatever data it is given."""
    return _EachRecommended(field, estimand)


def aimed(inference: Inference | None, field: str | None, estimand: str) -> bool:
    """Whether a field or an estimand asks for the recommended strategy."""
    check_aim(field, estimand)
    asked = field is not None or estimand != "mean"
    if asked and inference is not None:
        raise OptionError("field= and estimand= choose the strategy. Give them or a strategy.")
    return asked


# One target is only ever taken from a fit, so no formula builds it and the table omits it.
TargetData.kind = Kind(
    "one target of a fit",
    TargetData,
    claims=lambda parts, options: False,
    builder=lambda parts, options: data_builder(parts.text, options),
    default=lambda data: default_strategy(data.whole),
)
