"""Take a file's bytes, unpack them within the limit, and decode its text."""

import bz2
import gzip
import io
import lzma
import os
import re
import zlib
from typing import Any, NamedTuple

import charset_normalizer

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


WESTERN = "cp1252"
_ENCODINGS = ["ascii", "utf_8", WESTERN]
_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
# The library's own ranking can prefer Windows-1252 for valid UTF-8, as with a minus sign.
_FIRST_CHOICES = {"utf_8": 0, WESTERN: 1}
# How unlike prose a text may be. A table is full of digits and signs.
_MOST_CHAOS = 2.0
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "a Microsoft Office file",
    b"\x1f\x8b": "compressed",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"{\\rtf": "a word processor's document",
    b"%PDF": "a PDF",
}
_ASK = "Save it as UTF-8, or name its encoding, as in encoding='cp1251' (--encoding cp1251)."
_LETTER = re.compile(r"[^\W\x00-\x7f]")
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
_CELL_END = r'[,;|"<>\t\r\n]'


class Text(NamedTuple):
    """A file's text, and the encoding that was found for it; None if the user named it."""

    text: str
    found: str | None = None

    @property
    def note(self) -> str:
        """For text that is not Unicode: how it was read, with a cell that shows the result."""
        if self.found != WESTERN:
            return ""
        # The header comes last, since a study's name is the easier to judge.
        below = self.text.find("\n") + 1
        letter = _LETTER.search(self.text, below) or _NOT_ASCII.search(self.text)
        if letter is None:
            return ""
        before = re.split(_CELL_END, self.text[max(letter.start() - 30, 0) : letter.start()])[-1]
        after = re.split(_CELL_END, self.text[letter.start() : letter.start() + 30])[0]
        return (
            f"read as Windows-1252, which gives '{(before + after).strip()}'; if that is garbled, "
            "name the file's encoding"
        )


def decoded(content: bytes | str, encoding: str | None) -> Text:
    """The text of a file, with no byte-order mark."""
    text, found = Text(content) if isinstance(content, str) else _from_bytes(content, encoding)
    if "\0" in text:
        raise DataError("it holds NUL bytes, so it is not plain text. Save it as CSV or xlsx.")
    # Programs for DOS end a file with Ctrl-Z.
    return Text(text.removeprefix("\ufeff").removesuffix("\x1a"), found)


def _from_bytes(content: bytes, encoding: str | None) -> Text:
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise DataError(f"it is {kind}. Save the table as plain CSV or xlsx.")
    if encoding:
        return Text(_in_encoding(content, encoding))
    # Almost any bytes pass for UTF-16, but a real table in it has NULs beside its separators.
    possible = _ENCODINGS + _WIDE_ENCODINGS if b"\0" in content else _ENCODINGS
    matches = charset_normalizer.from_bytes(
        content, cp_isolation=possible, threshold=_MOST_CHAOS, preemptive_behaviour=False
    )
    if not matches:
        raise DataError(f"its text is neither Unicode nor Windows-1252. {_ASK}")
    match = min(matches, key=lambda match: _FIRST_CHOICES.get(match.encoding, 2))
    return Text(str(match), match.encoding)


def _in_encoding(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except (LookupError, TypeError):
        raise OptionError(
            f"encoding={encoding!r} is not known. Use a name such as 'utf-8' or 'cp1251'."
        ) from None
    except UnicodeError as error:
        raise DataError(f"it is not valid {encoding}. {_ASK}") from error
