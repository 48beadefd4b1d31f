"""One summary object behind text, HTML, Markdown and LaTeX."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from metaframe.report import formats, latex, text
from metaframe.report.blocks import Block
from metaframe.report.text import printable, with_entities


@dataclass(frozen=True, repr=False)
class Summary:
    """Results in words and tables. ``print`` gives text, and a notebook shows HTML."""

    title: str
    blocks: Sequence[Block]

    def __repr__(self) -> str:
        return text.as_text(self.title, self.blocks, printable)

    def _repr_html_(self) -> str:
        return formats.as_html(self.title, self.blocks)

    def to_markdown(self) -> str:
        """The summary as Markdown with pipe tables."""
        return with_entities(formats.as_markdown(self.title, self.blocks))

    def to_latex(self) -> str:
        """The summary as a LaTeX fragment that needs no packages."""
        return latex.as_latex(self.title, self.blocks)


class Summarised(ABC):
    """A result that shows itself as its summary, at a prompt and in a notebook."""

    @abstractmethod
    def summary(self) -> Summary:
        """The result in words and tables."""

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
