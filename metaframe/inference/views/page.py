"""What the report says of some fits of one model."""

import dataclasses
import math
from collections.abc import Sequence

import pandas as pd

from metaframe._support import wording
from metaframe.inference.base import Inference
from metaframe.inference.result import Result
from metaframe.report.blocks import Block, Table
from metaframe.report.figures import Figures
from metaframe.report.headline import Finding
from metaframe.report.methods import Method
from metaframe.report.page import Page
from metaframe.report.summary import Summary


def page_of(
    fits: Sequence[Result],
    summary: Summary,
    warnings: Sequence[str],
    figures: Figures,
    design: Sequence[str] = (),
    lead: Result | None = None,
) -> Page:
    """The report's content. The first fit is of all the data, and opens it unless `lead` does."""
    first, methods = fits[0], [*map(method_of, fits)]
    model = [first.model_in_words] if hasattr(first, "model_in_words") else []
    return Page(
        first.data,
        first.level,
        summary,
        warnings,
        figures,
        methods,
        design=[*model, *design],
        finding=_finding(first if lead is None else lead),
        components=_components(first),
    )


def _finding(fit: Result) -> Finding:
    words = fit.method_name, fit.estimand, fit.guarantee
    if fit.data.has_moderators:
        omnibus = getattr(fit, "omnibus", None)
        return Finding(*words, None, test=omnibus.describe() if omnibus else "")
    tested = fit.data.scale.null is not None and fit.guarantee != "Bayesian"
    return Finding(*words, (fit.estimate, *fit.conf_int()), fit.pvalue() if tested else None)


def _components(fit: Result) -> list[Block]:
    table = getattr(fit, "variance_components", None)
    if not isinstance(table, pd.DataFrame):
        return []
    header = ["SD" if name == "sd" else wording.sentence_case(name) for name in table.columns]
    n_text = sum(not pd.api.types.is_numeric_dtype(kind) for kind in table.dtypes)
    return [Table(header, [[*map(_cell, row)] for row in table.itertuples(index=False)], n_text)]


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else wording.number(value)
    return str(value)


def method_of(fit: Result) -> Method:
    """A fit's method in words. A strategy that has no phrase of its own is quoted by name."""
    strategy = fit.inference
    named = f"“{fit.method_name}”, as {strategy.label}" if fit.title else strategy.label
    return Method(
        phrase=strategy.methods_phrase(fit.data) or f"the method {named}",
        estimand=fit.estimand,
        guarantee=fit.guarantee,
        assumption=fit.assumption,
        references=fit.references,
        uses_counts=fit.uses_counts,
        label=strategy.label,
        call=_full_call(strategy),
        seed=getattr(strategy, "seed", None),
    )


def _full_call(strategy: Inference) -> str:
    """The call with every option, since a default may change between versions."""
    options = (f"{f.name}={getattr(strategy, f.name)!r}" for f in dataclasses.fields(strategy))
    return f"{type(strategy).__name__}({', '.join(options)})"
