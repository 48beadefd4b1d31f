"""Tell which of RevMan's formats a file has, from its content, and read it."""

import io
import re
import zipfile
from collections.abc import Iterator

from metaframe._support import limits
from metaframe.errors import DataError
from metaframe.io.revman import export5, package
from metaframe.io.revman.records import ReviewFile, check_bytes
from metaframe.io.revman.rm5 import read_rm5
from metaframe.io.revman.tables import find_header
from metaframe.io.source import decoded, decompressed

RM5 = "rm5"
_ENDINGS = {
    **{f"{name}.csv": name for name in (package.ROWS, package.SETTINGS, package.SUBGROUPS)},
    ".rm5": RM5,
}
_MAX_DEPTH, _MAX_MEMBERS = 3, 10_000
_OUTSIDE = re.compile(r"^[/\\]|^[A-Za-z]:|(?:^|[/\\])\.\.(?:[/\\]|$)")


def review_files(content: bytes) -> dict[str, bytes]:
    """A package's tables by name, and a RevMan 5 file under `RM5`."""
    found: dict[str, bytes] = {}
    try:
        for name, member in _Walk().members(content, 1):
            if found.setdefault(name, member) != member:
                raise DataError("it holds more than one review. Unpack it, and give one of them.")
    except (DataError, MemoryError):
        raise
    except Exception as error:
        # A damaged archive fails in zipfile, zlib or struct, each in its way.
        raise DataError("it is a damaged or cut-off zip. Download it again.") from error
    return found


class _Walk:
    """The limits are on all the zips together, so that nesting does not multiply them."""

    def __init__(self) -> None:
        self.n_bytes = self.n_members = 0

    def members(self, content: bytes, depth: int) -> Iterator[tuple[str, bytes]]:
        if depth > _MAX_DEPTH:
            raise DataError(f"its zips are nested more than {_MAX_DEPTH} deep. Unpack it first.")
        # Each entry of a zip's directory starts so. They are counted before they are built.
        self.n_members += content.count(b"PK\x01\x02")
        if self.n_members > _MAX_MEMBERS:
            raise DataError(f"it holds more than {_MAX_MEMBERS:,} files. Unpack it first.")
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            self._check(archive.infolist())
            for member in archive.infolist():
                path = member.filename.lower()
                if "__macosx" in path:
                    continue
                if path.endswith(".zip"):
                    yield from self.members(_unpacked(archive, member), depth + 1)
                for ending, name in _ENDINGS.items():
                    if path.endswith(ending):
                        yield name, _unpacked(archive, member)

    def _check(self, members: list[zipfile.ZipInfo]) -> None:
        for member in members:
            if _OUTSIDE.search(member.filename):
                raise DataError(
                    f"it holds '{member.filename[:80]}', a path that leads out of the zip. "
                    "No data package does; download it again."
                )
        self.n_bytes += sum(member.file_size for member in members)
        if self.n_bytes > limits.MAX_FILE_BYTES:
            raise DataError(
                f"unpacked, it is larger than the limit of {limits.MAX_FILE_BYTES / 1e6:,g} MB. "
                "Give the data package's own zip, or its rows table."
            )


def _unpacked(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    name = member.filename[-80:]
    if member.flag_bits & 1:
        raise DataError(f"'{name}' in it has a password. Unpack it first.")
    # zipfile stops at the size asked for only with these two methods.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise DataError(f"'{name}' in it is packed by an unusual method. Unpack it first.")
    check_bytes(member.file_size, f"unpacked, '{name}' in it")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


_ZIP, _PEEK = b"PK\x03\x04", 1 << 16


def review_kind(content: bytes | str) -> str | None:
    """``"rm5"``, ``"package"``, ``"csv"`` for RevMan 5's export, ``"rows"``, or else None."""
    if isinstance(content, bytes) and content.startswith(_ZIP):
        # A workbook is a zip too, and can be long to walk through.
        if b"[Content_Types].xml" in content[:_PEEK] or content[30:38] == b"mimetype":
            return None
        try:
            return "package" if review_files(content) else None
        except DataError:
            return None
    head = _head(content)
    if head.lstrip().startswith("<"):
        return "rm5" if "<COCHRANE_REVIEW" in head else None
    if find_header(head, export5.COLUMNS):
        return "csv"
    return "rows" if find_header(head, package.ROW_COLUMNS) else None


def read_content(content: bytes | str, encoding: str | None = None) -> ReviewFile:
    """The review in a file of any of the formats."""
    content = decompressed(content) if isinstance(content, bytes) else content
    if isinstance(content, bytes) and content.startswith(_ZIP):
        files = review_files(content)
        if package.ROWS in files:
            return package.read_package(files, encoding)
        if RM5 in files:
            return read_rm5(files[RM5], encoding)
        raise NotAReviewError(f"it is a zip or workbook with no {package.ROWS}.csv or .rm5 in it.")
    check_bytes(len(content))
    if not content.strip():
        raise DataError("it is empty.")
    if _head(content).lstrip().startswith("<"):
        return read_rm5(content, encoding)
    kind = review_kind(content)
    if kind is None:
        raise NotAReviewError(
            "it is not a RevMan review: an .rm5 file, RevMan 5's CSV export, a data package or "
            "its data-rows table."
        )
    text = decoded(content, encoding)
    read = export5.read_export if kind == "csv" else package.read_rows
    return read(text.text)._replace(encoding_note=text.note)


class NotAReviewError(DataError):
    """The file is of some other kind, perhaps a plain table."""


def _head(content: bytes | str) -> str:
    """The ASCII characters at the start, in whichever encoding they are."""
    head = content[:_PEEK]
    head = head.encode(errors="ignore") if isinstance(head, str) else head
    return head.decode("ascii", errors="ignore").replace("\0", "")
