"""The ways to save a result, shared by fits, comparisons and subgroups."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import pandas as pd

from metaframe.data.filters import with_filters
from metaframe.report.export import Path, to_csv, to_json
from metaframe.report.manuscript import Outcome, paper_of_one
from metaframe.report.page import Page, sheets_of
from metaframe.report.paper import Paper
from metaframe.report.saving import save_report, save_workbook
from metaframe.report.script import script_of
from metaframe.report.subject import Subject


class Exportable(ABC):
    """Each method returns text, and also writes it to `path` if one is given."""

    data: Any

    def report(
        self,
        path: Path = None,
        *,
        outcome: str | None = None,
        arms: tuple[str, str] | None = None,
        favours: tuple[str, str] | None = None,
        risk_of_bias: Any = (),
        include: Sequence[Any] = (),
        columns: Any = (),
    ) -> str:
        """A paper's results and methods, with the warnings, data and script in an appendix.

        Parameters
        ----------
        path : str or path, optional
            Where to write it: in Word if this ends in .docx, and otherwise as one HTML page.
        outcome : str, optional
            The outcome's name, as it would stand within a sentence.
        arms : tuple of str, optional
            The names of the treated and the control arm.
        favours : tuple of str, optional
            The texts left and right of no effect, under the forest plot.
        risk_of_bias : list of str
            Columns of judgements, shown beside the forest plot and as summary bars.
        include : list
            Further results, such as ``fit.absolute()`` and ``fit.sensitivity(...)``, and the
            kinds of further plots, such as ``"funnel"``.
        columns : list or dict
            Columns for the table of included studies; a dict gives each a heading.

        Returns
        -------
        str
            The HTML page, which a prompt shows as one line; for Word, a line that names the file.
        """
        subject = Subject(outcome, arms, favours, risk_of_bias)
        extras = list(include) if isinstance(include, list | tuple) else [include]

        def paper() -> Paper:
            content = Outcome(self._page(), subject, extras)
            script = script_of(self, vars(subject) | {"include": extras, "columns": columns})
            return paper_of_one(content, columns, script)

        return save_report(paper, path)

    def to_csv(self, path: Path = None) -> str:
        """The results as CSV.

        An overall effect is on the natural scale; with moderators, the rows are those of ``tidy``.
        """
        return to_csv(self._exported(), path)

    def to_json(self, path: Path = None) -> str:
        """The rows of `to_csv` as JSON."""
        return to_json(self._exported(), path)

    def to_excel(self, path: Path) -> str:
        """Write one workbook: results, studies, derived values, rows left out, and notes."""
        return save_workbook(self._sheets(), path)

    def _sheets(self) -> dict[str, pd.DataFrame]:
        page = self._page()
        return {"Results": self._exported(), **page.tables(), **sheets_of(page)}

    def _exported(self) -> pd.DataFrame:
        return with_filters(self._export_table(), self.data.filters)

    @abstractmethod
    def _export_table(self) -> pd.DataFrame:
        """The rows of `to_csv`."""

    @abstractmethod
    def _page(self) -> Page:
        """What the report shows."""
