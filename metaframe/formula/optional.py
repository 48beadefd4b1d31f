"""Arguments whose cells may be empty, or may hold something other than one plain number."""

import ast
import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from metaframe._support.types import Flags, Floats
from metaframe.data.columns import as_numbers, folded
from metaframe.data.frame import missing_values, plain_column
from metaframe.errors import DataError
from metaframe.formula.expressions import Expression
from metaframe.formula.functions import FUNCTIONS
from metaframe.formula.typed_cells import column_marks, read_column

# The rows whose cell is text that is no number, each with the error to give if it is needed.
Unreadable = dict[int, str]
_TRUTH = {
    **dict.fromkeys(("yes", "y", "true", "t", "x", "reverse", "reversed", "1", "1.0"), 1.0),
    **dict.fromkeys(("no", "n", "false", "f", "0", "0.0"), 0.0),
    "": math.nan,
}
# These describe a row in whichever way its effect is found.
_ALWAYS_READ = (
    *("n", "n1", "n0", "events", "level", "df", "direction"),
    *("icc", "cluster_size", "paired_r"),
)
_BOUND = re.compile(r"[<>≤≥]|^n\.?s\.?$", re.IGNORECASE)


@dataclass(frozen=True)
class MayBeEmpty(Expression):
    """An argument that is NaN where its cells are empty."""

    def gaps(self, frame: pd.DataFrame, labels: Sequence[str]) -> dict[str, Flags]:
        return {}

    def columns(self, frame: pd.DataFrame, tools: Collection[str] = FUNCTIONS) -> dict[str, str]:
        if getattr(self.node, "id", "") in ("TRUE", "FALSE", "NA") and self.text not in frame:
            return {}
        return super().columns(frame, tools)

    def evaluate(self, frame: pd.DataFrame, labels: Sequence[str]) -> Floats:
        return self.read(frame, labels)[0]

    def read(self, frame: pd.DataFrame, labels: Sequence[str]) -> tuple[Floats, Unreadable]:
        """The values, and the cells that could not be read but may not be needed."""
        headers = self.columns(frame)
        unreadable: Unreadable = {}
        if isinstance(self.node, ast.Name) and self.text in headers:
            header = headers[self.text]
            cells = np.asarray(plain_column(frame[header]))
            values, unreadable = self._from_cells(cells, header, labels)
        else:
            values = self._compute(headers, frame, labels)
        if (endless := np.flatnonzero(np.isinf(values))).size:
            raise DataError(
                f"'{self.text}' is {values[endless[0]]} in study '{labels[endless[0]]}'. Correct "
                "it, or empty the cell."
            )
        return values, unreadable

    def _from_cells(
        self, cells: np.ndarray, header: str, labels: Sequence[str]
    ) -> tuple[Floats, Unreadable]:
        if cells.dtype == object:
            cells = np.array([None if str(cell).strip() == "" else cell for cell in cells], object)
        return as_numbers(cells, header, labels), {}


@dataclass(frozen=True)
class MayBeUnneeded(MayBeEmpty):
    """An argument that a row can do without. Text in it is refused only where it is needed."""

    def _from_cells(
        self, cells: np.ndarray, header: str, labels: Sequence[str]
    ) -> tuple[Floats, Unreadable]:
        if cells.dtype != object:
            return as_numbers(cells, header, labels), {}
        values = np.full(len(cells), math.nan)
        unreadable = {}
        for row in np.flatnonzero(~pd.isna(cells)).tolist():
            cell = cells[row]
            if isinstance(cell, str):
                cell = self._plain(cell.strip()) or None
            try:
                values[row] = as_numbers(np.array([cell], object), header, [labels[row]])[0]
            except DataError as error:
                unreadable[row] = f"{error}{self._advice(str(cells[row]))}"
        return values, unreadable

    def _plain(self, cell: str) -> str:
        return cell

    def _advice(self, cell: str) -> str:
        return ""


