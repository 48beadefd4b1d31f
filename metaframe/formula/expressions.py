"""Expressions over columns: a left side's arguments, the inside of a term, or a condition."""

import ast
import keyword
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support import limits
from metaframe._support.types import Flags, Floats
from metaframe._support.wording import name_studies
from metaframe.data.columns import as_numbers, find_column, matching_columns
from metaframe.data.frame import missing_values, plain_column
from metaframe.data.spreadsheet_errors import refuse_spreadsheet_errors
from metaframe.errors import DataError, FormulaError
from metaframe.formula.allowed import NotAllowedError, Reference, check_allowed
from metaframe.formula.evaluation import Evaluator, IsColumn, Memory, references
from metaframe.formula.functions import FUNCTIONS
from metaframe.formula.syntax import replace_backticks

_TOKEN = re.compile(
    r"""(?P<text>'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")
    |(?P<range>\d+L?\s*:\s*\d+L?(?![\w.^]))
    |(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?L?(?!\w))
    |(?P<name>(?<![.\w])[^\W\d]\w*(?:\.\w+)*)
    |%in%|%/%|%%|&&|\|\||!=|\w+|\s+|.""",
    re.VERBOSE | re.DOTALL,
)
# Python's and, or and not bind as R's &, | and ! do: more loosely than a comparison.
_SPELLINGS = {"^": "**", "&": " and ", "&&": " and ", "|": " or ", "||": " or "}
_PERCENT_OPERATORS = {"%%": "_modulo_", "%/%": "_quotient_", "%in%": "_among_"}
_SYNTAX_WORDS = frozenset(
    ("and", "or", "not", "in", "is", "if", "else", "for", "True", "False", "None")
)
_SWITCHES = frozenset(("raw", "center", "scale", "na.rm", "lower.tail"))


def parse(code: str) -> ast.expr:
    """The tree of `code`, which has no backticks. A dotted name is one `ast.Name`.

    Raises what `ast.parse` raises.
    """
    names: dict[str, str] = {}
    python = "".join(_python_tokens(code, names))
    tree = ast.parse(f"({python})", mode="eval").body
    return _Restore(names, caret="^" in code).visit(tree)


def unparse(node: ast.expr) -> str:
    """The tree as text, spaced in one way. Powers are spelt as they were typed."""
    text = ast.unparse(node)
    caret = "**" in text and any(getattr(part, "caret", False) for part in ast.walk(node))
    return text.replace(" ** ", "^") if caret else text


def _python_tokens(code: str, names: dict[str, str]) -> Iterator[str]:
    """`names` receives the names that Python cannot parse, under their stand-ins."""
    opened: list[str] = []
    for match in _TOKEN.finditer(code):
        token, kind = match[0], match.lastgroup
        if token in ("&", "&&", "|", "||", "and", "or", ",", ")", "]", "}"):
            yield from _close_negations(opened)
        if token in ("(", "[", "{", "!"):
            opened.append(token)
        elif token in (")", "]", "}") and opened:
            opened.pop()

        if token == "!":
            yield "(not "
        elif token in _PERCENT_OPERATORS:
            yield f"@{_PERCENT_OPERATORS[token]}@"
        elif kind == "range" and opened[-1:] not in (["["], ["{"]):
            yield f"seq({token.replace('L', '').replace(':', ',')})"
        elif kind == "number":
            yield re.sub(r"^0+(?=\d)", "", token.removesuffix("L"))
        elif kind == "name" and _needs_stand_in(token, code[match.end() :]):
            names[stand_in := f"_name_{len(names)}_"] = token
            yield stand_in
        else:
            # On one line, a node's columns say where it is.
            yield " " if token.isspace() else _SPELLINGS.get(token, token)
    yield from _close_negations(opened)


def _close_negations(opened: list[str]) -> Iterator[str]:
    while opened[-1:] == ["!"]:
        opened.pop()
        yield ")"


def _needs_stand_in(name: str, rest: str) -> bool:
    if name == "lambda":
        return re.match(r"[\w\s,]*:", rest) is None
    return "." in name or (keyword.iskeyword(name) and name not in _SYNTAX_WORDS)


