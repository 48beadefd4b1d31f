"""What the text of one cell can mean."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from metaframe._support.types import Floats

MISSING = frozenset(["", "na", "nr", "n/a", "n.a.", "n.r.", "#n/a", "nan", ".", "-", "–", "—", "−"])
MARKS = (".", ",")

_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "‐": "-", "‑": "-", "’": "'", "\u2009": " ", "\u202f": " "}
    # The full-width digits and signs of East Asian keyboards.
    | {chr(ord(char) + 0xFEE0): char for char in "0123456789+-.,"}
)
_CODE = re.compile(r"0[0-9]+|[0-9]{16,}")
_CODE_LINE = re.compile(rf"\n(?:{_CODE.pattern})\n")
_GROUPED = re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:\.\d{3})+(?![\d.])")
_SEVERAL_NUMBERS = re.compile(r"[-−–]?[\d.,]+ ?(?:[(\[±/–-]|\+/-|to ).*\d[)\]]?")


def _number_pattern(mark: str, other: str) -> str:
    # The second form is the Indian one, 12,34,567.
    grouped = (
        rf"[1-9]\d{{0,2}}(?P<gap>[{other} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
        rf"|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    )
    plain = rf"(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?"
    return rf"[+-]?(?:{plain}|(?:{grouped})(?:[{mark}]\d+)?|inf|infinity)"


_FLAGS = re.ASCII | re.IGNORECASE
_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_NUMBER = {mark: re.compile(pattern, _FLAGS) for mark, pattern in _PATTERNS.items()}
_OTHER_LINES = {
    mark: re.compile(rf"\n(?!(?:{pattern})\n)[^\n]*(?=\n)", _FLAGS)
    for mark, pattern in _PATTERNS.items()
}


def trim(text: str) -> str:
    """Text without surrounding or invisible spaces, and with each accent stored in one way."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip().strip("\u200b\ufeff ")


def trim_all(texts: Sequence[str]) -> list[str]:
    """`trim` of each text."""
    return list(map(str.strip if "".join(texts).isascii() else trim, texts))


def is_missing(text: str) -> bool:
    """Whether trimmed text is a way of typing that there is no value."""
    return text.lower() in MISSING


def is_code(text: str) -> bool:
    """Whether digits would lose something as a number: leading zeros, or precision."""
    return _CODE.fullmatch(text) is not None


def has_code(texts: Sequence[str]) -> bool:
    """Whether `is_code` holds for any of these."""
    return _CODE_LINE.search(_in_lines(texts)) is not None


def read_number(text: str, mark: str) -> float | None:
    """The number that trimmed text is, given the decimal mark; None if it is no number."""
    text = _in_ascii(text, mark)
    return float(_as_python(text, mark)) if _NUMBER[mark].fullmatch(text) else None


def read_numbers(texts: Sequence[str]) -> dict[str, Floats]:
    """For each decimal mark, `read_number` of a whole column at once, with NaN for None."""
    lines = _in_lines(texts)
    found = {".": _numbers(lines, ".")}
    has_marks = any(mark in lines for mark in MARKS) or not lines.isascii()
    found[","] = _numbers(lines, ",") if has_marks else found["."]
    return found


def _numbers(lines: str, mark: str) -> Floats:
    lines = _OTHER_LINES[mark].sub("\nnan", _in_ascii(lines, mark))
    return np.array(_as_python(lines, mark).split(), dtype=np.float64)


def _in_lines(texts: Sequence[str]) -> str:
    """Each text between two line ends, with none inside it."""
    joined = "\n".join(["", *texts, ""])
    if joined.count("\n") == len(texts) + 1:
        return joined
    return _in_lines([text.replace("\n", "?") for text in texts])


def _in_ascii(text: str, mark: str) -> str:
    # The Lancet's raised point is a decimal mark in any file.
    return text if text.isascii() else text.translate(_TYPOGRAPHY).replace("·", mark)


def _as_python(text: str, mark: str) -> str:
    text = text.replace(",", "") if mark == "." else text.replace(".", "").replace(",", ".")
    return text.replace(" ", "").replace("'", "")


def is_number(text: str) -> bool:
    """Whether trimmed text is a number with either decimal mark."""
    return any(read_number(text, mark) is not None for mark in MARKS)


def without_grouping(texts: list[str]) -> list[str]:
    """A column of a file with decimal commas, with ``3.250 (480)`` as ``3250 (480)``.

    pandas forgets a table's decimal mark when it joins it to another, so the cells must not need
    it. A column in which some point cannot mark thousands is left as it is.
    """
    plain = [
        _GROUPED.sub(lambda found: found[0].replace(".", ""), text)
        if "." in text and _SEVERAL_NUMBERS.fullmatch(text)
        else text
        for text in texts
    ]
    return texts if any(re.search(r"\.\d", text) for text in plain) else plain
