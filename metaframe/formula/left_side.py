"""Read the call on a formula's left side."""

import ast

from metaframe._support.wording import listing, suggestion
from metaframe.data.measures import MEASURES, SCALES, Measure
from metaframe.errors import FormulaError
from metaframe.formula import reported
from metaframe.formula.expressions import Expression
from metaframe.formula.typed_intervals import expand_interval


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
            f"The left side is one of {listing(MEASURES, 'or', most=None)}."
        )
    call, designs = reported.split_design(MEASURES[name := call.func.id], call)
    measure, arguments = read_call(MEASURES[name], call, left.backticked)
    measure, extras = reported.with_designs(measure, designs, left.backticked)
    return measure, arguments | extras


def read_call(
    measure: Measure, call: ast.Call, backticked: dict[str, str]
) -> tuple[Measure, dict[str, Expression]]:
    """The measure on any scale that a call asks for, and the call's arguments."""
    if measure.name == "hazard_ratio":
        return measure, reported.read_hazard_ratio(call, backticked)
    if any(map(reported.is_arm, call.args)):
        for keyword in call.keywords:
            if keyword.arg != "scale" or measure.name not in SCALES:
                raise FormulaError(
                    f"{measure.name}(arm(...)) has no argument '{keyword.arg}'. Put it inside "
                    "arm()."
                )
            measure = _on_scale(measure, keyword.value)
        return reported.read_arms(measure, call, backticked)
    nodes = _bind(measure, call)
    if "scale" in nodes:
        measure = _on_scale(measure, nodes.pop("scale"))
    arguments = {name: Expression(node, backticked) for name, node in nodes.items()}
    if "interval" in arguments:
        return measure, expand_interval(measure.positional[0], arguments)
    return measure, arguments


def _on_scale(measure: Measure, node: ast.expr) -> Measure:
    forms = SCALES[measure.name]
    word = node.value if isinstance(node, ast.Constant) else None
    if isinstance(word, str) and word in forms:
        return forms[word]
    choices = listing((f'"{form}"' for form in forms), "or")
    raise FormulaError(
        f"{measure.name}(...) has no scale={ast.unparse(node)}."
        f"{suggestion(word, forms) if isinstance(word, str) else ''} Use {choices}, in quotes."
    )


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
    if measure.name in SCALES:
        allowed.add("scale")
    for keyword in call.keywords:
        if keyword.arg is None or keyword.arg not in allowed:
            raise refuse(f"has no argument '{keyword.arg}'")
        if keyword.arg in nodes:
            raise refuse(f"was given '{keyword.arg}' twice")
        nodes[keyword.arg] = keyword.value
    absent = [name for name in measure.positional if name not in nodes]
    if absent and "interval" not in nodes:
        raise refuse(f"lacks {listing(absent)}")
    if named and named & set(nodes) not in map(set, measure.precisions):
        raise refuse("needs exactly one measure of precision")
    if "level" in nodes and not {"lower", "interval"} & set(nodes):
        raise refuse("takes level= only with an interval")
    return nodes
