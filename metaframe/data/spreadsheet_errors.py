"""What a spreadsheet leaves in a cell that it could not work out."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from metaframe._support.wording import listing, name_studies
from metaframe.errors import DataError

# Excel translates its error values, but keeps their shape: #REF!, #BEZUG!, #¡DIV/0!, #NAME?.
_ERROR = re.compile(r"#[¡¿]?[^\W\d]{3,12}(/0)?[!?]|#N/[ADB]|#NV|#{3,}|Err:\d{3}")
# A cell's address or a function must follow, since =65 can be a group.
_FORMULA = re.compile(r"\{?=(.*\b[A-Z]{1,3}\$?\d+\b|.*\w[(\[])")
_ESCAPE = re.compile(r"_x(00[01][0-9A-Fa-f])_")


def without_escapes(text: str) -> str:
    """Text with Excel's spelling of control characters, such as ``_x000D_``, decoded."""
    return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text) if "_x" in text else text


def debris_advice(text: Any) -> str:
    """What to do about a cell that is an error value or a formula; nothing for any other."""
    if not isinstance(text, str):
        return ""
    if _ERROR.fullmatch(text.strip()):
        return "That is a spreadsheet's error value. Mend the cell, or empty it."
    if _FORMULA.match(text.strip()[:500]):
        return (
            "That is a formula with no calculated value: the workbook was written by a program, "
            "or is marked for calculation on load. Open it in a spreadsheet, recalculate and save."
        )
    return ""


def refuse_spreadsheet_errors(values: Any, header: str, labels: Sequence[str]) -> None:
    """Refuse error values and formulas, which would be taken for groups. One label for each row."""
    if getattr(values.dtype, "kind", "O") != "O":
        return
    try:
        distinct = pd.unique(values)
    except TypeError:
        return
    if found := [text for text in distinct if debris_advice(text)]:
        rows = np.flatnonzero(pd.Series(values).isin(found)).tolist()
        raise DataError(
            f"Column '{header}' has {listing(map(repr, found), most=5)} for "
            f"{name_studies(labels[row] for row in rows)}. {debris_advice(found[0])}"
        )
