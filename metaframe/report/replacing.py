"""Tell a file of data from an earlier file of results, so that an export replaces only the latter.

The data may have been read by another library, so the file's content has to say which it is.
"""

import os
import re
import zipfile

from metaframe.io.inputs import is_input
from metaframe.io.writing import WriteError

# Nearly every table of results has one of these columns, and a sheet of studies seldom does.
_OF_RESULTS = {"estimand", "statistic", "tau2", "nnt", "leverage", "p_score", "information_size"}
_FIRST_BYTES = 1 << 16
_MOST_BYTES = 1 << 20


def refuse_other_workbook(path: str | os.PathLike[str]) -> None:
    """Refuse to replace a workbook, unless it has the sheets that ours have."""
    if not _is_unknown_file(path):
        return
    try:
        with (
            zipfile.ZipFile(os.path.expanduser(path)) as book,
            book.open("xl/workbook.xml") as part,
        ):
            listed = part.read(_MOST_BYTES).decode(errors="replace")
    except (OSError, KeyError, zipfile.BadZipFile):
        return
    sheets = re.findall(r'<(?:\w+:)?sheet\b[^>]*\bname="([^"]*)"', listed)
    if "Notes" not in sheets or sheets[0] not in ("Results", "Summary of findings"):
        raise _refusal(path)


def refuse_other_table(path: str | os.PathLike[str], columns: list[str]) -> None:
    """Refuse to replace a table in text, unless it has these columns or those of other results."""
    if not _is_unknown_file(path):
        return
    try:
        with open(os.path.expanduser(path), "rb") as file:
            lines = file.read(_FIRST_BYTES).decode("utf-8-sig", errors="replace").splitlines()
    except OSError:
        return
    rows = [re.split("[,;\t]", line.replace('"', "")) for line in lines]
    is_table = sum(len(row) > 1 for row in rows) > 1
    if is_table and ",".join(rows[0]) != ",".join(columns) and not _OF_RESULTS & set(rows[0]):
        raise _refusal(path)


def _is_unknown_file(path: object) -> bool:
    """One that we read ourselves is refused when it is written, with that for the reason."""
    if not isinstance(path, str | os.PathLike):
        return False
    return os.path.isfile(os.path.expanduser(path)) and not is_input(path)


def _refusal(path: str | os.PathLike[str]) -> WriteError:
    return WriteError(
        f"Cannot write '{os.fspath(path)}': it is there already, and may hold your data. Give "
        "another name, or delete that file first."
    )
