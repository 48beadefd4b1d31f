"""One summary object behind text, HTML, Markdown and LaTeX."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from metaframe.report import export, formats, latex, text
from metaframe.report.blocks import Block, Facts, Paragraph, Statement, Table
from metaframe.report.export import Path
from metaframe.report.figures import Figures, Picture
from metaframe.report.methods import Finding
from metaframe.report.paper import Paper, Section
from metaframe.report.saving import save_report, save_workbook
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

    def notes_table(self) -> pd.DataFrame:
        """The summary's lines and paragraphs, as ``item, text``."""
        rows = [("Title", self.title)]
        for block in self.blocks:
            if isinstance(block, Facts):
                rows += block.rows
            elif isinstance(block, Table):
                rows += [("Note", note) for note in block.notes]
            elif isinstance(block, Paragraph):
                label, found, rest = block.text.partition(": ")
                rows.append((label, rest) if found and " " not in label else ("", block.text))
        return pd.DataFrame(rows, columns=["item", "text"])


class Summarised(ABC):
    """A result that shows itself as its summary, at a prompt and in a notebook."""

    @abstractmethod
    def summary(self) -> Summary:
        """The result in words and tables."""

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def report(self, path: Path = None) -> str:
        """The summary and any plot: Word for a .docx path, and otherwise HTML."""

        def paper() -> Paper:
            section = self._section()
            parts = [
                replace(part, caption=part.caption or section.heading)
                if isinstance(part, Table)
                else part
                for part in section.parts
            ]
            return Paper(section.heading, "Meta-analysis report", [Section("Results", parts)])

        return save_report(paper, path)

    def to_csv(self, path: Path = None) -> str:
        """The result's table as CSV, which is also written to `path` if one is given."""
        return export.to_csv(self._exported(), path)

    def to_json(self, path: Path = None) -> str:
        """The rows of `to_csv` as JSON."""
        return export.to_json(self._exported(), path)

    def to_excel(self, path: Path) -> str:
        """Write the result's tables and notes as one workbook."""
        return save_workbook(self._sheets(), path)

    def _exported(self) -> pd.DataFrame:
        if tidy := getattr(self, "tidy", None):
            return tidy()
        numbers = {k: v for k, v in vars(self).items() if isinstance(v, int | float | str)}
        return pd.DataFrame([{name: v for name, v in numbers.items() if name[0] != "_"}])

    def _sheets(self) -> dict[str, pd.DataFrame]:
        return {"Results": self._exported(), "Notes": self.summary().notes_table()}

    def _methods(self) -> Sequence[Statement]:
        """What the methods of a report that includes this result say of it."""
        return ()

    def _sentence(self) -> str:
        """The whole result for a report's running text; empty if it needs a section."""
        return ""

    def _forest_of(self, finding: Finding) -> Figures:
        """A figure that has all of this finding's forest plot, and so takes its place; or none."""
        return {}

    def _section(self) -> Section:
        summary, plot = self.summary(), getattr(self, "plot", None)
        figures = [Picture(summary.title, plot)] if plot else []
        return Section(summary.title, [*summary.blocks, *figures])
