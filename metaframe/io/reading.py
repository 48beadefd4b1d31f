"""The front door of the reader: check the options, take the bytes, and pick the format."""

import os
from typing import IO, Any

import pandas as pd

from metaframe._support import limits
from metaframe._support.options import check_choice, check_whole
from metaframe.data.provenance import WARNINGS_KEY
from metaframe.errors import ArgumentTypeError, DataError, OptionError, warn
from metaframe.io.decoding import as_utf8
from metaframe.io.delimited import read_delimited
from metaframe.io.table import Settings
from metaframe.io.workbook import read_workbook


def read_table(
    path: str | os.PathLike[str] | IO[Any],
    *,
    sheet: str | int | None = None,
    study: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
) -> pd.DataFrame:
    r"""Read a CSV, TSV or xlsx file, however it was saved.

    The encoding, separator, decimal mark and header row are found from the file. Where it could
    be read in two ways, the error names the option that settles it.

    Parameters
    ----------
    path : path or open file
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 1. The default is the first with a table.
    study : str, optional
        The column of study labels, which are kept as typed. The default is one called study.
    separator : str, optional
        The character between cells.
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    encoding : str, optional
        For text that is not Unicode or Windows-1252, such as ``"cp1251"``.
    header_row : int, optional
        The line or row of the column names, from 1.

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
    if header_row is not None:
        check_whole("header_row", header_row, 1, limits.MAX_ROWS)
    if separator is not None and not _can_separate(separator):
        raise OptionError(f"separator={separator!r} must be one character, such as ',' or ';'.")
    settings = Settings(str(study or "study"), separator, decimal, header_row)
    is_path = isinstance(path, str | os.PathLike)
    if not is_path and not hasattr(path, "read"):
        raise ArgumentTypeError(f"Give a file's path, or an open file; got {type(path).__name__}.")
    name = f"'{path}'" if is_path else "the input"
    try:
        frame, warnings = _parse(_content(path), settings, sheet, encoding)
    except (DataError, OSError, UnicodeError) as error:
        reason = f"{error.strerror}." if isinstance(error, OSError) and error.strerror else error
        raise DataError(f"Cannot read {name}: {reason}") from error
    if warnings:
        frame.attrs[WARNINGS_KEY] = tuple(warnings)
    warn(warnings)
    return frame


def _can_separate(text: Any) -> bool:
    return isinstance(text, str) and len(text) == 1 and not text.isalnum() and text not in '"\r\n\0'


def _content(source: Any) -> bytes | str:
    if isinstance(source, str | os.PathLike):
        with open(os.path.expanduser(source), "rb") as file:
            _check_size(size := os.fstat(file.fileno()).st_size)
            return file.read() if size and file.seekable() else _content(file)
    # A pipe has no size to ask for, and may never end.
    pieces, size = [], 0
    while piece := source.read(1 << 20):
        pieces.append(piece)
        size += len(piece)
        _check_size(size)
    return pieces[0][:0].join(pieces) if pieces else b""


def _check_size(size: int) -> None:
    if size > limits.MAX_FILE_BYTES:
        raise DataError(
            f"it is larger than the limit of {limits.MAX_FILE_BYTES / 1e6:,g} MB. "
            "Save only the rows and columns that the analysis needs."
        )


def _parse(
    content: bytes | str, settings: Settings, sheet: str | int | None, encoding: str | None
) -> tuple[pd.DataFrame, list[str]]:
    if isinstance(content, bytes) and content.startswith(b"PK\x03\x04"):
        return read_workbook(content, sheet, settings)
    if sheet is not None:
        raise OptionError(f"sheet={sheet!r} is for xlsx workbooks, and this is not one.")
    return read_delimited(as_utf8(content, encoding), settings)