@dataclass(frozen=True)
class PValue(MayBeUnneeded):
    """A p-value, which may be typed as ``p = 0,03``, or as a bound such as ``<0.001``."""

    def _plain(self, cell: str) -> str:
        found = re.fullmatch(r"(?:p\s*)?=?\s*(\d?[.,·]\d+)\**", cell, re.IGNORECASE)
        return re.sub("[,·]", ".", found[1]) if found else cell

    def _advice(self, cell: str) -> str:
        if not _BOUND.search(cell.strip()):
            return ""
        return (
            " This study's precision rests on its exact p-value. For one below a bound, typing "
            "the bound itself errs towards too little weight."
        )


@dataclass(frozen=True)
class Percentage(MayBeUnneeded):
    """A percentage, with or without its sign. It is at most 100, so a comma is a decimal mark."""

    def _plain(self, cell: str) -> str:
        found = re.fullmatch(r"(\d+(?:[.,·]\d+)?)\s*%?", cell)
        return re.sub("[,·]", ".", found[1]) if found else cell


@dataclass(frozen=True)
class YesOrNo(MayBeEmpty):
    """An argument that is 1 for yes and 0 for no."""

    def _from_cells(
        self, cells: np.ndarray, header: str, labels: Sequence[str]
    ) -> tuple[Floats, Unreadable]:
        if cells.dtype != object:
            return as_numbers(cells, header, labels), {}
        words = ["" if pd.isna(cell) else folded(str(cell)) for cell in cells]
        if odd := [i for i, word in enumerate(words) if word not in _TRUTH]:
            raise DataError(
                f"In study '{labels[odd[0]]}', '{header}' is {str(cells[odd[0]])[:40]!r}. Type yes "
                f"or no, or write a condition such as reverse=({header} == 'higher')."
            )
        return np.array([_TRUTH[word] for word in words]), {}


@dataclass(frozen=True)
class CellField(MayBeEmpty):
    """One number of a cell such as ``12.1 (3.4)``, unless `other` gives it for that row."""

    form: str
    place: int
    other: MayBeEmpty | None

    def decimal_marks(self, frame: pd.DataFrame) -> set[str]:
        (header,) = self.columns(frame).values()
        marks = column_marks(frame[header], self.form)
        return marks | self.other.decimal_marks(frame) if self.other else marks

    def read(self, frame: pd.DataFrame, labels: Sequence[str]) -> tuple[Floats, Unreadable]:
        (header,) = self.columns(frame).values()
        values = read_column(frame[header], self.form, labels)[:, self.place]
        if self.other is None:
            return values, {}
        others, unreadable = self.other.read(frame, labels)
        if (clash := np.flatnonzero(abs(values - others) > 1e-9 * abs(others))).size:
            raise DataError(
                f"In study '{labels[clash[0]]}', '{header}' gives {values[clash[0]]:g} where "
                f"'{self.other.text}' gives {others[clash[0]]:g}. Correct one of them."
            )
        needed = {row: error for row, error in unreadable.items() if math.isnan(values[row])}
        return np.where(np.isnan(values), others, values), needed


def optional(name: str, node: ast.expr, backticked: dict[str, str]) -> MayBeEmpty:
    """The argument for the field of this name."""
    kinds = {"p": PValue, "percent": Percentage, "reverse": YesOrNo}
    kind = MayBeEmpty if name in _ALWAYS_READ else kinds.get(name, MayBeUnneeded)
    return kind(node, backticked)


def filled_values(item: Expression, frame: pd.DataFrame) -> Flags:
    """The rows in which the formula itself supplies a value for an empty cell."""
    headers = item.columns(frame).values() if "fillna" in item.text or "is.na" in item.text else ()
    gaps = [missing_values(frame[header]) for header in headers]
    return gaps[0] if gaps else np.zeros(len(frame), dtype=bool)
