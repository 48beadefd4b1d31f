"""The left sides that a formula can have, and how a call to one is read."""

import ast
from collections.abc import Callable
from dataclasses import dataclass

from metaframe import scales
from metaframe.errors import FormulaError
from metaframe.formula import effect_sizes
from metaframe.formula.arguments import Arguments
from metaframe.formula.expressions import Expression
from metaframe.wording import listing, suggestion

_TABLE = ("e1", "n1", "e0", "n0")
_MEANS = ("m1", "sd1", "n1", "m0", "sd0", "n0")
_INTERVAL = ("lower", "upper")


@dataclass(frozen=True)
class Measure:
    """One kind of aggregate data. It must be given exactly one of its `precisions`, by name."""

    compute: Callable[[Arguments], effect_sizes.Effects]
    label: str
    scale: scales.Scale
    positional: tuple[str, ...]
    precisions: tuple[tuple[str, ...], ...] = ()

    @property
    def name(self) -> str:
        """The function's name in a formula."""
        return self.compute.__name__

    @property
    def usage(self) -> str:
        """The ways to call it."""
        forms = [
            ", ".join([*self.positional, *(f"{name}=..." for name in named)])
            for named in self.precisions or [()]
        ]
        return listing((f"{self.name}({form})" for form in forms), "or")


MEASURES = {
    measure.name: measure
    for measure in (
        Measure(
            effect_sizes.effect, "effect", scales.IDENTITY, ("y",), (("se",), ("var",), _INTERVAL)
        ),
        Measure(effect_sizes.ratio, "ratio", scales.LOG, ("r",), (_INTERVAL, ("log_se",))),
        Measure(effect_sizes.odds_ratio, "odds ratio", scales.LOG, _TABLE),
        Measure(effect_sizes.risk_ratio, "risk ratio", scales.LOG, _TABLE),
        Measure(effect_sizes.risk_difference, "risk difference", scales.IDENTITY, _TABLE),
        Measure(effect_sizes.mean_difference, "mean difference", scales.IDENTITY, _MEANS),
        Measure(effect_sizes.smd, "standardised mean difference", scales.IDENTITY, _MEANS),
        Measure(effect_sizes.proportion, "proportion", scales.LOGIT, ("events", "n")),
        Measure(effect_sizes.correlation, "correlation", scales.FISHER_Z, ("r", "n")),
    )
}


def read_left_side(text: str) -> tuple[Measure, dict[str, Expression]]:
    """The measure that a left side calls, and the expression given for each argument."""
    left = Expression.parse(text)
    call = left.node
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
        raise FormulaError(
            f"'{text}' gives no precision for each study. Write effect({text}, se=...) or "
            f"effect({text}, var=...); for participant data, add a random term such as "
            "(0 + treated | study)."
        )
    if call.func.id not in MEASURES:
        raise FormulaError(
            f"'{call.func.id}' is not a kind of study data.{suggestion(call.func.id, MEASURES)} "
            f"The left side is one of {listing(MEASURES, 'or')}."
        )
    measure = MEASURES[call.func.id]
    nodes = _bind(measure, call)
    return measure, {name: Expression(node, left.backticked) for name, node in nodes.items()}


def _bind(measure: Measure, call: ast.Call) -> dict[str, ast.expr]:
    def refuse(problem: str) -> FormulaError:
        return FormulaError(f"{measure.name}(...) {problem}. Write {measure.usage}.")

    if len(call.args) > len(measure.positional):
        raise refuse(
            "takes its precision by name, so that a standard error is never read as a variance"
            if measure.precisions
            else f"takes {len(measure.positional)} arguments, not {len(call.args)}"
        )
    nodes = dict(zip(measure.positional, call.args, strict=False))
    named = {name for precision in measure.precisions for name in precision}
    allowed = {*measure.positional, *named, *(("n", "level") if named else ())}
    for keyword in call.keywords:
        if keyword.arg is None or keyword.arg not in allowed:
            raise refuse(f"has no argument '{keyword.arg}'")
        if keyword.arg in nodes:
            raise refuse(f"was given '{keyword.arg}' twice")
        nodes[keyword.arg] = keyword.value
    absent = [name for name in measure.positional if name not in nodes]
    if absent:
        raise refuse(f"lacks {listing(absent)}")
    if named and named & set(nodes) not in map(set, measure.precisions):
        raise refuse("needs exactly one measure of precision")
    if "level" in nodes and "lower" not in nodes:
        raise refuse("takes level= only with lower= and upper=")
    return nodes
