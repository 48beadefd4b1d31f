"""Read an interval as papers print it, such as ``0.72 (0.55 to 0.94)`` or ``0.55–0.94``.

A cell is read in every way that the grammar allows, so that an ambiguous one is never guessed at.
"""

import functools
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

_LONGEST = 200
_PLAIN = (
    {full_width: full_width - 0xFEE0 for full_width in range(0xFF01, 0xFF5F)}
    | dict.fromkeys(map(ord, "‐‑‒–—―−﹘﹣－"), "-")
    | dict.fromkeys(map(ord, "·⋅∙"), ".")
    | dict.fromkeys(map(ord, "[{［"), "(")
    | dict.fromkeys(map(ord, "]}］"), ")")
    | dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"), "")
    | {ord("〜"): "~"}
)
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
    text = " ".join(cell.translate(_PLAIN).lower().split()).rstrip("*†‡§ ")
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
            if (estimate := _number(head, mark)) is not None:
                yield estimate, text
            return
    yield math.nan, text
    for cut in _AFTER_ESTIMATE.finditer(text):
        # Without a space, the comma of 0,55-0,94 would end an estimate of 0.
        spaced = cut[0] != "," or text[cut.end() :].startswith(" ")
        if spaced and (estimate := _number(text[: cut.start()], mark)) is not None:
            yield estimate, text[cut.end() :]


def _limits(text: str, mark: str) -> Iterator[tuple[float, float]]:
    for cut in _BETWEEN_LIMITS.finditer(text):
        before, after = text[: cut.start()], text[cut.end() :]
        lower, upper = _number(before, mark), _number(after, mark)
        if lower is None or upper is None:
            continue
        yield lower, upper
        # The dash of "-0.9 -0.2" may be a sign, and the two of "0.5--0.9" may be LaTeX's one.
        if cut[0] == "-" and before.endswith(" ") and after[0] not in " +-" and lower < 0:
            yield lower, -upper
        if cut[0] == "-" and after.startswith("-") and lower >= 0:
            yield lower, -upper


def _number(text: str, mark: str) -> float | None:
    found = _NUMBERS[mark].fullmatch(text.strip())
    if not found or not found[2][:1].strip("e"):
        return None
    digits = re.sub(rf"[^\de+{mark}-]", "", found[2]).replace(mark, ".")
    return float(found[1] + digits)
