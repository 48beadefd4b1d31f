"""Read the two sides of ``... ~ network(...)``."""

import ast
import re
from typing import NamedTuple

import pandas as pd

from metaframe.data.control_arm import arm_name
from metaframe.data.measures import MEASURES, Measure
from metaframe.errors import FormulaError
from metaframe.formula.arms import Side, is_arm
from metaframe.formula.expressions import Expression, named_column
from metaframe.formula.left_side import ONE_ARM, read_left_side, read_one_arm
from metaframe.formula.optional import MayBeEmpty
from metaframe.formula.syntax import FormulaParts, closing_bracket, split_outside_brackets

_CALL = re.compile(r"network\s*\(")
_OF_ESTIMATES = ("effect", "ratio", "hazard_ratio")
_ERRORS = ("se", "var", "log_se")
_USAGE = (
    "odds_ratio(events, n) ~ network(treatment) for one row an arm, or "
    "effect(y, se=se) ~ network(treat1, treat2) for one row a comparison"
)

ArmError = tuple[str, MayBeEmpty]


class RightSide(NamedTuple):
    """The treatments' columns, the options of ``network(...)``, and the moderators' terms."""

    headers: list[str]
    of_pairs: bool
    reference: str | None
    separator: str | None
    moderators: str
    shared: bool


class LeftSide(NamedTuple):
    """The network's measure, and how each arm of a row is read; or each row's one comparison.

    `arm_errors` has, for each arm of a row that holds an estimate, the name and the argument that
    give a baseline arm's own precision.
    """

    measure: Measure
    slots: list[Side]
    of_comparisons: bool = False
    arm_errors: tuple[ArmError | None, ...] = ()

    @property
    def of_estimates(self) -> bool:
        """Whether a row holds an estimate, and not an arm's counts or mean."""
        return self.measure.name in _OF_ESTIMATES


def is_network(parts: FormulaParts) -> bool:
    """Whether the right side has ``network(...)``."""
    return "network" in parts.fixed and any(map(_CALL.match, _terms(parts)))


def _terms(parts: FormulaParts) -> list[str]:
    return split_outside_brackets(parts.fixed, "+")


def _items(node: ast.expr) -> list[ast.expr]:
    """The members of ``[a, b]``, ``c(a, b)`` or ``list(a, b)``; or else the node alone."""
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("c", "list"):
        return node.args
    return node.elts if isinstance(node, ast.List | ast.Tuple) else [node]


def read_right(parts: FormulaParts, frame: pd.DataFrame) -> RightSide:
    """The right side, checked against the table's columns."""
    term, *repeats = (term for term in _terms(parts) if _CALL.match(term))
    end = closing_bracket(term, term.index("(")) + 1
    written = Expression.parse(term[:end])
    crossed = term[end:].strip()
    others = [each for each in _terms(parts) if each not in (term, "0", "1")]
    call = written.node
    refusal = f"network(...) takes columns' names, reference= and components=. Write {_USAGE}."
    if repeats or not isinstance(call, ast.Call):
        raise FormulaError(refusal)
    columns = [item for node in call.args for item in _items(node)]
    named = {keyword.arg: keyword.value for keyword in call.keywords}
    plain = all(isinstance(node, ast.Name | ast.Attribute) for node in columns)
    sized = len(call.args) == 1 or len(call.args) == len(columns) == 2
    if not (columns and plain and sized) or set(named) - {"reference", "components"}:
        raise FormulaError(refusal)
    if parts.random:
        raise FormulaError("A network takes no random term. Name its studies with study=.")
    if crossed and (others or crossed[0] != "*" or not crossed[1:].strip()):
        raise FormulaError(
            "Write network(...) + x for one slope that all treatments share, or network(...) * x "
            "for a slope each."
        )
    reference = None
    if (node := named.get("reference")) is not None:
        reference = Expression(node, written.backticked).text.strip("`")
        if isinstance(node, ast.Constant):
            reference = arm_name(node.value)
    headers = [named_column(Expression(node, written.backticked).text, frame) for node in columns]
    terms = crossed[1:].strip() or " + ".join(others)
    separator = _separator(named["components"]) if "components" in named else None
    return RightSide(headers, len(call.args) == 2, reference, separator, terms, not crossed)


