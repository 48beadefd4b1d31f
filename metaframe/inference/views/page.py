"""What the report says of some fits of one model."""

import dataclasses
from collections.abc import Sequence

from metaframe.inference.base import Inference
from metaframe.inference.result import Result
from metaframe.report.figures import Figures
from metaframe.report.methods import Method
from metaframe.report.page import Page
from metaframe.report.summary import Summary


def page_of(
    fits: Sequence[Result],
    summary: Summary,
    warnings: Sequence[str],
    figures: Figures,
    design: Sequence[str] = (),
) -> Page:
    """The report's content. The first fit is of all the data."""
    methods = [*map(method_of, fits)]
    return Page(fits[0].data, fits[0].level, summary, warnings, figures, methods, design)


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
