"""Results as CSV and JSON."""

import json
import math
import os
from typing import Any

import pandas as pd

from metaframe.io.writing import write_file

# A spreadsheet runs a cell that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@")


def to_csv(table: pd.DataFrame, path: str | os.PathLike[str] | None = None) -> str:
    """The results as CSV at full precision, written to `path` if given."""
    rows = [table.columns.tolist(), *table.to_dict("split")["data"]]
    text = "".join(",".join(map(_csv_cell, row)) + "\n" for row in rows)
    if path is not None:
        # Without a byte-order mark, Excel reads UTF-8 as the local code page.
        write_file(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))
    return text


def to_json(table: pd.DataFrame, path: str | os.PathLike[str] | None = None) -> str:
    """The results as a list of records in strict JSON, written to `path` if given."""
    records = [
        {key: _json_value(value) for key, value in row.items()} for row in table.to_dict("records")
    ]
    text = json.dumps(records, indent=2, allow_nan=False) + "\n"
    if path is not None:
        write_file(path, text.encode())
    return text


def _csv_cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, int | float):
        return repr(value).replace("inf", "Inf")
    text = str(value)
    if text.lstrip().startswith(_FORMULA_STARTS):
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
