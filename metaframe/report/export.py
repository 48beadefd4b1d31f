"""Results as CSV and JSON, and the text that a report or an export returns."""

import json
import math
import os
import re
from typing import Any

import pandas as pd

from metaframe.errors import OptionError
from metaframe.io.writing import write_file
from metaframe.report.replacing import refuse_other_table

Path = str | os.PathLike[str] | None


class Document(str):
    """Text that a prompt or a notebook shows as one line. ``print`` gives all of it."""

    description = "text"

    def __repr__(self) -> str:
        return f"<{self.description}>"


def save(text: str, kind: str, path: Path, encoding: str = "utf-8") -> Document:
    """Write `text` to `path`, if one is given."""
    document = Document(text)
    document.description = f"{kind} of {len(text):,} characters; give a path to save it"
    if path is not None:
        check_ending(path, kind)
        write_file(path, text.encode(encoding, errors="replace"))
        document.description = f"{kind} written to {os.fspath(path)!r}"
    return document


def save_bytes(content: bytes, kind: str, path: Any) -> Document:
    """Write a file that is no text, and return a line that says so."""
    write_file(path, content)
    document = Document(f"{kind} written to {os.fspath(path)!r}")
    document.description = str(document)
    return document


# The endings that promise a format, and the kind of file that has each; empty if we write none.
_PROMISES = {
    **dict.fromkeys((".pdf", ".doc", ".odt", ".rtf", ".xls", ".xlsm", ".ods", ".pptx"), ""),
    **dict.fromkeys((".png", ".svg", ".jpg", ".tex", ".md", ".tsv", ".parquet", ".zip", ".gz"), ""),
    **dict.fromkeys((".rds", ".dta", ".sav", ".xml"), ""),
    **{".html": "HTML report", ".htm": "HTML report", ".docx": "Word report"},
    **{".xlsx": "Excel workbook", ".csv": "CSV", ".json": "JSON"},
}


def ending_of(path: Any) -> str:
    """A path's extension in lower case; empty for anything else."""
    return os.path.splitext(path)[1].lower() if isinstance(path, str | os.PathLike) else ""


def check_ending(path: Any, kind: str) -> None:
    """Refuse a name that promises another format than the file would have."""
    if _PROMISES.get(ending := ending_of(path), kind) != kind:
        raise OptionError(
            f"'{os.fspath(path)}' would not be what its ending {ending} says. Use report() for "
            ".html or .docx, to_excel() for .xlsx, to_csv() for .csv, or to_json() for .json. For "
            "a PDF, save the Word report as one."
        )


# A spreadsheet runs a cell that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def to_csv(table: pd.DataFrame, path: str | os.PathLike[str] | None = None) -> str:
    """The results as CSV at full precision, written to `path` if given."""
    rows = [table.columns.tolist(), *table.to_dict("split")["data"]]
    text = "".join(",".join(map(_csv_cell, row)) + "\n" for row in rows)
    # Without a byte-order mark, Excel reads UTF-8 as the local code page.
    encoding = "utf-8" if text.isascii() else "utf-8-sig"
    if path is None:
        return text
    check_ending(path, "CSV")
    refuse_other_table(path, [str(name) for name in table.columns])
    return save(text, "CSV", path, encoding)


def to_json(table: pd.DataFrame, path: str | os.PathLike[str] | None = None) -> str:
    """The results as a list of records in strict JSON, written to `path` if given."""
    records = [
        {key: _json_value(value) for key, value in row.items()} for row in table.to_dict("records")
    ]
    text = json.dumps(records, indent=2, allow_nan=False) + "\n"
    return text if path is None else save(text, "JSON", path)


def _csv_cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, int | float):
        return repr(value).replace("inf", "Inf")
    text = str(value)
    if text.lstrip().startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(text):
        text = "'" + text
    # Some spreadsheets also split at semicolons and tabs, which could start a formula.
    if any(char in text for char in ',;"\t\r\n'):
        return '"' + text.replace('"', '""') + '"'
    return text


def _json_value(value: Any) -> Any:
    if pd.isna(value):
        return None
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return value if isinstance(value, int | float) else str(value)
