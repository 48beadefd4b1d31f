"""Left sides whose cells may be empty: hazard ratios, p-values and trial designs."""

import ast
from dataclasses import replace
from functools import partial

from metaframe._support.wording import listing, suggestion
from metaframe.data import p_values
from metaframe.data.hazard_ratios import HAZARD_FIELDS, HAZARD_WAYS
from metaframe.data.measures import Measure
from metaframe.data.trial_designs import DESIGN_FIELDS, with_design
from metaframe.errors import FormulaError
from metaframe.formula.arms import Side
from metaframe.formula.expressions import Expression
from metaframe.formula.optional import optional

_WITHOUT_PAIRS = ("reverse", "icc", "cluster_size")


def read_hazard_ratio(call: ast.Call, backticked: dict[str, str]) -> dict[str, Expression]:
    """The arguments of ``hazard_ratio(...)``, of which a row may have any."""
    nodes = dict(zip(["hr"], call.args, strict=False))
    others = listing(HAZARD_FIELDS[3:], most=None)
    usage = f"hazard_ratio(hr=..., lower=..., upper=...), with any of {others}"
    for keyword in call.keywords:
        if (name := str(keyword.arg)) not in HAZARD_FIELDS or name in nodes:
            near = suggestion(name, set(HAZARD_FIELDS) - {name})
            raise FormulaError(f"hazard_ratio(...) cannot take '{name}' here.{near} Write {usage}.")
        nodes[name] = keyword.value
    if len(call.args) > 1 or not any(set(way) <= set(nodes) for way in HAZARD_WAYS):
        raise FormulaError(
            f"hazard_ratio(...) needs an estimate and its precision, by name. Write {usage}."
        )
    return {name: optional(name, node, backticked) for name, node in nodes.items()}


def read_with_p(measure: Measure, nodes: dict[str, ast.expr], backticked: dict[str, str]) -> Side:
    """``effect(...)`` or ``ratio(...)``, whose p-values serve where there is no other precision."""
    expressions = {name: Expression(node, backticked) for name, node in nodes.items()}
    for name in nodes:
        if name in (*p_values.PRECISION_FIELDS, "level", "df"):
            expressions[name] = optional(name, nodes[name], backticked)
    compute = partial(p_values.with_p_values, measure.compute)
    return replace(measure, compute=compute, lacks=p_values.lacks_precision), expressions


def split_design(
    measure: Measure, call: ast.Call, one_arm: bool = False
) -> tuple[ast.Call, dict[str, ast.expr]]:
    """The call without the arguments that describe trials' designs, and those."""
    found = {str(k.arg): k.value for k in call.keywords if k.arg in DESIGN_FIELDS}
    allowed: tuple[str, ...] = _WITHOUT_PAIRS
    if {"e1", "m1"} & set(measure.positional):
        allowed = DESIGN_FIELDS
    elif measure.name == "correlation":
        allowed = ("reverse",)
    if odd := [name for name in found if name not in allowed]:
        given = "one arm's numbers" if one_arm else f"{measure.name}(...)"
        raise FormulaError(
            f"{odd[0]}= is for a left side with both arms' numbers, such as smd(...) or "
            f"odds_ratio(...), and not for {given}. Leave it out."
        )
    keywords = [keyword for keyword in call.keywords if keyword.arg not in found]
    return ast.Call(call.func, call.args, keywords), found


def with_designs(side: Side, nodes: dict[str, ast.expr], backticked: dict[str, str]) -> Side:
    """A left side that allows for the trials' designs, which `nodes` give."""
    if not nodes:
        return side
    if ("icc" in nodes) != ("cluster_size" in nodes):
        raise FormulaError("icc= and cluster_size= go together. Give both.")
    measure, expressions = side
    designs = {name: optional(name, node, backticked) for name, node in nodes.items()}
    compute = partial(with_design, measure.name, measure.compute)
    return replace(measure, compute=compute), {**expressions, **designs}
