"""The ways to save a result, shared by fits, comparisons and subgroups."""

import os
from abc import ABC, abstractmethod

import pandas as pd

from metaframe.report.export import to_csv, to_json
from metaframe.report.page import Page, report

Path = str | os.PathLike[str] | None


class Exportable(ABC):
    """Each method returns text, and also writes it to `path` if one is given."""

    def report(self, path: Path = None) -> str:
        """One self-contained HTML page: data, results, plots, warnings and a methods paragraph."""
        return report(self._page(), path)

    def to_csv(self, path: Path = None) -> str:
        """The results as CSV.

        An overall effect is on the natural scale; with moderators, the rows are those of ``tidy``.
        """
        return to_csv(self._export_table(), path)

    def to_json(self, path: Path = None) -> str:
        """The rows of `to_csv` as JSON."""
        return to_json(self._export_table(), path)

    @abstractmethod
    def _export_table(self) -> pd.DataFrame:
        """The rows of `to_csv`."""

    @abstractmethod
    def _page(self) -> Page:
        """What the report shows."""
