"""The ways to save a result, shared by fits, comparisons and subgroups."""

import os
from typing import Any

Path = str | os.PathLike[str] | None


class Exportable:
    """Each method returns text, and also writes it to `path` if one is given."""

    def report(self: Any, path: Path = None) -> str:
        """One self-contained HTML page: data, results, plots, warnings and a methods paragraph."""
        from metaframe.report.page import report

        return report(self, path)

    def to_csv(self: Any, path: Path = None) -> str:
        """The results as CSV.

        An overall effect is on the natural scale; with moderators, the rows are those of ``tidy``.
        """
        from metaframe.report.export import to_csv

        return to_csv(self, path)

    def to_json(self: Any, path: Path = None) -> str:
        """The rows of `to_csv` as JSON."""
        from metaframe.report.export import to_json

        return to_json(self, path)
