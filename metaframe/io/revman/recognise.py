"""Tell which of RevMan's formats a file has, from its content, and read it."""

import codecs

from metaframe.errors import DataError
from metaframe.io.decoding import as_utf8
from metaframe.io.revman import archive, export5, package
from metaframe.io.revman.records import ReviewFile, check_bytes
from metaframe.io.revman.rm5 import read_rm5
from metaframe.io.revman.tables import find_header
from metaframe.io.source import decompressed

_ZIP, _PEEK = b"PK\x03\x04", 1 << 16


def review_kind(content: bytes | str) -> str | None:
    """``"rm5"``, ``"package"``, ``"csv"`` for RevMan 5's export, ``"rows"``, or else None."""
    if isinstance(content, bytes) and content.startswith(_ZIP):
        # A workbook is a zip too, and can be long to walk through.
        if b"[Content_Types].xml" in content[:_PEEK] or content[30:38] == b"mimetype":
            return None
        try:
            return "package" if archive.review_files(content) else None
        except DataError:
            return None
    head = _head(content)
    if head.lstrip().startswith(b"<"):
        return "rm5" if b"<COCHRANE_REVIEW" in head else None
    if find_header(head, export5.COLUMNS):
        return "csv"
    return "rows" if find_header(head, package.ROW_COLUMNS) else None


def read_content(content: bytes | str, encoding: str | None = None) -> ReviewFile:
    """The review in a file of any of the formats."""
    content = decompressed(content) if isinstance(content, bytes) else content
    if isinstance(content, bytes) and content.startswith(_ZIP):
        files = archive.review_files(content)
        if package.ROWS in files:
            return package.read_package(files, encoding)
        if archive.RM5 in files:
            return read_rm5(files[archive.RM5], encoding)
        raise NotAReviewError(f"it is a zip or workbook with no {package.ROWS}.csv or .rm5 in it.")
    check_bytes(len(content))
    if not content.strip():
        raise DataError("it is empty.")
    if _head(content).lstrip().startswith(b"<"):
        return read_rm5(content, encoding)
    kind = review_kind(content)
    if kind is None:
        raise NotAReviewError(
            "it is not a RevMan review: an .rm5 file, RevMan 5's CSV export, a data package or "
            "its data-rows table."
        )
    text = as_utf8(content, encoding)
    return export5.read_export(text) if kind == "csv" else package.read_rows(text)


class NotAReviewError(DataError):
    """The file is of some other kind, perhaps a plain table."""


def _head(content: bytes | str) -> bytes:
    """The ASCII characters at the start, in whichever encoding they are."""
    head = content[:_PEEK]
    head = head.encode(errors="replace") if isinstance(head, str) else head
    return head.replace(b"\0", b"").lstrip(codecs.BOM_UTF8 + codecs.BOM_UTF16_LE)
