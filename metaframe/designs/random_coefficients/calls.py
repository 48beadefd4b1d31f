"""Read a right side that is one call, such as ``dose(mg, curve="spline")``."""

import ast
import math
import re
from collections.abc import Collection
from typing import NamedTuple

from metaframe._support.options import is_number
from metaframe._support.wording import listing, suggestion
from metaframe.errors import FormulaError
from metaframe.formula.expressions import Expression
from metaframe.formula.syntax import FormulaParts, closing_bracket, split_outside_brackets


def has_call(parts: FormulaParts, name: str) -> bool:
    """Whether the right side calls this function."""
    unquoted = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", "", parts.fixed)
    return re.search(rf"(?<![\w.]){name}\s*\(", unquoted) is not None


class Call(NamedTuple):
    """The call's name, its one positional argument, and the others by name."""

    name: str
    first: Expression
    named: dict[str, Expression]

    def word(self, option: str, choices: Collection[str]) -> str | None:
        """An argument that is one of some words, if it was given."""
        if option not in self.named:
            return None
        value = getattr(self.named[option].node, "value", None)
        if isinstance(value, str) and value in choices:
            return value
        hint = suggestion(value, choices) if isinstance(value, str) else ""
        words = listing((f'"{choice}"' for choice in choices), "or")
        raise FormulaError(
            f"{self.name}(...) has no {option}={self.named[option].text}.{hint} Use {words}, in "
            "quotes."
        )

    def numbers(self, option: str) -> list[float]:
        """An argument that is a number or a list of them; empty if it was not given."""
        if option not in self.named:
            return []
        node = self.named[option].node
        items = [node]
        if isinstance(node, ast.List | ast.Tuple):
            items = node.elts
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "c":
            items = [*node.args, *(each.value for each in node.keywords)]
        values = list(map(_number, items))
        if not values or not all(map(math.isfinite, values)):
            raise FormulaError(
                f"In {self.name}(...), {option}={self.named[option].text} must be in plain "
                f"numbers, as in {option}=10."
            )
        return values

    def number(self, option: str) -> float | None:
        """An argument that is one number, if it was given."""
        values = self.numbers(option)
        if len(values) > 1:
            raise FormulaError(f"In {self.name}(...), {option}= takes one number, not a list.")
        return values[0] if values else None


def _number(node: ast.expr) -> float:
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        return -_number(node.operand)
    value = getattr(node, "value", None)
    if isinstance(value, int | float) and is_number(value) and abs(value) < 1e60:
        return float(value)
    return math.nan


def read_call(parts: FormulaParts, name: str, options: Collection[str]) -> Call:
    """The call, which must stand alone and name only these options."""
    terms = [term for term in split_outside_brackets(parts.fixed, "+") if term != "1"]
    term = terms[0]
    opening = re.match(rf"{name}\s*\(", term)
    whole = opening and closing_bracket(term, opening.end() - 1) == len(term) - 1
    if not whole or len(terms) > 1 or parts.random:
        raise FormulaError(
            f"{name}(...) stands alone on the right side, and has its own random terms. Name the "
            "studies with study=, and compare groups of them with model.subgroups(...)."
        )
    written = Expression.parse(term)
    call = written.node
    assert isinstance(call, ast.Call)
    named = {
        str(keyword.arg): Expression(keyword.value, written.backticked) for keyword in call.keywords
    }
    unknown = [option for option in named if option not in options]
    if len(call.args) != 1 or unknown or len(named) < len(call.keywords):
        hint = suggestion(unknown[0], options) if unknown else ""
        raise FormulaError(
            f"{name}(...) takes one column, and then by name, once each, "
            f"{listing((f'{option}=' for option in options), 'or')}.{hint}"
        )
    return Call(name, Expression(call.args[0], written.backticked), named)
