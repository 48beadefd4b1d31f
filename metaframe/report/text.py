"""Render a summary's blocks as plain text."""

import re
import sys
import textwrap
import unicodedata
from collections.abc import Callable, Sequence

from metaframe.report.blocks import Block, Facts, Paragraph, Table, in_plain_parts

_SPELLINGS = {
    **{"−": "-", "–": "-", "—": "--", "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "∞": "inf"},
    **{"²": "^2", "³": "^3", "×": "x", "±": "+/-", "√": "sqrt", "→": "->", "·": "*", "…": "..."},
    **{"‘": "'", "’": "'", "“": '"', "”": '"', "½": "1/2", "†": "+", "λ": "lambda"},
    **{"⊕": "+", "⊖": "-"},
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


_WIDTH = 100
_CONTROL = re.compile("[\\x00-\\x1f\\x7f-\\x9f]")


def one_line(text: str) -> str:
    """Text on one line, with a visible stand-in for each code that would steer a terminal."""
    return _CONTROL.sub(lambda code: f"\\x{ord(code[0]):02x}", " ".join(text.split()))


def as_text(title: str, blocks: Sequence[Block], spell: Callable[[str], str] = str) -> str:
    """Plain text with aligned columns. `spell` rewrites each piece before it is aligned."""
    title = one_line(spell(title))
    blocks = [_spelled(block, spell) for block in in_plain_parts(blocks)]
    parts = [f"{title}\n{'=' * _width(title)}"]
    for block in blocks:
        if isinstance(block, Facts):
            indent = max((_width(label) for label, _ in block.rows), default=0) + 2
            lines = [
                _wrap(text, f"{one_line(label)}:" + " " * (indent - _width(label) - 1))
                for label, text in block.rows
            ]
        elif isinstance(block, Table):
            lines = _table(block)
        else:
            lines = [_wrap(block.text, "")]
        parts.append("\n".join(lines))
    return "\n\n".join(parts)


def _spelled(block: Block, spell: Callable[[str], str]) -> Block:
    if isinstance(block, Facts):
        return Facts([(spell(label), spell(text)) for label, text in block.rows])
    if isinstance(block, Table):
        header, *rows = ([*map(spell, row)] for row in (block.header, *block.rows))
        return Table(header, rows, block.text_columns)
    return Paragraph(spell(block.text))


def _table(table: Table) -> list[str]:
    def padded(cell: str, column: int) -> str:
        space = " " * (widths[column] - _width(cell))
        return cell + space if column < table.text_columns else space + cell

    # Leading spaces set a row under its heading.
    header, *rows = (
        [" " * (len(cell) - len(cell.lstrip(" "))) + one_line(cell) for cell in row]
        for row in (table.header, *table.rows)
    )
    widths = [max(map(_width, cells)) for cells in zip(header, *rows, strict=True)]
    return [
        "  ".join(padded(cell, column) for column, cell in enumerate(row)).rstrip()
        for row in (header, ["-" * width for width in widths], *rows)
    ]


def _width(text: str) -> int:
    """The columns that text takes in a terminal: two for a Chinese character, none for a mark."""
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    return len(text) + wide - sum(bool(unicodedata.combining(char)) for char in text)


def _wrap(text: str, label: str) -> str:
    return textwrap.fill(
        one_line(text),
        _WIDTH,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_long_words=False,
        break_on_hyphens=False,
    )