class _Restore(ast.NodeTransformer):
    """Put back the names and operators that had stand-ins."""

    def __init__(self, names: dict[str, str], caret: bool) -> None:
        self.names, self.caret = names, caret

    def visit_Name(self, node: ast.Name) -> ast.expr:
        node.id = self.names.get(node.id, node.id)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        # In x.astype(int), the name is a type and no column.
        method = getattr(node.func, "attr", getattr(node.func, "id", "")).rpartition(".")[2]
        if method == "astype" and node.args and isinstance(node.args[0], ast.Name):
            node.args[0] = ast.Constant(node.args[0].id.removeprefix("np."))
        return node

    def visit_keyword(self, node: ast.keyword) -> ast.AST:
        node.arg = node.arg and self.names.get(node.arg, node.arg)
        if node.arg in _SWITCHES and getattr(node.value, "id", "") in ("T", "F"):
            node.value = ast.Constant(ast.unparse(node.value) == "T")
        return self.generic_visit(node)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        result, *others = map(self.visit, node.values)
        for other in others:
            both = isinstance(node.op, ast.And)
            result = ast.BinOp(result, ast.BitAnd() if both else ast.BitOr(), other)
        return result

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        marked = node.left
        if not isinstance(marked, ast.BinOp) or _marker(marked) is None:
            if self.caret and isinstance(node.op, ast.Pow):
                node.caret = True  # type: ignore[attr-defined]
            return self.generic_visit(node)
        # Brackets leave no node, but show in where the operand starts.
        bracketed = marked.left.col_offset != marked.col_offset
        left, right = self.visit(marked.left), self.visit(node.right)
        # R's %% and its kin bind more tightly than * and /.
        if (
            not bracketed
            and isinstance(left, ast.BinOp)
            and isinstance(left.op, ast.Mult | ast.Div)
        ):
            return ast.BinOp(left.left, left.op, _percent(_marker(marked), left.right, right))
        return _percent(_marker(marked), left, right)


def _marker(node: ast.BinOp) -> str | None:
    name = getattr(node.right, "id", None)
    return name if name in _PERCENT_OPERATORS.values() else None


def _percent(marker: str | None, left: ast.expr, right: ast.expr) -> ast.expr:
    if marker == "_among_":
        return ast.Compare(left, [ast.In()], [right])
    return ast.BinOp(left, ast.Mod() if marker == "_modulo_" else ast.FloorDiv(), right)


# Functions and methods that can give a value where an input has none.
_FILLING = frozenset(
    (
        *("ifelse", "na", "fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"),
        *("combine_first", "fmax", "fmin", "ffill", "bfill"),
    )
)


