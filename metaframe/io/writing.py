"""Write a file whole or not at all."""

import errno
import os
import secrets
import shutil
from pathlib import Path

from metaframe.errors import ArgumentTypeError, MetaframeError
from metaframe.io.inputs import is_input, note_output


class WriteError(MetaframeError, OSError):
    """A file could not be written."""


def write_file(path: str | os.PathLike[str], content: bytes) -> None:
    """Put `content` at `path`. If that fails, a file that was there is left as it was."""
    if not isinstance(path, str | os.PathLike):
        raise ArgumentTypeError(f"Give the path of the file to write; got {type(path).__name__}.")
    if is_input(path):
        raise WriteError(f"Cannot write '{path}': data were read from it. Give another name.")
    target = Path(os.path.expanduser(path))
    try:
        if target.exists() and not target.is_file():
            # A pipe or a device must be written to, never replaced.
            target.write_bytes(content)
        else:
            _replace(Path(os.path.realpath(target)), content)
    except OSError as error:
        raise WriteError(f"Cannot write '{path}': {error.strerror or error}.") from error
    note_output(path)


def _replace(target: Path, content: bytes) -> None:
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    draft = target.with_name(f".metaframe-{secrets.token_hex(8)}")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
