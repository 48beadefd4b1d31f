"""The parts that a summary is made of. They hold plain text; each format does its own escaping."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Facts:
    """Labelled lines."""

    rows: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Table:
    """A table whose first `text_columns` columns are set left, and the rest right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1


@dataclass(frozen=True)
class Paragraph:
    """Running text."""

    text: str


Block = Facts | Table | Paragraph