@dataclass(frozen=True)
class Expression:
    """A parsed expression, with the names that were backticked in it."""

    node: ast.expr
    backticked: dict[str, str]

    @classmethod
    def parse(cls, text: str) -> "Expression":
        """Parse text without evaluating it."""
        code, backticked = replace_backticks(text)
        try:
            node = parse(code)
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise FormulaError(
                f"Cannot read {text!r}: {getattr(error, 'msg', error)}. "
                "Put a column name with spaces or symbols in backticks, as in `Mean diff`."
            ) from error
        if _depth(node) > limits.MAX_FORMULA_DEPTH:
            raise FormulaError(
                f"An expression has more than the limit of {limits.MAX_FORMULA_DEPTH} operations "
                "inside one another. Work it out as a column first."
            )
        return cls(node, backticked)

    @property
    def text(self) -> str:
        """The expression as the user would write it; a bare column is just its name."""
        if isinstance(self.node, ast.Name) and not self.node.id.startswith(
            tuple(f"{a}." for a in self.backticked)
        ):
            return self.backticked.get(self.node.id, self.node.id)
        text = unparse(self.node)
        for alias, name in self.backticked.items():
            text = text.replace(alias, f"`{name}`")
        return text

    @property
    def fills_gaps(self) -> bool:
        """Whether a row with a missing input may still have a value."""
        calls = (node.func for node in ast.walk(self.node) if isinstance(node, ast.Call))
        names = (getattr(call, "id", getattr(call, "attr", "")) for call in calls)
        return any(name.rpartition(".")[2] in _FILLING for name in names)

    def gaps(self, frame: pd.DataFrame, labels: Sequence[str]) -> dict[str, Flags]:
        """By header, the rows in which a missing value leaves the expression without one."""
        headers = self.columns(frame)
        absent = {header: missing_values(frame[header]) for header in headers.values()}
        if not self.fills_gaps or not np.any(list(absent.values())):
            return absent
        unfilled = np.isnan(self._compute(headers, frame, labels))
        return {header: rows & unfilled for header, rows in absent.items()}

    def decimal_marks(self, frame: pd.DataFrame) -> set[str]:
        """The decimal marks that its cells show, if they are text that holds several numbers."""
        return set()

    def names(self, is_column: IsColumn, tools: Collection[str] = FUNCTIONS) -> list[str]:
        """The names that stand for columns. What is not on the list of functions is refused."""
        found = self._meanings(is_column, tools).values()
        return list(dict.fromkeys(meaning.name for meaning in found if meaning.is_column))

    def _meanings(self, is_column: IsColumn, tools: Collection[str]) -> dict[int, Reference]:
        found = references(self.node, self.backticked, tools, is_column)
        meanings = {id(node): meaning for node, meaning in found}
        try:
            check_allowed(self.node, meanings, tools)
        except NotAllowedError as error:
            raise FormulaError(f"Cannot use '{self.text}': {error}") from None
        return meanings

    def columns(self, frame: pd.DataFrame, tools: Collection[str] = FUNCTIONS) -> dict[str, str]:
        """The header behind each name that the expression reads."""
        if isinstance(self.node, ast.Name) and "." not in self.node.id:
            return {self.text: named_column(self.text, frame)}
        names = self.names(lambda name: bool(matching_columns(name, frame)), tools)
        return {name: named_column(name, frame) for name in names}

    def run(
        self,
        columns: Mapping[str, Any],
        tools: Mapping[str, Any] = FUNCTIONS,
        memory: Memory | None = None,
        n_rows: int | None = None,
    ) -> Any:
        """The value, given the column behind each name. `Evaluator` has the other arguments."""
        meanings = self._meanings(columns.__contains__, tools)
        with np.errstate(all="ignore"):
            return Evaluator(meanings, columns, tools, memory or Memory(), n_rows).value(self.node)

    def evaluate(self, frame: pd.DataFrame, labels: Sequence[str]) -> Floats:
        """One finite number for each row of `frame`, which must have no `gaps`."""
        headers = self.columns(frame)
        if isinstance(self.node, ast.Name) and self.text in headers:
            header = headers[self.text]
            numbers = as_numbers(plain_column(frame[header]), header, labels)
        else:
            numbers = self._compute(headers, frame, labels)
        unusable = np.flatnonzero(~np.isfinite(numbers)).tolist()
        if unusable:
            raise DataError(
                f"'{self.text}' is {numbers[unusable[0]]} for "
                f"{name_studies(labels[row] for row in unusable)}. "
                "Correct the values so that it is a finite number."
            )
        return numbers

    def _compute(
        self, headers: dict[str, str], frame: pd.DataFrame, labels: Sequence[str]
    ) -> Floats:
        columns, text_error = {}, None
        for name, header in headers.items():
            columns[name] = np.asarray(plain_column(frame[header]))
            try:
                if columns[name].dtype != bool:
                    columns[name] = as_numbers(columns[name], header, labels)
            except DataError as error:
                refuse_spreadsheet_errors(columns[name], header, labels)
                # Text is fine in a comparison, so this matters only if the expression fails.
                text_error = error
        if any(map(_has_attribute, ast.walk(self.node))):
            # Methods are pandas', as on the right side: numpy's std() divides by n.
            columns = {name: pd.Series(values) for name, values in columns.items()}
        try:
            result = np.asarray(self.run(columns))
            if np.iscomplexobj(result):
                raise TypeError("the result is not real")
            return np.broadcast_to(result.astype(np.float64), len(frame)).copy()
        except DataError:
            raise
        except Exception as error:
            raise text_error or FormulaError(
                f"Cannot work out '{self.text}': {error}. It must give one number for each row."
            ) from error


def named_column(name: str, frame: pd.DataFrame) -> str:
    """The header that a name in a formula means."""
    return find_column(
        name,
        frame,
        " A formula sees only columns, not your variables: type the value, or add it as a column.",
    )


def _has_attribute(node: ast.AST) -> bool:
    name = getattr(node, "id", "")
    return isinstance(node, ast.Attribute) or ("." in name and not name.startswith("np."))


def _depth(node: ast.AST) -> int:
    depth, level = 0, [node]
    while level := [child for parent in level for child in ast.iter_child_nodes(parent)]:
        depth += 1
    return depth
