"""Measure and wrap text, and find installed fonts for letters that the usual one lacks."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.font_manager import FontProperties
    from matplotlib.text import Text

# Tried first, in this order: they match a sans-serif face and cover whole scripts.
_PREFERRED = (
    *("DejaVu Sans", "Noto Sans CJK SC", "Noto Sans", "Source Han Sans", "Microsoft YaHei"),
    *("Yu Gothic", "Malgun Gothic", "Hiragino Sans", "PingFang", "Arial Unicode", "Segoe UI"),
)
# A line may end after a hyphen in a word, a Chinese or Japanese character, or a space that is not
# within an equation.
_PIECES = re.compile(r".+?(?:(?<![=<]) (?![=<])|(?<=[^\W\d]-)|(?<=[\u3001-\u9fff])|$)")
_UNIT = 100.0


class Face:
    """One font and its fallbacks. Lengths are in units of the font's size."""

    def __init__(self, font: FontProperties) -> None:
        self._font = font.copy()
        self._font.set_size(_UNIT)
        self._advances: dict[str, float] = {}

    def width(self, text: str) -> float:
        """The width of one line."""
        return sum(map(self.advance, text)) if is_unshaped(text) else self._measure(text)

    def advance(self, letter: str) -> float:
        """How far a letter moves the pen."""
        if letter not in self._advances:
            self._advances[letter] = self._measure(f"|{letter}|") - self._measure("||")
        return self._advances[letter]

    def wrap(self, text: str, room: float) -> list[str]:
        """Lines no wider than `room`. A word is cut only if it cannot fit on a line of its own."""
        if self.width(text) <= room:
            return [text]
        lines = [""]
        for piece in _PIECES.findall(text):
            for part in [piece] if self.width(piece.rstrip()) <= room else piece:
                mark = unicodedata.category(part[0]).startswith("M")
                if lines[-1] and not mark and self.width((lines[-1] + part).rstrip()) > room:
                    lines.append("")
                lines[-1] += part
        return [line.strip() for line in lines if line.strip()]

    def _measure(self, text: str) -> float:
        from matplotlib.textpath import text_to_path

        return text_to_path.get_text_width_height_descent(text, self._font, False)[0] / _UNIT


def face_of(font: FontProperties) -> Face:
    """The face of a font, whose measurements are kept between plots."""
    from matplotlib import font_manager

    return _face(str(font_manager.findfont(font)), font.copy())


@lru_cache(maxsize=32)
def _face(file: str, font: FontProperties) -> Face:
    """`file` is part of the key because the user's settings say what "sans-serif" means."""
    return Face(font)


def is_unshaped(text: str) -> bool:
    """Whether letters simply follow one another, as they do not in Arabic or Devanagari."""
    return text.isascii() or all(map(_stands_alone, text))


@lru_cache(maxsize=4096)
def _stands_alone(letter: str) -> bool:
    joins = unicodedata.category(letter)[0] in "MC" or "\u0590" <= letter < "\u1d00"
    return not joins and unicodedata.bidirectional(letter) not in ("R", "AL")


def with_fallbacks(font: FontProperties, texts: Iterable[str]) -> FontProperties:
    """A copy of `font`, followed by installed families that have the letters which it lacks."""
    font = font.copy()
    missing = {ord(letter) for text in texts if not text.isascii() for letter in text}
    for file in _files(font) if missing else ():
        missing -= _letters(file)
    if missing := {code for code in missing if chr(code).isprintable()}:
        font.set_family([*font.get_family(), *_families_with(frozenset(missing))])
    return font


def add_fallbacks(artist: Artist) -> None:
    """Give fallback fonts to each text within `artist` that needs them."""
    from matplotlib.text import Text

    for text in artist.findobj(Text):
        if isinstance(text, Text) and not text.get_text().isascii():
            text.set_fontproperties(with_fallbacks(text.get_fontproperties(), [text.get_text()]))


def lacks_truetype(text: Text) -> bool:
    """Whether some letter comes from a font with PostScript outlines, which Type 42 cannot hold."""
    missing = set(map(ord, text.get_text()))
    for file in _files(text.get_fontproperties()):
        if not missing.isdisjoint(_letters(file)) and _is_postscript(file):
            return True
        missing = {code for code in missing if code not in _letters(file)}
        if not missing:
            break
    return False


def _files(font: FontProperties) -> Iterator[str]:
    """The file of each of a font's families, in the order in which they are tried."""
    from matplotlib import font_manager

    for family in font.get_family():
        alone = font.copy()
        alone.set_family(family)
        yield font_manager.findfont(alone)


@lru_cache(maxsize=16)
def _is_postscript(file: str) -> bool:
    with open(file, "rb") as font:
        head = font.read(16)
        if head.startswith(b"ttcf"):
            # A collection gives the place of its first font.
            font.seek(int.from_bytes(head[12:]))
            head = font.read(4)
    return head.startswith(b"OTTO")


@lru_cache(maxsize=64)
def _families_with(codes: frozenset[int]) -> list[str]:
    from matplotlib import font_manager

    def rank(name: str) -> tuple[int, str]:
        places = (i for i, start in enumerate(_PREFERRED) if name.startswith(start))
        return next(places, len(_PREFERRED)), name

    files = {entry.name: entry.fname for entry in font_manager.fontManager.ttflist}
    found, missing = [], set(codes)
    for name in sorted(files, key=rank):
        # Last Resort has a box for every letter, and an emoji font has no outlines.
        if missing and not re.search("Last ?Resort|Emoji", name):
            supplied = missing & _letters(files[name])
            found += [name] * bool(supplied)
            missing -= supplied
    return found


@lru_cache(maxsize=16)
def _letters(file: str) -> frozenset[int]:
    from matplotlib import font_manager

    try:
        return frozenset(font_manager.get_font(file).get_charmap())
    except (OSError, RuntimeError):
        # matplotlib's list may name a font that has since been removed.
        return frozenset()
