"""Turn a file's bytes into text with plain line ends."""

import codecs
import re

from metaframe.errors import DataError, OptionError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
}
_ASK = "Save it as UTF-8, or name its encoding, as in encoding='cp1251' (--encoding cp1251)."
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def decode(content: bytes | str, encoding: str | None) -> str:
    """The text of a file, with no byte-order mark and with every line ended by a line feed."""
    text = content if isinstance(content, str) else _as_text(content, encoding)
    if "\0" in text:
        raise DataError("it holds NUL bytes, so it is not plain text. Save it as CSV or xlsx.")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    # Programs for DOS end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _as_text(content: bytes, encoding: str | None) -> str:
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise DataError(f"it is {kind}. Save the table as plain CSV or xlsx.")
    encoding = encoding or _wide_encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise OptionError(
            f"encoding={encoding!r} is not known. Use a name such as 'utf-8' or 'cp1251'."
        ) from None
    except UnicodeError as error:
        if encoding:
            raise DataError(f"it is not valid {encoding}. {_ASK}") from error
    return _western_text(content)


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


def _western_text(content: bytes) -> str:
    """Windows-1252, or UTF-8 into which a few of its letters were pasted."""
    text = content.decode("utf-8", "surrogateescape")
    # Western words have an accent here and there; other alphabets make long runs of high bytes.
    runs = re.finditer(rb"[\x80-\xff]{4,}", content)
    foreign = any(
        len(set(run[0])) > 2 and _STRAY_BYTE.search(run[0].decode("utf-8", "surrogateescape"))
        for run in runs
    )
    strays = len(_STRAY_BYTE.findall(text))
    sound = len(text) - len(text.encode("ascii", "ignore")) - strays
    try:
        if not foreign and sound < strays:
            return content.decode("cp1252")
        if not foreign:
            return _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252"), text)
    except UnicodeError:
        pass
    raise DataError(f"its text is neither Unicode nor Windows-1252. {_ASK}")
