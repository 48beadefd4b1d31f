"""Tables as one Excel workbook, with numbers as numbers and text as text."""

import io
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

# XML has no place for these, so each is written as Excel's own escape.
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_WIDEST, _LONGEST_CELL = 70, 32_767


def as_excel(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """The content of an .xlsx file, with a sheet for each table that has rows."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    book.properties.creator = None
    bold, wrapped, top = (
        Font(bold=True),
        Alignment(vertical="top", wrap_text=True),
        Alignment(vertical="top"),
    )
    for position, (name, table) in enumerate(tables.items()):
        if table.empty and position:
            continue
        sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]']", " ", name)[:31])
        sheet.freeze_panes = "A2"
        sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
        rows = [
            [*map(str, table.columns)],
            *([*map(_value, r)] for r in table.to_dict("split")["data"]),
        ]
        for i, cells in enumerate(zip(*rows[:200], strict=True), 1):
            longest = max(len(cell) if isinstance(cell, str) else 9 for cell in cells)
            sheet.column_dimensions[get_column_letter(i)].width = min(longest + 3, _WIDEST)
        for number, row in enumerate(rows):
            line = []
            # LibreOffice does not fit a row's height to wrapped text when it opens the file.
            longest = max((len(value) for value in row if isinstance(value, str)), default=0)
            if longest > _WIDEST - 3:
                lines = 1 + longest // int(0.85 * _WIDEST)
                sheet.row_dimensions[number + 1].height = min(15 * lines, 409)
            for value in row:
                is_text = isinstance(value, str)
                cell = WriteOnlyCell(sheet, _escaped(value) if is_text else value)
                if is_text:
                    # Otherwise a label that starts with = would be a formula.
                    cell.data_type = "s"
                elif isinstance(value, float) and not value.is_integer():
                    cell.number_format = "0.0000" if abs(value) >= 5e-4 else "0.00E+00"
                cell.alignment = wrapped if is_text and len(value) > _WIDEST - 3 else top
                if number == 0:
                    cell.font = bold
                line.append(cell)
            sheet.append(line)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _value(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if np.ndim(value) == 0 and pd.isna(value):
        return None
    if isinstance(value, float) and math.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    return value if isinstance(value, int | float) else str(value)


def _escaped(text: str) -> str:
    return _NOT_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", text)[:_LONGEST_CELL]
