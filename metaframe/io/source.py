"""Take a file's bytes, and unpack them, without ever holding more than the limit."""

import bz2
import gzip
import io
import lzma
import os
import re
import zlib
from typing import Any

from metaframe._support import limits
from metaframe.errors import DataError

_COMPRESSIONS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip,
    rb"BZh\d1AY&SY": bz2,
    rb"\xfd7zXZ\x00": lzma,
}


def content_of(source: Any) -> bytes | str:
    """All that is at a path, or in an open file."""
    if isinstance(source, str | os.PathLike):
        with open(os.path.expanduser(source), "rb") as file:
            check_size(size := os.fstat(file.fileno()).st_size)
            return file.read() if size and file.seekable() else content_of(file)
    # A pipe has no size to ask for, and may never end.
    pieces, size = [], 0
    while piece := source.read(1 << 20):
        pieces.append(piece)
        size += len(piece)
        check_size(size)
    return pieces[0][:0].join(pieces) if pieces else b""


def decompressed(content: bytes) -> bytes:
    """What gzip, bzip2 or xz packed; any other content as it is."""
    for start, library in _COMPRESSIONS.items():
        if re.match(start, content):
            try:
                with library.open(io.BytesIO(content)) as file:
                    return bytes(content_of(file))  # type: ignore[arg-type]
            except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
                raise DataError(
                    "it is compressed, and cut off or damaged. Copy it again."
                ) from error
    return content


def check_size(size: int) -> None:
    """Refuse a file, or what it unpacks to, that has more bytes than the limit."""
    if size > limits.MAX_FILE_BYTES:
        raise DataError(
            f"it is larger than the limit of {limits.MAX_FILE_BYTES / 1e6:,g} MB, as it stands or "
            "unpacked. Save only the rows and columns that the analysis needs."
        )
