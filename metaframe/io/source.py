"""Take a file's bytes, unpack them within the limit, and bring text to UTF-8."""

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import os
import re
import zlib
from typing import Any

from metaframe._support import limits
from metaframe.errors import DataError, OptionError
from metaframe.io.inputs import note_input

_COMPRESSIONS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip,
    rb"BZh\d1AY&SY": bz2,
    rb"\xfd7zXZ\x00": lzma,
}


def content_of(source: Any) -> bytes | str:
    """All that is at a path, or in an open file."""
    if isinstance(source, str | os.PathLike):
        note_input(source)
        with open(os.path.expanduser(source), "rb") as file:
            check_size(size := os.fstat(file.fileno()).st_size)
            return file.read() if size and file.seekable() else content_of(file)
    if isinstance(getattr(source, "name", None), str):
        note_input(source.name)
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


# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "a Microsoft Office file",
    b"\x1f\x8b": "compressed",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"{\\rtf": "a word processor's document",
    b"%PDF": "a PDF",
}
_ASK = "Save it as UTF-8, or name its encoding, as in encoding='cp1251' (--encoding cp1251)."
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_ASCII_TO_SPACE = bytes.maketrans(bytes(range(128)), b" " * 128)


def as_utf8(content: bytes | str, encoding: str | None) -> bytes:
    """The text of a file in UTF-8, with no byte-order mark."""
    data = content.encode() if isinstance(content, str) else _transcoded(content, encoding)
    if b"\0" in data:
        raise DataError("it holds NUL bytes, so it is not plain text. Save it as CSV or xlsx.")
    # Programs for DOS end a file with Ctrl-Z.
    return data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")


def _transcoded(content: bytes, encoding: str | None) -> bytes:
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise DataError(f"it is {kind}. Save the table as plain CSV or xlsx.")
    encoding = encoding or _wide_encoding(content)
    if not encoding:
        return content if content.isascii() or _is_utf8(content) else _western(content).encode()
    try:
        return content.decode(encoding).encode()
    except (LookupError, TypeError):
        raise OptionError(
            f"encoding={encoding!r} is not known. Use a name such as 'utf-8' or 'cp1251'."
        ) from None
    except UnicodeError as error:
        raise DataError(f"it is not valid {encoding}. {_ASK}") from error


def _is_utf8(content: bytes) -> bool:
    decoder, view = codecs.getincrementaldecoder("utf-8")(), memoryview(content)
    try:
        for start in range(0, len(content), 1 << 16):
            decoder.decode(view[start : start + (1 << 16)])
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each digit and separator.
    even, odd = content[0:2000:2], content[1:2000:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 10 * letters.count(0) < len(letters):
            return encoding
    return None


def _western(content: bytes) -> str:
    """Windows-1252, or UTF-8 into which a few of its letters were pasted."""
    runs = set(content.translate(_ASCII_TO_SPACE).split())
    strays = [run for run in runs if not _is_utf8(run)]
    # Western words have an accent here and there; other alphabets make long runs of high bytes.
    if not any(len(run) > 3 and len(set(run)) > 2 for run in strays):
        with contextlib.suppress(UnicodeError):
            if 2 * len(strays) > len(runs):
                return content.decode("cp1252")
            text = content.decode("utf-8", "surrogateescape")
            return _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252"), text)
    raise DataError(f"its text is neither Unicode nor Windows-1252. {_ASK}")
