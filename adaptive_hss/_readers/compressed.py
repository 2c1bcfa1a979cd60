"""Files that gzip, bzip2, xz or zip has compressed. They are known by their first bytes."""

import gzip
import re
import zipfile
from pathlib import Path
from typing import IO, cast

from .._parallel.memory import available_bytes
from .._parallel.team import ALONE

SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_ZIP = b"PK\x03\x04"
_CHUNK = 1 << 24


def open_unzipped(path: Path) -> IO[bytes]:
    """The content of a file, whether it is compressed or not."""
    head = _head(path)
    if head.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], gzip.open(path))
    if re.match(rb"BZh[1-9]1AY&SY", head):
        import bz2  # Python may be built without this module and the next

        return bz2.open(path)
    if head.startswith(b"\xfd7zXZ\0"):
        import lzma

        return lzma.open(path)
    if head.startswith(_ZIP):
        with zipfile.ZipFile(path) as archive:
            return archive.open(_only_member(archive))
    return path.open("rb")


def read_unzipped(path: Path) -> bytes:
    """All of the content. A small file may unpack to more than the memory holds."""
    chunks: list[bytes] = []
    with open_unzipped(path) as file:
        while chunk := _next_chunk(file):
            chunks.append(chunk)
            # Joining the chunks takes as much again.
            if len(chunks) > 1 and len(chunks) * _CHUNK > available_bytes(ALONE):
                raise MemoryError(f"{path.name} holds more than fits in memory")
    return b"".join(chunks)


def unzipped_name(path: Path) -> Path:
    """The name that the content would have as a file of its own."""
    if path.suffix.lower() == ".zip" and _head(path).startswith(_ZIP):
        with zipfile.ZipFile(path) as archive:
            return Path(_only_member(archive))
    return path.with_suffix("") if path.suffix.lower() in SUFFIXES else path


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(10)


def _next_chunk(file: IO[bytes]) -> bytes:
    try:
        return file.read(_CHUNK)
    except Exception as error:  # each library has its own kinds
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        raise ValueError(f"it cannot be unpacked: {error}") from error


def _only_member(archive: zipfile.ZipFile) -> str:
    names = [name for name in archive.namelist() if not re.search("/$|^__MACOSX/", name)]
    if len(names) != 1:
        raise zipfile.BadZipFile(f"the archive holds {len(names)} files, not one; unpack it")
    return names[0]
