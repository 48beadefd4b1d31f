"""Read intervals as papers print them, such as ``0.72 (0.55 to 0.94)``, for ``interval=``."""

import ast
import functools
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from metaframe._support.types import Floats
from metaframe._support.wording import listing, name_studies
from metaframe.data.effect_sizes import last_places
from metaframe.data.frame import decimal_marks
from metaframe.errors import DataError, FormulaError
from metaframe.formula.expressions import Expression
from metaframe.formula.functions import FUNCTIONS

# Read an interval as papers print it, such as ``0.72 (0.55 to 0.94)`` or ``0.55–0.94``.
#
# A cell is read in every way that the grammar allows, so that an ambiguous one is never guessed at.

_LONGEST = 200
PLAIN = (
    {full_width: full_width - 0xFEE0 for full_width in range(0xFF01, 0xFF5F)}
    | dict.fromkeys(map(ord, "‐‑‒–—―−﹘﹣－"), "-")
    | dict.fromkeys(map(ord, "·⋅∙"), ".")
    | dict.fromkeys(map(ord, "[{［"), "(")
    | dict.fromkeys(map(ord, "]}］"), ")")
    | dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"), "")
    | {ord("〜"): "~"}
)
_HUNDREDS = re.compile(r"(?<![\d.,·])[1-9]\d\d+(?![.,·]?\d)")
_NUMBERS = {
    mark: re.compile(
        rf"([-+]?) ?((?:[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+|[1-9]\d*|0|(?=\.\d))"
        rf"(?:[{mark}]\d+)?(?:e[-+]?\d{{1,2}})?) ?%?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_MEASURE = re.compile(r"^a?(?:or|rr|hr|irr|rd|[sw]?md)(?![a-z]) ?[=:,]? ?")
_P_VALUE = re.compile(r"[;,] ?p ?[<=>≤≥] ?\d*[.,]?\d+(?=\)?$)")
_CI = re.compile(
    r"(?:(?<![\d.])([5-9]\d(?:\.\d+)?) ?% ?-?)?(?:ci|cri|ic|ki|confidence interval)"
    r"(?: ?(90|95|99) ?%)?(?:[:,]| ?[:=])?"
)
_BRACKETED = re.compile(r"([^()]*?)[ ,;:]*\([ (]*([^()]+?)[ )]*")
_AFTER_ESTIMATE = re.compile(r"[;:,]")
_BETWEEN_LIMITS = re.compile(r"to|bis|and|[-~;:,aà]|\.\.\.?|…")


class Typed(NamedTuple):
    """What a cell says. NaN is an estimate or a level that it does not give."""

    estimate: float
    lower: float
    upper: float
    level: float = math.nan

    @property
    def is_ordered(self) -> bool:
        """Whether the limits are in order, with any estimate between them."""
        return self.lower < self.upper and not (
            self.estimate < self.lower or self.estimate > self.upper
        )


@functools.lru_cache(maxsize=4096)
def readings(cell: str, mark: str) -> tuple[Typed, ...]:
    """The distinct readings of a cell with this decimal mark, whether in order or not."""
    text = " ".join(cell.translate(PLAIN).lower().split()).rstrip("*†‡§ ")
    if len(text) > _LONGEST or text.count("(") != text.count(")"):
        return ()
    text, level = _P_VALUE.sub("", _MEASURE.sub("", text)), math.nan
    if named := _CI.search(text):
        level = float(named[1] or named[2] or "nan") / 100
        text = f"{text[: named.start()]}({text[named.end() :]}"
    found = (
        Typed(estimate, *limits, level)
        for estimate, rest in _estimates(text, mark)
        for limits in _limits(rest, mark)
    )
    return tuple({repr(typed): typed for typed in found}.values())


def _estimates(text: str, mark: str) -> Iterator[tuple[float, str]]:
    """Each way to take an estimate, or none, from the front; and the text that is left."""
    if bracketed := _BRACKETED.fullmatch(text):
        head, text = bracketed.groups()
        if head:
            if (estimate := read_number(head, mark)) is not None:
                yield estimate, text
            return
    yield math.nan, text
    for cut in _AFTER_ESTIMATE.finditer(text):
        # Without a space, the comma of 0,55-0,94 would end an estimate of 0.
        spaced = cut[0] != "," or text[cut.end() :].startswith(" ")
        if spaced and (estimate := read_number(text[: cut.start()], mark)) is not None:
            yield estimate, text[cut.end() :]


def _limits(text: str, mark: str) -> Iterator[tuple[float, float]]:
    for cut in _BETWEEN_LIMITS.finditer(text):
        before, after = text[: cut.start()], text[cut.end() :]
        lower, upper = read_number(before, mark), read_number(after, mark)
        if lower is None or upper is None:
            continue
        yield lower, upper
        # The dash of "-0.9 -0.2" may be a sign, and the two of "0.5--0.9" may be LaTeX's one.
        if cut[0] == "-" and before.endswith(" ") and after[0] not in " +-" and lower < 0:
            yield lower, -upper
        if cut[0] == "-" and after.startswith("-") and lower >= 0:
            yield lower, -upper


def read_number(text: str, mark: str) -> float | None:
    """One number as it is printed with this decimal mark."""
    found = _NUMBERS[mark].fullmatch(text.strip())
    if not found or not found[2][:1].strip("e"):
        return None
    digits = re.sub(rf"[^\de+{mark}-]", "", found[2]).replace(mark, ".")
    return float(found[1] + digits)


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

    def decimal_marks(self, frame: pd.DataFrame) -> set[str]:
        (header,) = self._column.columns(frame).values()
        return interval_marks(map(str, frame[header].dropna().unique()))

    def evaluate(self, frame: pd.DataFrame, labels: Sequence[str]) -> Floats:
        (header,) = self._column.columns(frame).values()
        cells = [str(cell) for cell in frame[header].tolist()]
        found = read_cells(cells, header, labels, decimal_marks(frame))
        typed = np.array([getattr(each, self.part) for each in found])
        if self.given is None and self.part == "level":
            return np.where(np.isnan(typed), 0.95, typed)
        if self.given is None:
            problem = "it has limits but no estimate. Give the estimate's column as well, first."
            refuse_cells(np.flatnonzero(np.isnan(typed)).tolist(), cells, header, labels, problem)
            return typed
        given = self.given.evaluate(frame, labels)
        slack: Floats | float = 0.0
        if self.part == "estimate":
            slack = np.max([last_places(x[None])[0] for x in (given, np.nan_to_num(typed))], 0) / 2
        differs = np.flatnonzero(abs(typed - given) > slack + 1e-9 * abs(given)).tolist()
        problem = f"its {self.part} is not that of '{self.given.text}'. Correct one of them."
        refuse_cells(differs, cells, header, labels, problem)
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


def telling_marks(cells: Iterable[Mapping[str, object]]) -> set[str]:
    """The marks that alone can read some cell, given each cell's readings by mark."""
    return {
        mark for ways in cells for mark, other in (".,", ",.") if ways[mark] and not ways[other]
    }


def interval_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these intervals show."""
    return telling_marks(map(_by_mark, cells))


def likely_marks(own: set[str], of_table: Set[str], cells: Iterable[str]) -> set[str]:
    """The marks that an ambiguous cell may have, from its column's other cells and its table."""
    if not own and not of_table and any(map(_HUNDREDS.search, cells)):
        # Beside 980, 1.020 may well be a thousand and twenty.
        return {".", ","}
    return own if own and len(of_table) > 1 else own | set(of_table)


def _by_mark(cell: str) -> dict[str, list[Typed]]:
    return {mark: _plausible(readings(cell, mark)) for mark in ".,"}


def read_cells(
    cells: Sequence[str], header: str, labels: Sequence[str], of_table: Set[str] = frozenset()
) -> list[Typed]:
    """Each cell's one reading, settled by the table's decimal mark or by the other cells."""
    by_mark = list(map(_by_mark, cells))
    marks = likely_marks(telling_marks(by_mark), of_table, cells)
    found = [_choose(each, cell, marks) for each, cell in zip(by_mark, cells, strict=True)]
    unread = [row for row, options in enumerate(found) if not options]
    problem = "it is not an interval. Type it as 0.55 to 0.94, or as 0.72 (0.55 to 0.94)."
    refuse_cells(unread, cells, header, labels, problem)
    if unsure := [row for row, options in enumerate(found) if len(options) > 1]:
        ways = listing((f"{way.lower:.10g} to {way.upper:.10g}" for way in found[unsure[0]]), "or")
        problem = f"its limits could be {ways}. Retype it in the way that you mean."
        refuse_cells(unsure, cells, header, labels, problem)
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


def refuse_cells(
    rows: list[int], cells: Sequence[str], header: str, labels: Sequence[str], problem: str
) -> None:
    """Raise for the first of these rows, if there are any."""
    if rows:
        first, *others = rows
        more = [labels[row] for row in others if labels[row] != labels[first]]
        likewise = f" (see also {name_studies(more)})" if more else ""
        raise DataError(
            f"In study '{labels[first]}', '{header}' is {cells[first][:80]!r}{likewise}: {problem}"
        )
