"""What the text of one cell can mean."""

import re
import unicodedata

MISSING = frozenset(["", "na", "nr", "n/a", "n.a.", "n.r.", "#n/a", "nan", ".", "-", "–", "—", "−"])
MARKS = (".", ",")

_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "‐": "-", "‑": "-", "’": "'", "\u2009": " ", "\u202f": " "}
    # The full-width digits and signs of East Asian keyboards.
    | {chr(ord(char) + 0xFEE0): char for char in "0123456789+-.,"}
)
_CODE = re.compile(r"0[0-9]+|[0-9]{16,}")


def _number_pattern(mark: str, other: str) -> re.Pattern[str]:
    # The second form is the Indian one, 12,34,567.
    grouped = (
        rf"[1-9]\d{{0,2}}(?P<gap>[{other} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
        rf"|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    )
    plain = rf"(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?"
    return re.compile(
        rf"[+-]?(?:{plain}|(?:{grouped})(?:[{mark}]\d+)?|inf|infinity)", re.ASCII | re.IGNORECASE
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def trim(text: str) -> str:
    """Text without surrounding or invisible spaces, and with each accent stored in one way."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip().strip("\u200b\ufeff ")


def is_missing(text: str) -> bool:
    """Whether trimmed text is a way of typing that there is no value."""
    return text.lower() in MISSING


def is_code(text: str) -> bool:
    """Whether digits would lose something as a number: leading zeros, or precision."""
    return _CODE.fullmatch(text) is not None


def read_number(text: str, mark: str) -> float | None:
    """The number that trimmed text is, given the decimal mark; None if it is no number."""
    if not text.isascii():
        # The Lancet's raised point is a decimal mark in any file.
        text = text.translate(_TYPOGRAPHY).replace("·", mark)
    if not _NUMBER[mark].fullmatch(text):
        return None
    text = text.replace(",", "") if mark == "." else text.replace(".", "").replace(",", ".")
    return float(text.replace(" ", "").replace("'", ""))


def is_number(text: str) -> bool:
    """Whether trimmed text is a number with either decimal mark."""
    return any(read_number(text, mark) is not None for mark in MARKS)
