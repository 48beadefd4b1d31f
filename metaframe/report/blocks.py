"""The parts that a summary is made of. They hold plain text; each format does its own escaping."""

from collections.abc import Sequence
from dataclasses import dataclass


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
