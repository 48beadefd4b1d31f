"""``interval=`` on a left side: a column of text that gives several arguments."""

import ast
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe._support.wording import listing, name_studies
from metaframe.data.rounding import last_places
from metaframe.errors import DataError, FormulaError
from metaframe.formula.expressions import Expression
from metaframe.formula.functions import FUNCTIONS
from metaframe.formula.typed_intervals import Typed, readings


@dataclass(frozen=True)
class CellPart(Expression):
    """One field of `Typed` from each cell. `given` is the argument that may also say it."""

    part: str
    given: Expression | None = None

    @property
    def text(self) -> str:
        return self.given.text if self.given else f"{self._column.text} ({self.part})"

    @property
    def _column(self) -> Expression:
        return Expression(self.node, self.backticked)

    def columns(self, frame: pd.DataFrame, tools: Collection[str] = FUNCTIONS) -> dict[str, str]:
        return self._column.columns(frame) | (self.given.columns(frame) if self.given else {})

    def evaluate(self, frame: pd.DataFrame, labels: Sequence[str]) -> Floats:
        (header,) = self._column.columns(frame).values()
        cells = [str(cell) for cell in frame[header].tolist()]
        typed = np.array([getattr(each, self.part) for each in read_cells(cells, header, labels)])
        if self.given is None and self.part == "level":
            return np.where(np.isnan(typed), 0.95, typed)
        if self.given is None:
            problem = "it has limits but no estimate. Give the estimate's column as well, first."
            _refuse(np.flatnonzero(np.isnan(typed)).tolist(), cells, header, labels, problem)
            return typed
        given = self.given.evaluate(frame, labels)
        slack: Floats | float = 0.0
        if self.part == "estimate":
            slack = np.max([last_places(x[None])[0] for x in (given, np.nan_to_num(typed))], 0) / 2
        differs = np.flatnonzero(abs(typed - given) > slack + 1e-9 * abs(given)).tolist()
        problem = f"its {self.part} is not that of '{self.given.text}'. Correct one of them."
        _refuse(differs, cells, header, labels, problem)
        return given


def expand_interval(centre: str, arguments: dict[str, Expression]) -> dict[str, Expression]:
    """A left side's arguments, with its estimate, limits and level in place of ``interval``."""
    others = dict(arguments)
    cell = others.pop("interval")
    if not isinstance(cell.node, ast.Name):
        raise FormulaError(
            f"interval= takes the name of a column of text, not '{cell.text}'. Put a name with "
            "spaces or symbols in backticks, as in interval=`95% CI`."
        )
    parts = {centre: "estimate", "lower": "lower", "upper": "upper", "level": "level"}
    return {
        name: CellPart(cell.node, cell.backticked, part, others.pop(name, None))
        for name, part in parts.items()
    } | others


def read_cells(cells: Sequence[str], header: str, labels: Sequence[str]) -> list[Typed]:
    """Each cell's one reading. Cells that only one decimal mark can read settle the others."""
    by_mark = [{mark: _plausible(readings(cell, mark)) for mark in ".,"} for cell in cells]
    marks = {
        mark for each in by_mark for mark, other in (".,", ",.") if each[mark] and not each[other]
    }
    found = [_choose(each, cell, marks) for each, cell in zip(by_mark, cells, strict=True)]
    unread = [row for row, options in enumerate(found) if not options]
    problem = "it is not an interval. Type it as 0.55 to 0.94, or as 0.72 (0.55 to 0.94)."
    _refuse(unread, cells, header, labels, problem)
    if unsure := [row for row, options in enumerate(found) if len(options) > 1]:
        ways = listing((f"{way.lower:.10g} to {way.upper:.10g}" for way in found[unsure[0]]), "or")
        problem = f"its limits could be {ways}. Retype it in the way that you mean."
        _refuse(unsure, cells, header, labels, problem)
    return [options[0] for options in found]


def _plausible(ways: Sequence[Typed]) -> list[Typed]:
    """The readings that are in order. If none is, the checks of the left side will say why."""
    return [way for way in ways if way.is_ordered] or list(ways[:1])


def _choose(by_mark: dict[str, list[Typed]], cell: str, marks: set[str]) -> list[Typed]:
    point, comma = by_mark["."], by_mark[","]
    if not point or not comma:
        return point or comma
    if len(marks) == 1:
        return by_mark[next(iter(marks))]
    # With no sign of a decimal comma, 1.250 is what it seems to be.
    if not marks and "," not in cell.replace(", ", " "):
        return point
    return _plausible(list({repr(way): way for way in point + comma}.values()))


def _refuse(
    rows: list[int], cells: Sequence[str], header: str, labels: Sequence[str], problem: str
) -> None:
    if rows:
        first, *others = rows
        likewise = f" (see also {name_studies(labels[row] for row in others)})" if others else ""
        raise DataError(
            f"In study '{labels[first]}', '{header}' is {cells[first][:80]!r}{likewise}: {problem}"
        )
