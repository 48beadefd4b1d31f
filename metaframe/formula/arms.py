"""Read ``arm(...)`` and ``change(...)``, which take whatever a paper reported of one group."""

import ast
from dataclasses import replace
from typing import TypeGuard

from metaframe._support.wording import listing, suggestion
from metaframe.data.arm_sides import CountArms, MeanArms, events_field
from metaframe.data.measures import Measure
from metaframe.data.reported import ARM_FIELDS, CHANGE_FIELDS, MEAN_WAYS, SD_WAYS
from metaframe.errors import FormulaError
from metaframe.formula.expressions import Expression
from metaframe.formula.optional import CellField, MayBeEmpty, optional
from metaframe.formula.typed_cells import CELL_FORMS

MEAN_FORMS = tuple(form for form in CELL_FORMS if form != "events_n")
MEAN_FIELDS = (*ARM_FIELDS, *MEAN_FORMS, *CHANGE_FIELDS)
COUNT_FIELDS = ("events", "percent", "events_n")
_USAGE = {
    "means": "arm(n, mean=..., sd=...), with any of se, lower, upper, median, q1, q3, iqr, min "
    "and max",
    "changes": "change(n, before=..., sd_before=..., after=..., sd_after=..., r=...)",
    "counts": "arm(n, events=...), arm(n, percent=...), or arm(events_n=...) for 14/120",
}
_ALLOWED = {
    "means": ("n", *ARM_FIELDS, *MEAN_FORMS),
    "changes": ("n", *MEAN_FIELDS),
    "counts": ("n", *COUNT_FIELDS),
}
Side = tuple[Measure, dict[str, Expression]]


def is_arm(node: ast.expr) -> TypeGuard[ast.Call]:
    """Whether an argument is ``arm(...)`` or ``change(...)``."""
    return isinstance(node, ast.Call) and _name(node) in ("arm", "change")


def of_means(measure: Measure) -> bool:
    """Whether a left side takes means and SDs."""
    return measure.positional[0] in ("m", "m1")


def read_arms(measure: Measure, call: ast.Call, backticked: dict[str, str], borrows: bool) -> Side:
    """A left side whose arguments are arms."""
    suffixes = _suffixes(measure)
    if not of_means(measure) and not {"n", "n1"} & set(measure.counts):
        raise FormulaError(f"{measure.name}(...) takes no arm(...). Write {measure.usage}.")
    arms = [node for node in call.args if is_arm(node)]
    if not len(arms) == len(call.args) == len(suffixes):
        if len(suffixes) == 1:
            raise FormulaError(f"With arm(...), write {measure.name}(arm(...)).")
        raise FormulaError(
            f"With arm(...), write {measure.name}(arm(...), arm(...)), the treated arm first."
        )
    expressions: dict[str, Expression] = {}
    for suffix, node in zip(suffixes, arms, strict=True):
        for name, item in arm_fields(node, of_means(measure), backticked).items():
            expressions[(events_field(suffix) if name == "events" else name) + suffix] = item
    if not of_means(measure):
        counts = CountArms(measure.compute, suffixes)
        return replace(measure, compute=counts, lacks=counts.lacks), expressions
    changes = [each for each, node in zip(suffixes, arms, strict=True) if _name(node) == "change"]
    return _with_means(measure, tuple(changes), borrows), expressions


def as_arms(
    measure: Measure, nodes: dict[str, ast.expr], backticked: dict[str, str], borrows: bool
) -> Side:
    """A left side of plain means and SDs, read as arms so that its gaps can be filled."""
    names = {"m": "mean", "m1": "mean1", "m0": "mean0"}
    expressions: dict[str, Expression] = {
        names.get(name, name): optional(name, node, backticked) for name, node in nodes.items()
    }
    return _with_means(measure, (), borrows), expressions


def arm_fields(call: ast.Call, means: bool, backticked: dict[str, str]) -> dict[str, MayBeEmpty]:
    """The argument for each field that one arm gives."""
    function = _name(call)
    kind = "means" if means else "counts"
    if function == "change":
        if not means:
            raise FormulaError(f"change(...) is for means. Write {_USAGE['counts']}.")
        kind = "changes"
    nodes = _bind(call, kind)
    fields = {
        name: optional(name, node, backticked)
        for name, node in nodes.items()
        if name not in CELL_FORMS
    }
    for form in (form for form in CELL_FORMS if form in nodes):
        if not isinstance(nodes[form], ast.Name):
            raise FormulaError(
                f"{form}= takes the name of a column of text, in backticks if need be."
            )
        for place, name in enumerate(CELL_FORMS[form]):
            fields[name] = CellField(nodes[form], backticked, form, place, fields.get(name))
    needs = (MEAN_WAYS, SD_WAYS) if means else ([("events",), ("percent",)],)
    complete = [[way for way in ways if set(way) <= set(fields)] for ways in needs]
    if "n" not in fields or not all(complete):
        raise FormulaError(
            f"{function}({listing(nodes, most=None)}) has too little to go on. "
            f"Write {_USAGE[kind]}."
        )
    return fields


def _bind(call: ast.Call, kind: str) -> dict[str, ast.expr]:
    function = _name(call)
    usage = f"Write {_USAGE[kind]}."
    if len(call.args) > 1:
        raise FormulaError(f"{function}(...) takes all but n by name. {usage}")
    nodes = dict(zip(["n"], call.args, strict=False))
    for keyword in call.keywords:
        name = str(keyword.arg)
        if name in nodes:
            raise FormulaError(f"{function}(...) was given '{name}' twice. {usage}")
        if name not in _ALLOWED[kind]:
            near = suggestion(name, _ALLOWED[kind])
            raise FormulaError(f"{function}(...) has no argument '{name}'.{near} {usage}")
        nodes[name] = keyword.value
    return nodes


def _with_means(measure: Measure, changes: tuple[str, ...], borrows: bool) -> Measure:
    arms = MeanArms(measure.name, measure.compute, _suffixes(measure), changes, borrows)
    return replace(measure, compute=arms, lacks=arms.lacks)


def _suffixes(measure: Measure) -> tuple[str, ...]:
    return ("1", "0") if "n1" in measure.positional else ("",)


def _name(call: ast.Call) -> str:
    return call.func.id if isinstance(call.func, ast.Name) else ""
