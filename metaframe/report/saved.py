"""The text that a report or an export returns."""

import os

from metaframe.io.writing import write_file

Path = str | os.PathLike[str] | None


class Document(str):
    """Text that a prompt or a notebook shows as one line. ``print`` gives all of it."""

    description = "text"

    def __repr__(self) -> str:
        return f"<{self.description}>"


def save(text: str, kind: str, path: Path, encoding: str = "utf-8") -> Document:
    """Write `text` to `path`, if one is given."""
    document = Document(text)
    document.description = f"{kind} of {len(text):,} characters; give a path to save it"
    if path is not None:
        write_file(path, text.encode(encoding, errors="replace"))
        document.description = f"{kind} written to {os.fspath(path)!r}"
    return document
