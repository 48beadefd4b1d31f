"""Numbers and remarks as a journal prints them."""

import math
import re
from collections.abc import Iterable

from metaframe._support import wording

_LETTERS = "abcdefghijklmnoprstuvwxyz"
# Unicode has no raised q, so no footnote has that letter.
RAISED = "ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻ"
LOWERED = str.maketrans(RAISED, _LETTERS)
_P_CLAUSE = re.compile(r"\bp [=>] ([01]\.\d{4})\b")
_STATISTIC = re.compile(r"(?:(?<=χ² = )|(?<=\b[tzFQ] = )|(?<=\b[tz] = [-−]))\d+\.\d{3,}(?![\de])")
_P_CELL = re.compile(r">?([01]\.\d{4})")


def p_value(p: float) -> str:
    """A p-value to two significant digits, and to more where those would read as 0.05."""
    if math.isnan(p):
        return "n/a"
    if p < 0.0001:
        return "<0.0001"
    if p > 0.99:
        return ">0.99"
    if p >= 0.0995:
        return f"{p:.2f}"
    if p < 0.00995 or f"{p:.3f}" == "0.050":
        return f"{p:.4f}"
    return f"{p:.3f}"


def p_clause(p: float) -> str:
    """Such as ``p = 0.047`` or ``p > 0.99``."""
    text = p_value(p)
    if text[0] in "<>":
        return f"p {text[0]} {text[1:]}"
    return f"p = {text}"


def round_p_clauses(text: str) -> str:
    """Text from a summary, with its p-values and test statistics rounded."""
    text = _STATISTIC.sub(lambda found: f"{float(found[0]):.2f}", text)
    return _P_CLAUSE.sub(lambda found: p_clause(float(found[1])), text)


def round_p_cell(cell: str) -> str:
    """A cell of a summary's column of p-values, rounded."""
    found = _P_CELL.fullmatch(cell)
    return p_value(float(found[1])) if found else printed(cell)


def numbers(values: wording.Triple, null: float | None) -> list[str]:
    """An estimate and its limits, with the decimals that a forest plot gives them."""
    return [wording.typeset(text) for text in wording.results_alike([values], null)[0]]


def estimate(values: wording.Triple, null: float | None) -> str:
    """Such as ``0.47 (0.33 to 0.69)``."""
    return "{} ({} to {})".format(*numbers(values, null))


def span(values: wording.Triple, null: float | None) -> str:
    """The limits alone, such as ``0.33 to 0.69``, with the decimals that suit the estimate."""
    return "{1} to {2}".format(*numbers(values, null))


class Cell(str):
    """A summary's cell, which also has the shorter form that a paper gives it."""

    in_print: str


def cells(values: wording.Triple, null: float | None) -> list[str]:
    """An estimate and its interval as two cells of a summary."""
    centre, low, high = wording.result(*values, null)
    found = [Cell(centre), Cell(f"[{low}, {high}]")]
    centre, low, high = numbers(values, null)
    found[0].in_print = centre
    found[1].in_print = f"{low} to {high}"
    return list(found)


def short_in_print(value: float) -> str:
    """A standard error or a statistic as a summary's cell, which a paper gives to three digits."""
    cell = Cell(wording.number(value))
    cell.in_print = wording.number(value, 3).replace("n/a", "–")
    return cell


def printed(cell: str) -> str:
    """A cell as a paper gives it."""
    if isinstance(cell, Cell):
        return cell.in_print
    return "–" if cell == "n/a" else cell


def sentences(parts: Iterable[str]) -> str:
    """Sentences as one paragraph, each once."""
    return " ".join(dict.fromkeys(filter(None, parts)))


class Footnotes:
    """The lettered notes of a table. One text has one letter, however often it is used."""

    def __init__(self) -> None:
        self._marks: dict[str, str] = {}

    def mark(self, texts: Iterable[str]) -> str:
        """The raised letters of these notes, to follow a cell's text."""
        marks = []
        for text in filter(None, texts):
            rounds, position = divmod(len(self._marks), len(RAISED))
            marks.append(self._marks.setdefault(text, RAISED[position] * (rounds + 1)))
        return "\u02d2".join(dict.fromkeys(marks))

    def lines(self) -> list[str]:
        """Each note after its letter."""
        return [f"{mark.translate(LOWERED)}. {text}" for text, mark in self._marks.items()]
