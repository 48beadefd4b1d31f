"""The ways to save a result, shared by fits, comparisons and subgroups."""

from abc import ABC, abstractmethod
from typing import Any

import pandas as pd

from metaframe.data.filters import with_filters
from metaframe.report.export import Path, to_csv, to_json
from metaframe.report.page import Page, report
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
    ) -> str:
        """One self-contained HTML page: the result, warnings, plots, data and a methods paragraph.

        Parameters
        ----------
        path : str or path, optional
            Where to write the page.
        outcome : str, optional
            The outcome's name, as it would stand within a sentence.
        arms : tuple of str, optional
            The names of the treated and the control arm.
        favours : tuple of str, optional
            The texts left and right of no effect, under the forest plot.

        Returns
        -------
        str
            The page. A prompt or a notebook shows it as one line.
        """
        subject = Subject(outcome, arms, favours)
        return report(self._page(), path, subject)

    def to_csv(self, path: Path = None) -> str:
        """The results as CSV.

        An overall effect is on the natural scale; with moderators, the rows are those of ``tidy``.
        """
        return to_csv(self._exported(), path)

    def to_json(self, path: Path = None) -> str:
        """The rows of `to_csv` as JSON."""
        return to_json(self._exported(), path)

    def _exported(self) -> pd.DataFrame:
        return with_filters(self._export_table(), self.data.filters)

    @abstractmethod
    def _export_table(self) -> pd.DataFrame:
        """The rows of `to_csv`."""

    @abstractmethod
    def _page(self) -> Page:
        """What the report shows."""
