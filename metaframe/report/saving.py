"""Save a report or a workbook under a name that says what it is."""

from collections.abc import Callable, Mapping

import pandas as pd

from metaframe.errors import OptionError
from metaframe.report.excel import as_excel
from metaframe.report.export import Path, check_ending, ending_of, save, save_bytes
from metaframe.report.paper import Paper, as_html
from metaframe.report.replacing import refuse_other_workbook
from metaframe.report.word import as_word


def save_report(
    paper: Callable[[], Paper], path: Path, html: Callable[[], str] | None = None
) -> str:
    """Word for a path that ends in .docx, and otherwise HTML. `html` replaces the usual page."""
    if ending_of(path) == ".docx":
        return save_bytes(as_word(paper()), "Word report", path)
    check_ending(path, "HTML report")
    return save(as_html(paper()) if html is None else html(), "HTML report", path)


def save_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> str:
    """Write the tables as the sheets of one workbook."""
    if path is None:
        raise OptionError("A workbook needs a file. Give a path, as in to_excel('results.xlsx').")
    check_ending(path, "Excel workbook")
    refuse_other_workbook(path)
    return save_bytes(as_excel(tables), "Excel workbook", path)
