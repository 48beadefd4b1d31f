"""Results as CSV and JSON, and the text that a report or an export returns."""

import json
import math
import os
import re
from typing import Any

import pandas as pd

from metaframe.io.writing import write_file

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
        write_file(path, text.encode(encoding, errors="replace"))
        document.description = f"{kind} written to {os.fspath(path)!r}"
    return document


# A spreadsheet runs a cell that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def to_csv(table: pd.DataFrame, path: str | os.PathLike[str] | None = None) -> str:
    """The results as CSV at full precision, written to `path` if given."""
    rows = [table.columns.tolist(), *table.to_dict("split")["data"]]
    text = "".join(",".join(map(_csv_cell, row)) + "\n" for row in rows)
    # Without a byte-order mark, Excel reads UTF-8 as the local code page.
    encoding = "utf-8" if text.isascii() else "utf-8-sig"
    return text if path is None else save(text, "CSV", path, encoding)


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
