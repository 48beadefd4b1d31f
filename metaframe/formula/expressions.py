"""Python expressions over columns, as they appear on the left side of a formula."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support import limits
from metaframe._support.types import Floats
from metaframe._support.wording import name_studies, suggestion
from metaframe.data.columns import as_numbers, find_column, matching_columns
from metaframe.data.frame import plain_column
from metaframe.errors import DataError, FormulaError
from metaframe.formula.syntax import replace_backticks

# All that a formula can see besides the columns: never the caller's variables.
CONTEXT: dict[str, Any] = {
    "np": np,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "sqrt": np.sqrt,
}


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
            node = ast.parse(f"({code})", mode="eval").body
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
        if isinstance(self.node, ast.Name):
            return self.backticked.get(self.node.id, self.node.id)
        text = ast.unparse(self.node)
        for alias, name in self.backticked.items():
            text = text.replace(alias, f"`{name}`")
        return text

    def columns(self, frame: pd.DataFrame) -> dict[str, str]:
        """The header behind each name that the expression reads."""
        dotted = self._dotted_header(frame)
        if dotted:
            return {self.text: dotted}
        nodes = list(ast.walk(self.node))
        called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        headers = {}
        for node in nodes:
            if not isinstance(node, ast.Name):
                continue
            name = self.backticked.get(node.id, node.id)
            if id(node) in called:
                if name not in CONTEXT:
                    raise FormulaError(
                        f"'{name}' in '{self.text}' is not a known function."
                        f"{suggestion(name, CONTEXT)} numpy's are there as np.name(...)."
                    )
            elif node.id != "np" or node is self.node:
                headers[node.id] = find_column(name, frame)
        return headers

    def evaluate(self, frame: pd.DataFrame, labels: Sequence[str]) -> Floats:
        """One finite number for each row of `frame`, whose inputs must not be missing."""
        headers = self.columns(frame)
        if self.text in headers or isinstance(self.node, ast.Name):
            (header,) = headers.values()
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

    def _dotted_header(self, frame: pd.DataFrame) -> str | None:
        """R users write names such as ``n.treat``, which Python reads as an attribute."""
        if isinstance(self.node, ast.Attribute) and matching_columns(self.text, frame):
            return find_column(self.text, frame)
        return None

    def _compute(
        self, headers: dict[str, str], frame: pd.DataFrame, labels: Sequence[str]
    ) -> Floats:
        names, text_error = dict(CONTEXT), None
        for name, header in headers.items():
            names[name] = np.asarray(plain_column(frame[header]))
            try:
                if names[name].dtype != bool:
                    names[name] = as_numbers(names[name], header, labels)
            except DataError as error:
                # Text is fine in a comparison, so this matters only if the expression fails.
                text_error = error
        try:
            with np.errstate(all="ignore"):
                code = compile(ast.Expression(self.node), "<formula>", "eval")
                result = eval(code, {"__builtins__": {}, **names})
            return np.broadcast_to(np.asarray(result, dtype=np.float64), len(frame)).copy()
        except Exception as error:
            raise text_error or FormulaError(
                f"Cannot work out '{self.text}': {error}. It must give one number for each row."
            ) from error


def _depth(node: ast.AST) -> int:
    depth, level = 0, [node]
    while level := [child for parent in level for child in ast.iter_child_nodes(parent)]:
        depth += 1
    return depth
