"""The front door of the reader: check the options, take the bytes, and hand them on."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import pandas as pd

from metaframe._support import limits
from metaframe._support.options import check_choice, check_whole
from metaframe.data.provenance import WARNINGS_KEY
from metaframe.errors import ArgumentTypeError, DataError, OptionError, warn
from metaframe.io import cells
from metaframe.io.formats import read_content
from metaframe.io.source import content_of
from metaframe.io.table import Settings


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