def _separator(node: ast.expr) -> str:
    if isinstance(node, ast.Constant) and isinstance(node.value, str) and node.value.strip():
        return node.value
    raise FormulaError(
        "components= is the text between a treatment's parts, in quotes, as in components='+'."
    )


def read_left(text: str, right: RightSide, missing_sd: str | None) -> LeftSide:
    """The left side, in the layout that the right side has."""
    left = Expression.parse(text)
    call = left.node
    name = getattr(getattr(call, "func", None), "id", "")
    if not isinstance(call, ast.Call) or name not in (*ONE_ARM, *_OF_ESTIMATES):
        raise FormulaError(f"A network cannot take '{text}'. Write {_USAGE}.")
    measure = MEASURES[name]
    if right.of_pairs and name in _OF_ESTIMATES:
        return LeftSide(measure, [read_left_side(text, missing_sd)], of_comparisons=True)
    if name in _OF_ESTIMATES:
        arms = [
            _of_one_estimate(measure, each, left.backticked, missing_sd)
            for each in _each_arm(call, len(right.headers))
        ]
        sides, errors = zip(*arms, strict=True)
        return LeftSide(measure, list(sides), arm_errors=errors)
    calls = _two_arms(measure, call) if right.of_pairs else _each_arm(call, len(right.headers))
    return LeftSide(measure, [read_one_arm(each, left.backticked, missing_sd) for each in calls])


def _of_one_estimate(
    measure: Measure, call: ast.Call, backticked: dict[str, str], missing_sd: str | None
) -> tuple[Side, ArmError | None]:
    """An arm may be a baseline, whose standard error can stand beside the others' intervals."""
    errors = [keyword for keyword in call.keywords if keyword.arg in _ERRORS]
    arm_error = None
    if len(errors) == 1:
        arm_error = str(errors[0].arg), MayBeEmpty(errors[0].value, backticked)
        if {"lower", "interval", "o_minus_e"} & {keyword.arg for keyword in call.keywords}:
            others = [keyword for keyword in call.keywords if keyword is not errors[0]]
            call = ast.Call(call.func, call.args, others)
    if measure.name == "hazard_ratio":
        side = read_left_side(Expression(call, backticked).text, missing_sd)
    else:
        side = read_one_arm(call, backticked, missing_sd)
    return side, arm_error


def _two_arms(measure: Measure, call: ast.Call) -> list[ast.Call]:
    size = 1 if any(map(is_arm, call.args)) else len(measure.positional) // 2
    by_name = {keyword.arg for keyword in call.keywords} & set(measure.positional)
    if len(call.args) != 2 * size or by_name:
        raise FormulaError(f"With two treatments in a row, write {measure.usage}.")
    return [ast.Call(call.func, own, call.keywords) for own in (call.args[:size], call.args[size:])]


def _each_arm(call: ast.Call, n_arms: int) -> list[ast.Call]:
    """A call for each arm of a row. What is not a list serves every arm."""

    def pick(node: ast.expr, arm: int) -> ast.expr:
        if is_arm(node):
            return _each_arm(node, n_arms)[arm]
        items = _items(node)
        if len(items) not in (1, n_arms):
            raise FormulaError(
                "Each list on the left needs a column for each one in network([...])."
            )
        return items[arm % len(items)]

    return [
        ast.Call(
            call.func,
            [pick(node, arm) for node in call.args],
            [ast.keyword(each.arg, pick(each.value, arm)) for each in call.keywords],
        )
        for arm in range(n_arms)
    ]
