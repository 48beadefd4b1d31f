"""The record of a kind of data, and the table in which the records stand."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from metaframe._support.options import check_choice
from metaframe._support.types import Floats, Ints
from metaframe.core.fit import Fit
from metaframe.core.hooks import Simulator, Truth
from metaframe.core.strategy import Advice, Inference, Route, built_in_strategies
from metaframe.core.target_fit import TargetData
from metaframe.core.views import pvalue, summary, target_forest
from metaframe.data.base import ModelData
from metaframe.data.studies import StudyData
from metaframe.data.targets import Target
from metaframe.errors import OptionError
from metaframe.formula.design import encode_new_rows
from metaframe.formula.reading import Reading
from metaframe.formula.syntax import FormulaParts, split_formula
from metaframe.report.page import Page
from metaframe.report.plots import Plot
from metaframe.report.summary import Summary

Builder = Callable[[pd.DataFrame], ModelData]


def quick_strategies(data: ModelData) -> list[Inference]:
    """The forms of the built-in strategies that are quick enough for the default comparison."""
    return [form for strategy in built_in_strategies() for form in strategy.for_comparison(data)]


def pvalue_plots(fit: Fit) -> dict[str, Plot]:
    """The plot that any fit of one target has."""
    plot = Plot(pvalue.CAPTION, partial(pvalue.draw, fit))
    return {"pvalue": plot} if fit.data.has_one_target else {}


def _the_usual(fit: Fit) -> list[Inference]:
    return [fit.data.kind.default(fit.data)]


def _usual_by_likelihood(data: ModelData) -> list[Inference]:
    usual = data.kind.default(data)
    return [replace(usual, tau2="ML")] if usual.tau2_estimator() == "REML" else []


def _encode(data: ModelData, frame: pd.DataFrame | None) -> Floats:
    design = data.moderator_design
    assert design is not None
    return design.matrix if frame is None else encode_new_rows(design, frame)


def _target_plots(fit: Fit) -> dict[str, Plot]:
    forest = Plot(target_forest.CAPTION, partial(target_forest.draw, fit))
    return {"forest": forest, **pvalue_plots(fit)}


def _own_estimates(fit: Fit) -> tuple[ModelData, str | None]:
    data = fit.whole.data
    if fit.data.has_one_target and (own := data.kind.target_studies(data, fit.data.targets[0])):
        return own, None
    if data.effect_rows is None and data.kind.two_stage:
        return data.kind.two_stage(data), None
    return data, None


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
        From the data to the usual strategy: the one that other programs print.
    recommend : callable or None
        From the data to `Advice`. None recommends the default.
    informed, common : callable
        From the data and a field, or from the data alone, to `Advice` for that field or for one
        common effect. The first that applies is taken. For `informed`, None is `InformedBayes`.
    companions : callable
        From a fit to the strategies that lend what its own does not define, such as a prediction
        interval or a joint test. The first that applies and defines it is taken.
    by_likelihood : callable
        From the data to strategies that fit by maximum likelihood, and not by REML. The first that
        applies is used where two default fits with different fixed terms are compared.
    encode : callable
        From the data and a frame of moderators' values to rows for `ModelData.effects_at`. With
        None for a frame, they are the data's own.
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
    target_studies : callable
        From the data and a target to `StudyData` of each study's own estimate of it; or to None,
        if that is just the study's one effect.
    for_asymmetry : callable
        From a fit, or one target of it, to the independent studies or clustered effects on which
        to look for small-study effects; and the name of the test that suits them, or None to go
        by their measure.
    simulator : callable or None
        From the data and a `Truth` to a `Simulator`, for `metaframe.scenarios.Like`.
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
    informed: Callable[[Any, str], Iterable[Advice]] | None = None
    common: Callable[[Any], Iterable[Advice]] = lambda data: ()
    companions: Callable[[Any], Iterable[Inference]] = _the_usual
    by_likelihood: Callable[[Any], Iterable[Inference]] = _usual_by_likelihood
    encode: Callable[[Any, pd.DataFrame | None], Floats] = _encode
    comparison: Callable[[Any], Iterable[Inference]] = quick_strategies
    options: tuple[str, ...] = ()
    routes: Mapping[type, Route] = field(default_factory=dict)
    refusal: Callable[[Inference], str | None] = _not_made_for_it
    subset: Callable[[Any, Ints], ModelData | str] = _take
    two_stage: Callable[[Any], ModelData] | None = None
    target_studies: Callable[[Any, Target], StudyData | None] = lambda data, target: None
    for_asymmetry: Callable[[Any], tuple[ModelData, str | None]] = _own_estimates
    simulator: Callable[[Any, Truth], Simulator] | None = None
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


def kind_of(parts: FormulaParts, options: Reading) -> Kind:
    """The kind of data that a formula describes."""
    return next(kind for kind in reversed(KINDS.values()) if kind.claims(parts, options))


def data_builder(formula: str, options: Reading) -> Builder:
    """Parse a formula once, into a function from a private frame to checked data."""
    check_choice("missing", options.missing, ("drop", "raise", "impute"))
    check_choice("residual", options.residual, ("common", "study"))
    check_choice("family", options.family, ("gaussian", "binomial"))
    parts = split_formula(formula)
    kind = kind_of(parts, options)
    for name, message in options.special(kind.name).items():
        if name not in kind.options:
            raise OptionError(message)
    return kind.builder(parts, options)


# Targets are only ever taken from a fit, so no formula builds them and the table omits them.
TargetData.kind = Kind(
    "targets of a fit",
    TargetData,
    claims=lambda parts, options: False,
    builder=lambda parts, options: data_builder(parts.text, options),
    default=lambda data: data.whole.kind.default(data.whole),
    companions=lambda fit: [],
    plots=_target_plots,
)
