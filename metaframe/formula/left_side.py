"""Read the call on a formula's left side."""

import ast
from dataclasses import replace

from metaframe._support.wording import listing, suggestion
from metaframe.data.measures import MEASURES, SCALES, Measure
from metaframe.errors import FormulaError, OptionError
from metaframe.formula import reported
from metaframe.formula.arms import Side, as_arms, is_arm, of_means, read_arms
from metaframe.formula.expressions import Expression
from metaframe.formula.optional import optional
from metaframe.formula.typed_intervals import expand_interval

# The left side of one group that reads and checks an arm of each measure.
ONE_ARM = {
    **dict.fromkeys(("odds_ratio", "risk_ratio", "risk_difference"), "proportion"),
    **dict.fromkeys(("mean_difference", "smd", "ratio_of_means"), "mean"),
    **{"rate_ratio": "rate", "effect": "effect", "ratio": "ratio"},
}


def read_left_side(text: str, missing_sd: str | None = None) -> Side:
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
    measure = MEASURES[call.func.id]
    call, designs = reported.split_design(measure, call)
    side = read_call(measure, call, left.backticked, missing_sd)
    return reported.with_designs(side, designs, left.backticked)


def read_one_arm(call: ast.Call, backticked: dict[str, str], missing_sd: str | None = None) -> Side:
    """The same for a row that holds one arm, as in ``smd(arm(n, mean_sd=score), reverse=flip)``.

    The measure that comes back keeps the call's name, and reads and checks a single group.
    """
    name = ast.unparse(call.func)
    if name not in ONE_ARM:
        raise FormulaError(f"{name}(...) cannot take one arm. Use {listing(ONE_ARM, 'or')}.")
    reader = replace(MEASURES[ONE_ARM[name]], name=name)
    call, designs = reported.split_design(reader, call, one_arm=True)
    side = read_call(reader, call, backticked, missing_sd)
    return reported.with_designs(side, designs, backticked)


def read_call(
    measure: Measure, call: ast.Call, backticked: dict[str, str], missing_sd: str | None = None
) -> Side:
    """The measure on any scale that a call asks for, and the call's arguments."""
    borrows = missing_sd is not None
    if borrows and not of_means(measure):
        raise OptionError(
            f"missing_sd= is for means and SDs, and not for {measure.name}(...). Leave it out."
        )
    if measure.name == "hazard_ratio":
        return measure, reported.read_hazard_ratio(call, backticked)
    if any(map(is_arm, call.args)):
        return _of_arms(measure, call, backticked, borrows)
    nodes = _bind(measure, call)
    if "scale" in nodes:
        measure = _on_scale(measure, nodes.pop("scale"))
    if borrows or "t" in nodes:
        return as_arms(measure, nodes, backticked, borrows)
    if "p" in nodes:
        return reported.read_with_p(measure, nodes, backticked)
    arguments = {name: Expression(node, backticked) for name, node in nodes.items()}
    if "interval" in arguments:
        return measure, expand_interval(measure.positional[0], arguments)
    return measure, arguments


def _takes_t(measure: Measure) -> bool:
    return measure.name == "smd" and "n1" in measure.positional


def _of_arms(measure: Measure, call: ast.Call, backticked: dict[str, str], borrows: bool) -> Side:
    others = {}
    for keyword in call.keywords:
        if keyword.arg == "scale" and measure.name in SCALES:
            measure = _on_scale(measure, keyword.value)
        elif keyword.arg == "t" and _takes_t(measure):
            others["t"] = optional("t", keyword.value, backticked)
        else:
            raise FormulaError(
                f"{measure.name}(arm(...)) has no argument '{keyword.arg}'. Put it inside arm()."
            )
    measure, expressions = read_arms(measure, call, backticked, borrows)
    return measure, {**expressions, **others}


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
    allowed = {*measure.positional, *named, *(("n", "level", "df") if named else ())}
    if measure.name in SCALES:
        allowed.add("scale")
    if _takes_t(measure):
        allowed.add("t")
    for keyword in call.keywords:
        if keyword.arg is None or keyword.arg not in allowed:
            raise refuse(f"has no argument '{keyword.arg}'")
        if keyword.arg in nodes:
            raise refuse(f"was given '{keyword.arg}' twice")
        nodes[keyword.arg] = keyword.value
    absent = [name for name in measure.positional if name not in nodes]
    if "t" in nodes and absent == ["m1", "sd1", "m0", "sd0"]:
        absent = []
    if absent and "interval" not in nodes:
        raise refuse(f"lacks {listing(absent)}")
    # A p-value may stand beside another precision, for the rows that lack that.
    precision = (named & set(nodes)) - {"p"} or named & set(nodes)
    if named and precision not in map(set, measure.precisions):
        raise refuse("needs exactly one measure of precision")
    if {"p", "interval"} <= set(nodes):
        raise refuse("takes p= beside lower= and upper=, and not beside interval=")
    if "df" in nodes and "p" not in nodes:
        raise refuse("takes df= only with p=")
    if "level" in nodes and not {"lower", "interval"} & set(nodes):
        raise refuse("takes level= only with an interval")
    return nodes
