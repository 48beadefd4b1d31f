"""Text for an output stream that lacks some letters, as a redirected one does on Windows."""

import re
import sys
import unicodedata

_SPELLINGS = {
    **{"−": "-", "–": "-", "—": "--", "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "∞": "inf"},
    **{"²": "^2", "³": "^3", "×": "x", "±": "+/-", "√": "sqrt", "→": "->", "·": "*", "…": "..."},
    **{"‘": "'", "’": "'", "“": '"', "”": '"', "½": "1/2", "†": "+", "λ": "lambda"},
}
_BEYOND_ASCII = re.compile(r"[^\x00-\x7f]")
# A Greek letter that stands alone is a symbol; in a word it is part of someone's name.
_GREEK_SYMBOL = re.compile(r"(?<![Ͱ-Ͽ])[α-ω](?![Ͱ-Ͽ])")


def printable(text: str) -> str:
    r"""`text` as standard output can take it: τ² may become tau^2, and 王 becomes ``\u738b``."""
    if _can_print(text):
        return text

    def named(found: re.Match[str]) -> str:
        letter = found[0]
        name = unicodedata.name(letter).split()[-1].lower()
        return letter if _can_print(letter) else _SPELLINGS.get(letter, name)

    def spelled(found: re.Match[str]) -> str:
        letter = found[0]
        escaped = letter.encode("ascii", "backslashreplace").decode()
        return letter if _can_print(letter) else _SPELLINGS.get(letter, escaped)

    return _BEYOND_ASCII.sub(spelled, _GREEK_SYMBOL.sub(named, text))


def with_entities(markup: str) -> str:
    """Markdown or HTML that standard output can take, and that is shown just the same."""
    if _can_print(markup):
        return markup
    return _BEYOND_ASCII.sub(lambda found: f"&#{ord(found[0])};", markup)


def _can_print(text: str) -> bool:
    try:
        text.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except UnicodeEncodeError:
        return False
    return True
