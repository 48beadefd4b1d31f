"""Parse an .rm5 file's XML within fixed bounds, keeping only what the analyses need."""

import codecs
import contextlib
import re
from typing import Any, NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from metaframe.errors import DataError
from metaframe.io.decoding import as_utf8
from metaframe.io.revman import records

_WANTED = ("COVER_SHEET", "STUDIES_AND_REFERENCES", "ANALYSES_AND_DATA")
_MAX_DEPTH, _MAX_TAGS, _MAX_TAG_BYTES = 100, 2_000_000, 1_000_000


def review_tree(content: bytes | str, encoding: str | None) -> Element:
    """The document's root."""
    return _parse(as_utf8(content, encoding) if encoding else _as_text(content))


def _as_text(content: bytes | str) -> bytes:
    """UTF-8. An editor that saves the file as Unicode leaves its declaration as it was."""
    declared = None
    if isinstance(content, bytes) and not content.startswith(codecs.BOM_UTF8):
        declared = re.match(rb"\s*<\?xml[^>]{0,200}?encoding=[\"']([\w.-]+)", content[:1000])
    if isinstance(content, bytes) and declared:
        name = declared[1].decode()
        # As browsers do, read ISO-8859-1 as Windows-1252, which adds quotation marks and dashes.
        for encoding in ("utf-8", *["cp1252"] * (name.lower() == "iso-8859-1"), name):
            with contextlib.suppress(UnicodeError, LookupError):
                return content.decode(encoding).encode()
    return as_utf8(content, None)


def _parse(text: bytes) -> Element:
    """The parts of the document that are needed. The review's text and figures are not kept."""
    builder, parser = TreeBuilder(), expat.ParserCreate("utf-8")
    if text.count(b"<") > _MAX_TAGS:
        raise DataError(f"it has more than {_MAX_TAGS:,} tags, far more than any review.")
    path: list[str] = []
    n_kept = 0

    def kept() -> bool:
        inside_study = "STUDY" in path[:-1]
        return len(path) == 1 or (len(path) > 1 and path[1] in _WANTED and not inside_study)

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal n_kept
        if not path and tag != "COCHRANE_REVIEW":
            raise DataError(f"it is XML, but holds <{tag[:40]}> and not a RevMan review.")
        path.append(tag)
        if len(path) > _MAX_DEPTH:
            raise DataError(f"its elements are nested more than {_MAX_DEPTH} deep. It is damaged.")
        if kept():
            records.check_row_count(n_kept := n_kept + 1)
            builder.start(tag, attributes)

    def end(tag: str) -> None:
        if kept():
            builder.end(tag)
        path.pop()

    def refuse_declarations(*_: Any) -> NoReturn:
        raise DataError(
            "it has a DOCTYPE, which can define XML entities that fill the memory or read other "
            "files. RevMan writes none: remove it, or save the review again."
        )

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda words: builder.data(words) if kept() else None
    parser.StartDoctypeDeclHandler = refuse_declarations
    text = text.lstrip()
    try:
        for begin in range(0, len(text), _MAX_TAG_BYTES):
            parser.Parse(text[begin : begin + _MAX_TAG_BYTES])
            # expat reads an unfinished tag again with each piece, which takes quadratic time.
            if parser.CurrentByteIndex < begin - _MAX_TAG_BYTES:
                raise DataError("it has a tag or comment of more than 1 MB. It is damaged.")
    except expat.ExpatError as error:
        raise DataError(f"its XML is damaged ({error}). Save the review again.") from None
    try:
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise DataError(f"it is cut off at line {error.lineno}. Get a whole copy.") from None
    return builder.close()
