"""Work out an expression's tree on some rows, and again in the same way on others."""

import ast
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from metaframe.formula.allowed import NUMPY, Reference, attribute
from metaframe.formula.functions import CONSTANTS, OPERATORS

IsColumn = Callable[[str], bool]
# The names that mean a contrast after the first argument of C(), and a column anywhere else.
_CONTRASTS = frozenset(("contr", "Treatment", "Sum", "Poly", "Helmert", "Diff"))
_SUMMARIES = (Number, np.generic, str, tuple, list, np.ndarray, pd.Series, pd.Index)


def references(
    tree: ast.expr, backticked: Mapping[str, str], tools: Collection[str], is_column: IsColumn
) -> Iterator[tuple[ast.expr, Reference]]:
    """What each name in `tree` stands for. A real column comes first, unless the name is called."""
    called, contrasts, quoted = set(), set(), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Call):
            called.add(id(node.func))
            function = getattr(node.func, "id", "")
            if function == "C":
                contrasts |= {id(arg) for arg in node.args[1:] + [k.value for k in node.keywords]}
            elif function == "Q" and node.args and isinstance(node.args[0], ast.Constant):
                quoted.add(id(node.func))
                yield node, Reference(str(node.args[0].value), True)
        elif isinstance(node, ast.Name) and id(node) not in quoted:
            is_called = id(node) in called
            if node.id in backticked:
                yield node, Reference(backticked[node.id], not is_called)
            elif (alias := node.id.partition(".")[0]) in backticked:
                yield node, Reference(backticked[alias], True, tuple(node.id.split(".")[1:]))
            elif id(node) in contrasts and node.id.partition(".")[0] in _CONTRASTS:
                yield node, _tool(node.id)
            elif is_called:
                yield node, _function(node.id, tools, is_column)
            else:
                yield node, _variable(node.id, is_column)


def _tool(name: str) -> Reference:
    owner, *attributes = name.split(".")
    return Reference(owner, False, tuple(attributes))


def _function(name: str, tools: Collection[str], is_column: IsColumn) -> Reference:
    """A function, or a column's method."""
    *parts, method = name.split(".")
    if name in tools or not parts or parts[0] in ("as", "is"):
        return Reference(name, False)
    if parts[0] in ("np", "contr"):
        return _tool(name)
    owner = _column(parts, is_column)
    return Reference(owner.name, True, (*owner.attributes, method))


def _variable(name: str, is_column: IsColumn) -> Reference:
    if (name in CONSTANTS or name.startswith("np.")) and not is_column(name):
        return _tool(name)
    return _column(name.split("."), is_column)


def _column(parts: list[str], is_column: IsColumn) -> Reference:
    """The longest start of a dotted name that is a column, as in ``pub.year.mean()``."""
    ends = range(len(parts), 0, -1) if len(parts) > 1 else ()
    end = next((end for end in ends if is_column(".".join(parts[:end]))), len(parts))
    return Reference(".".join(parts[:end]), True, tuple(parts[end:]))


@dataclass
class Memory:
    """What a first evaluation learnt from whole columns, by position in the expression.

    `summaries` are results such as ``mean(x)``, and `states` belong to transforms such as ``bs``.
    """

    summaries: dict[tuple[int, int], Any] = field(default_factory=dict)
    states: dict[tuple[int, int], dict[str, Any]] = field(default_factory=dict)


@dataclass
class Evaluator:
    """Evaluates one tree that `check_allowed` has passed.

    With `n_rows` it fills `memory`; without, it only draws on it.
    """

    meanings: Mapping[int, Reference]
    columns: Mapping[str, Any]
    tools: Mapping[str, Any]
    memory: Memory
    n_rows: int | None

    def value(self, node: ast.expr) -> Any:
        """The value of a node of the tree."""
        if not isinstance(node, ast.Call | ast.Subscript | ast.Attribute | ast.Name):
            return self._operation(node)
        if _place(node) in self.memory.summaries:
            return self.memory.summaries[_place(node)]
        result = self._lookup(node)
        if self.n_rows is not None and isinstance(result, _SUMMARIES):
            sized = not isinstance(result, str) and getattr(result, "ndim", 1) > 0
            if not (sized and hasattr(result, "__len__") and len(result) == self.n_rows):
                self.memory.summaries[_place(node)] = result
        return result

    def _lookup(self, node: ast.expr) -> Any:
        if meaning := self.meanings.get(id(node)):
            return self._named(meaning)
        if isinstance(node, ast.Attribute):
            return attribute(self.value(node.value), node.attr)
        if isinstance(node, ast.Subscript):
            owner, index = self.value(node.value), self.value(node.slice)
            by_row = isinstance(owner, np.ndarray | pd.Series) and owner.ndim == 1
            if by_row and isinstance(index, int) and index and isinstance(node.value, ast.Name):
                raise ValueError(f"R and Python mean different rows by [{index}]; type the value")
            return owner[index]
        assert isinstance(node, ast.Call)
        function = self.value(node.func)
        options = {str(k.arg).replace(".", "_"): self.value(k.value) for k in node.keywords}
        if getattr(function, "__is_stateful_transform__", False):
            options["_state"] = self.memory.states.setdefault(_place(node), {})
        return function(*map(self.value, node.args), **options)

    def _named(self, meaning: Reference) -> Any:
        if meaning.is_column:
            if meaning.name not in self.columns:
                raise NameError(f"name '{meaning.name}' is not defined")
            return reduce(attribute, meaning.attributes, self.columns[meaning.name])
        if meaning.name == "np":
            return NUMPY[meaning.attributes[0]]
        if meaning.name in self.tools:
            return reduce(getattr, meaning.attributes, self.tools[meaning.name])
        return CONSTANTS[meaning.name]

    def _operation(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.BinOp(left, op, right) if type(op) in OPERATORS:
                return OPERATORS[type(op)](self.value(left), self.value(right))
            case ast.UnaryOp(op, operand):
                return OPERATORS[type(op)](self.value(operand))
            case ast.Compare(left, ops, others) if all(type(op) in OPERATORS for op in ops):
                sides = [self.value(side) for side in (left, *others)]
                steps = (OPERATORS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops))
                return reduce(OPERATORS[ast.BitAnd], steps)
            case ast.List(items):
                return list(map(self.value, items))
            case ast.Tuple(items):
                return tuple(map(self.value, items))
            case ast.Set(items):
                return set(map(self.value, items))
            case ast.Dict(keys, values) if all(keys):
                return {
                    self.value(k): self.value(v) for k, v in zip(keys, values, strict=True) if k
                }
            case ast.Slice(lower, upper, step):
                return slice(*(part and self.value(part) for part in (lower, upper, step)))
        raise TypeError(f"{type(node).__name__} is no part of a formula")


def _place(node: ast.expr) -> tuple[int, int]:
    return node.col_offset, node.end_col_offset or 0
