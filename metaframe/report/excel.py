"""Tables as one Excel workbook, with numbers as numbers and text as text."""

import io
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

_NOT_XML = re.compile("[\ud800-\udfff\ufffe\uffff]")
_WIDEST, _LONGEST_CELL = 70, 32_767
_TOP = {"valign": "top"}


def as_excel(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """The content of an .xlsx file, with a sheet for each table that has rows."""
    import xlsxwriter

    content = io.BytesIO()
    # Otherwise each sheet would pass through a temporary file.
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        styles = {
            "heading": book.add_format(_TOP | {"bold": True}),
            "plain": book.add_format(_TOP),
            "long": book.add_format(_TOP | {"text_wrap": True}),
            "decimal": book.add_format(_TOP | {"num_format": "0.0000"}),
            "tiny": book.add_format(_TOP | {"num_format": "0.00E+00"}),
        }
        for position, (name, table) in enumerate(tables.items()):
            if position == 0 or not table.empty:
                title = _value(re.sub(r"[\\/*?:\[\]'\x00-\x1f]", " ", name)[:31])
                _fill(book.add_worksheet(title), table, styles)
    return content.getvalue()


def _fill(sheet: Any, table: pd.DataFrame, styles: Mapping[str, Any]) -> None:
    sheet.freeze_panes(1, 0)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    header = [_value(str(name)) for name in table.columns]
    rows = [header, *([*map(_value, row)] for row in table.to_dict("split")["data"])]
    for column, cells in enumerate(zip(*rows[:200], strict=True)):
        longest = max(len(cell) if isinstance(cell, str) else 9 for cell in cells)
        sheet.set_column(column, column, min(longest + 3, _WIDEST))
    for number, row in enumerate(rows):
        # LibreOffice does not fit a row's height to wrapped text when it opens the file.
        longest = max((len(value) for value in row if isinstance(value, str)), default=0)
        if longest > _WIDEST - 3:
            sheet.set_row(number, min(15 * (1 + longest // int(0.85 * _WIDEST)), 409))
        for column, value in enumerate(row):
            style = styles[_style_of(value) if number else "heading"]
            # `write` would make a formula of a label that starts with =.
            write = sheet.write_string if isinstance(value, str) else sheet.write
            write(number, column, value, style)


def _style_of(value: Any) -> str:
    if isinstance(value, str) and len(value) > _WIDEST - 3:
        return "long"
    if isinstance(value, float) and not value.is_integer():
        return "decimal" if abs(value) >= 5e-4 else "tiny"
    return "plain"


def _value(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if np.ndim(value) == 0 and pd.isna(value):
        return None
    if isinstance(value, float) and math.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    if isinstance(value, int | float):
        return value
    return _NOT_XML.sub("\ufffd", str(value))[:_LONGEST_CELL]
