"""Expressions over columns: a left side's arguments, the inside of a term, or a condition."""

import ast
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support import limits
from metaframe._support.types import Floats
from metaframe._support.wording import name_studies, suggestion
from metaframe.data.columns import as_numbers, find_column, matching_columns
from metaframe.data.debris import refuse_debris
from metaframe.data.frame import plain_column
from metaframe.errors import DataError, FormulaError
from metaframe.formula import dialect
from metaframe.formula.evaluation import Evaluator, IsColumn, Memory, references
from metaframe.formula.functions import CONSTANTS, FUNCTIONS
from metaframe.formula.syntax import replace_backticks

_ADVICE = {
    "is.na": "Rows with a missing value are dropped first, so fill the gaps in the table.",
    "ns": "For a natural cubic spline, use cr(x, df=3, constraints='center').",
    "offset": "Subtract the offset on the left side.",
    "cut": "Make the groups as a column first, or compare, as in I(x > 10).",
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
            node = dialect.parse(code)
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
        text = dialect.unparse(self.node)
        for alias, name in self.backticked.items():
            text = text.replace(alias, f"`{name}`")
        return text

    def names(self, is_column: IsColumn, tools: Collection[str] = FUNCTIONS) -> list[str]:
        """The names that stand for columns. An unknown function is refused."""
        found = [meaning for _, meaning in references(self.node, self.backticked, tools, is_column)]
        for name in (meaning.name for meaning in found if not meaning.is_column):
            if name not in tools and name not in ("np", *CONSTANTS):
                advice = _ADVICE.get(name, "numpy's are there as np.name(...).")
                raise FormulaError(
                    f"'{name}' in '{self.text}' is not a known function."
                    f"{'' if name in _ADVICE else suggestion(name, tools)} {advice}"
                )
        return list(dict.fromkeys(meaning.name for meaning in found if meaning.is_column))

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
        found = references(self.node, self.backticked, tools, columns.__contains__)
        meanings = {id(node): meaning for node, meaning in found}
        with np.errstate(all="ignore"):
            return Evaluator(meanings, columns, tools, memory or Memory(), n_rows).value(self.node)

    def evaluate(self, frame: pd.DataFrame, labels: Sequence[str]) -> Floats:
        """One finite number for each row of `frame`, whose inputs must not be missing."""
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
                refuse_debris(columns[name], header, labels)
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
