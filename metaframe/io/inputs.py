"""Remember the files that were read, so that no output replaces one.

The record belongs to the process and not to a table, since a table forgets its file when it is
joined to another.
"""

import os
from pathlib import Path

_FilePath = str | os.PathLike[str]
_read: set[Path] = set()
_written: dict[Path, tuple[int, int]] = {}


def note_input(path: _FilePath) -> None:
    """Record that data came from this file. Text that names no file is passed over."""
    if os.path.isfile(os.path.expanduser(path)):
        _read.add(_real(path))


def note_output(path: _FilePath) -> None:
    """Record that we wrote this file. Until someone changes it, we may write it again."""
    place = _real(path)
    if place.is_file():
        _written[place] = _stamp(place)


def is_input(path: _FilePath) -> bool:
    """Whether writing to `path` would replace a file that data came from, under any name."""
    place = _real(path)
    if not place.is_file() or _written.get(place) == _stamp(place):
        return False
    return any(each.is_file() and place.samefile(each) for each in tuple(_read))


def _real(path: _FilePath) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def _stamp(place: Path) -> tuple[int, int]:
    status = place.stat()
    return status.st_size, status.st_mtime_ns
