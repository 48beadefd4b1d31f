"""The parts that a summary is made of. They hold plain text; each format does its own escaping."""

from collections.abc import Sequence
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Facts:
    """Labelled lines."""

    rows: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Table:
    """A table whose first `text_columns` columns are set left, and the rest right.

    A report numbers it, and sets `caption` above it and `notes` below. A `grid`, such as a league
    table, has cells alike in every column: Word keeps it whole on one page, with each interval
    under its estimate, and plain text prints it in parts.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    caption: str = ""
    notes: Sequence[str] = ()
    grid: bool = False


@dataclass(frozen=True)
class Paragraph:
    """Running text."""

    text: str


@dataclass(frozen=True)
class Statement:
    """Sentences for a paper's methods, in the past tense and without code, and what they cite."""

    text: str
    references: Sequence[str] = ()


Block = Facts | Table | Paragraph
_GRID_COLUMNS = 4


def in_plain_parts(blocks: Sequence[Block], cut_grids: bool = True) -> list[Block]:
    """For a format with no captions: they and the notes as paragraphs, and a grid in parts."""
    found: list[Block] = []
    for block in blocks:
        if not isinstance(block, Table):
            found.append(block)
            continue
        if block.caption:
            found.append(Paragraph(f"{block.caption.removesuffix('.')}."))
        found += _grid_parts(block) if block.grid and cut_grids else [block]
        found += map(Paragraph, block.notes)
    return found


def _grid_parts(table: Table) -> list[Block]:
    parts: list[Block] = []
    for start in range(1, len(table.header), _GRID_COLUMNS):
        header, *rows = (
            [row[0], *row[start : start + _GRID_COLUMNS]] for row in (table.header, *table.rows)
        )
        parts.append(replace(table, header=header, rows=rows))
    return parts
