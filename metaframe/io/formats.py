"""Tell a file's format from its content, and give it to its reader."""

import re
from pathlib import Path

import pandas as pd

from metaframe.errors import DataError, OptionError
from metaframe.io import statistical
from metaframe.io.decoding import as_utf8
from metaframe.io.delimited import read_delimited
from metaframe.io.ods import ods_sheets
from metaframe.io.r_data import read_r
from metaframe.io.revman.recognise import review_kind
from metaframe.io.sheets import damage_explained, read_sheet
from metaframe.io.source import decompressed
from metaframe.io.table import Settings
from metaframe.io.xls import xls_sheets
from metaframe.io.xlsx import xlsx_sheets

_ODS, _XLSX, _XLS = "an OpenDocument spreadsheet", "an xlsx workbook", "an .xls workbook"
_STATA, _SPSS, _SAS = "a Stata file", "an SPSS file", "a SAS file"
_R, _PARQUET = "an R file", "a Parquet file"
# How each format starts. The first that fits decides.
_STARTS = {
    _ODS: rb"PK\x03\x04.{26}mimetype",
    _XLSX: rb"PK\x03\x04",
    _XLS: rb"\xd0\xcf\x11\xe0",
    _STATA: rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00",
    _SPSS: rb"\$FL[23]",
    _SAS: rb"\x00{12}\xc2\xea\x81[\x60\x63]|HEADER RECORD\*{7}LIB",
    _R: rb"RD[XAB][23]\r?\n|X\n\x00\x00\x00|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n",
    _PARQUET: rb"PAR1[\x00-\x08\x15-\x19]",
}
_WORKBOOKS = {_ODS: ods_sheets, _XLSX: xlsx_sheets, _XLS: xls_sheets}
_USE_READ_REVIEW = "Open it with read_review(path), or give it to the command with no formula."
_REVIEW_TABLES = {
    "csv": "This is RevMan 5's export of a review, which has headings and totals among its "
    "studies. A model of it would count each total as a trial.",
    "rows": "This is the rows table of a RevMan review, which holds all its analyses. A model of "
    "it would pool them, and count some studies twice.",
}


def read_content(
    content: bytes | str,
    settings: Settings,
    sheet: str | int | None,
    encoding: str | None,
    path: Path | None,
) -> tuple[pd.DataFrame, list[str]]:
    """The table in a file's content, and the warnings that it deserves."""
    kind = None
    if isinstance(content, bytes):
        content = decompressed(content)
        kind = next(
            (k for k, start in _STARTS.items() if re.match(start, content, re.DOTALL)), None
        )
    if kind == _XLSX and b"META-INF/manifest.xml" in content[-(1 << 16) :]:  # type: ignore[operator]
        kind = _ODS
    review = review_kind(content) if kind in (None, _XLSX) else None
    if review is not None and review not in _REVIEW_TABLES:
        raise DataError(f"it is a RevMan review, not one table. {_USE_READ_REVIEW}")
    if sheet is not None and kind not in (*_WORKBOOKS, _R):
        raise OptionError(f"sheet={sheet!r} is for workbooks and R files, and this is neither.")
    if kind is None or isinstance(content, str):
        frame, warnings = read_delimited(_as_text(content, encoding), settings)
        doubts = [f"{_REVIEW_TABLES[review]} {_USE_READ_REVIEW}"] if review else []
        return frame, doubts + warnings
    with damage_explained(kind):
        if kind in _WORKBOOKS:
            return read_sheet(_WORKBOOKS[kind](content), sheet, settings)
        _refuse_text_options(kind, settings)
        if kind == _R:
            return read_r(content, sheet, encoding)
        if kind == _SPSS:
            return statistical.read_spss(content, encoding)
        if kind == _SAS:
            return statistical.read_sas(content, encoding, path)
        return (statistical.read_stata if kind == _STATA else statistical.read_parquet)(content)


def _as_text(content: bytes | str, encoding: str | None) -> bytes:
    text = as_utf8(content, encoding)
    # Some programs give the name .xls to a web page, or to XML.
    if re.match(rb"\s*<(\?xml|!doctype|html|table)\b", text, re.IGNORECASE):
        raise DataError("it is HTML or XML. Open it in a spreadsheet, and save it as CSV or xlsx.")
    return text


def _refuse_text_options(kind: str, settings: Settings) -> None:
    for option in ("separator", "decimal", "header_row", "missing_words"):
        if getattr(settings, option) is not None:
            raise OptionError(
                f"{option}= is for text and workbooks. This is {kind}, which says for itself what "
                "its columns hold: leave the option out."
            )
