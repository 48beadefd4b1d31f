"""The front door of the reader: tell a file's format from its content, and read it."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import pandas as pd

from metaframe._support import limits
from metaframe._support.options import check_choice, check_whole
from metaframe.data.frame import WARNINGS_KEY, record_encoding
from metaframe.errors import ArgumentTypeError, DataError, OptionError, warn
from metaframe.io import cells, statistical
from metaframe.io.delimited import read_delimited
from metaframe.io.r_data import read_r
from metaframe.io.revman.recognise import review_kind
from metaframe.io.sheets import damage_explained, read_sheet
from metaframe.io.source import Text, content_of, decoded, decompressed
from metaframe.io.table import Settings, check_shape
from metaframe.io.workbooks import ods_sheets, xls_sheets, xlsx_sheets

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
        text = _as_text(content, encoding)
        frame, warnings = read_delimited(text.text, settings)
        record_encoding(frame, text.note)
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


def _as_text(content: bytes | str, encoding: str | None) -> Text:
    if isinstance(content, bytes):
        check_shape(content.count(b"\n") - 1, 1)
    text = decoded(content, encoding)
    # Some programs give the name .xls to a web page, or to XML.
    if re.match(r"\s*<(\?xml|!doctype|html|table)\b", text.text, re.IGNORECASE):
        raise DataError("it is HTML or XML. Open it in a spreadsheet, and save it as CSV or xlsx.")
    return text


def _refuse_text_options(kind: str, settings: Settings) -> None:
    for option in ("separator", "decimal", "header_row", "missing_words"):
        if getattr(settings, option) is not None:
            raise OptionError(
                f"{option}= is for text and workbooks. This is {kind}, which says for itself what "
                "its columns hold: leave the option out."
            )


def read_table(
    path: str | os.PathLike[str] | IO[Any],
    *,
    sheet: str | int | None = None,
    study: str | Sequence[str] | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_row: int | Sequence[int] | None = None,
    missing_words: Sequence[str] | None = None,
) -> pd.DataFrame:
    r"""Read a table from text, a spreadsheet or a statistics package's file, however it was saved.

    It takes CSV, TSV, xlsx, xls, ods and Stata files; and with the ``formats`` extra those of
    SPSS, SAS and R, and Parquet. The format, encoding, separator, decimal mark and header are
    found from the content. Where it could be read in two ways, the error names the option that
    settles it.

    Parameters
    ----------
    path : path or open file
    sheet : str or int, optional
        A workbook's sheet or an R file's data frame, by name or by position from 1. The default is
        the first table.
    study : str or list of str, optional
        The columns of study labels, which are kept as typed. The default is that of `MetaModel`.
    separator : str, optional
        The character between cells.
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    encoding : str, optional
        For text that is not Unicode or Windows-1252, such as ``"cp1251"``.
    header_row : int or pair of int, optional
        The line or row of the column names, from 1; or two, such as ``[1, 2]``.
    missing_words : list of str, optional
        The cells that mean missing, in place of NA, NR and the like. An empty cell always does,
        and so do the usual words in a column of numbers.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> import io
    >>> import metaframe as mf
    >>> mf.read_table(io.StringIO("study;y;n\n007;−0,5;16.913")).values.tolist()
    [['007', -0.5, 16913]]
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if separator is not None and not _can_separate(separator):
        raise OptionError(f"separator={separator!r} must be one character, such as ',' or ';'.")
    settings = Settings(
        study or None, separator, decimal, *_header_rows(header_row), _missing_words(missing_words)
    )
    is_path = isinstance(path, str | os.PathLike)
    if not is_path and not hasattr(path, "read"):
        raise ArgumentTypeError(f"Give a file's path, or an open file; got {type(path).__name__}.")
    name = f"'{path}'" if is_path else "the input"
    try:
        place = Path(os.path.expanduser(path)) if isinstance(path, str | os.PathLike) else None
        frame, warnings = read_content(content_of(path), settings, sheet, encoding, place)
    except (DataError, OSError, UnicodeError) as error:
        reason = f"{error.strerror}." if isinstance(error, OSError) and error.strerror else error
        raise DataError(f"Cannot read {name}: {reason}") from error
    if warnings:
        frame.attrs[WARNINGS_KEY] = tuple(warnings)
    warn(warnings)
    return frame


def _can_separate(text: Any) -> bool:
    return isinstance(text, str) and len(text) == 1 and not text.isalnum() and text not in '"\r\n\0'


def _header_rows(header_row: Any) -> tuple[int | None, int | None]:
    """The header's first row and its height."""
    if header_row is None:
        return None, None
    rows = list(header_row) if isinstance(header_row, list | tuple | range) else [header_row]
    for row in rows:
        check_whole("header_row", row, 1, limits.MAX_ROWS)
    if not rows or rows[1:] not in ([], [rows[0] + 1]):
        raise OptionError(f"header_row={header_row!r} must be one row, or two in turn, as [1, 2].")
    return rows[0], len(rows)


def _missing_words(words: Any) -> frozenset[str] | None:
    if words is None:
        return None
    listed = words if isinstance(words, list | tuple | set | frozenset) else [words]
    return frozenset(cells.trim(str(word)).lower() for word in listed)
