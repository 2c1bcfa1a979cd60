"""An HDF5 file of flat arrays and a JSON header, with a checksum over every byte that is read.

Rank 0 writes, from a stream of pieces. Every rank reads for itself, and only what it needs.
HDF5's own checksums cover the file's structure. Its Fletcher filter would accept a chunk that
a crash has zeroed, so the arrays have CRC-32 tables instead.
"""

from __future__ import annotations

import json
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._extras import require
from .._parallel.team import Team
from .._types import Array, DType
from .draft import drafting
from .opening import is_system_failure, open_for_reading

VERSION = 3  # the newest that this release reads
PAGE = 2**16  # bytes under one checksum
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class Stream:
    """A flat array in consecutive pieces. All ranks walk through them, and rank 0 gets them."""

    dtype: DType
    length: int
    pieces: Iterable[Array]

    @classmethod
    def of(cls, array: Array) -> Stream:
        return cls(array.dtype, len(array), [array])


def write(
    team: Team,
    path: Path,
    kind: str,
    header: Mapping[str, Any],
    streams: Mapping[str, Stream],
    version: int = 1,
) -> None:
    """Collective. If it fails, it raises on all ranks and leaves any older file as it was."""
    walks = {name: iter(stream.pieces) for name, stream in streams.items()}
    failure = None
    if team.rank == 0:
        try:
            _write(path, kind, version, header, streams, walks)
        except (OSError, ImportError) as error:
            failure = error
    if team.size > 1:
        for walk in walks.values():  # after a failure too, since the others are still sending
            for _ in walk:
                pass
    team.agree(failure)


def _write(
    path: Path,
    kind: str,
    version: int,
    header: Mapping[str, Any],
    streams: Mapping[str, Stream],
    walks: Mapping[str, Iterator[Array]],
) -> None:
    h5py = require("h5py", "hdf5")
    text = np.frombuffer(json.dumps(header, default=lambda x: x.item()).encode(), np.uint8)
    streams, walks = {"header": Stream.of(text), **streams}, {"header": iter([text]), **walks}
    # The 1.8 layout is the oldest with checksums on the structure, and every reader knows it.
    with drafting(path) as draft, h5py.File(draft, "w", libver=("v108", "v108")) as file:
        file.attrs["format"], file.attrs["version"] = np.bytes_(f"adaptive-hss {kind}"), version
        for name, stream in streams.items():
            dataset = file.create_dataset(name, (stream.length,), stream.dtype.newbyteorder("<"))
            start, checksums = 0, list[int]()
            for piece in walks[name]:
                piece = np.ascontiguousarray(piece, dataset.dtype)
                dataset[start : start + len(piece)] = piece
                draft.check()
                _extend_checksums(checksums, start * piece.itemsize, piece.view(np.uint8))
                start += len(piece)
            if start != stream.length:
                raise RuntimeError(f"{name} has {start} entries, where {stream.length} were due")
            file[f"crc32/{name}"] = np.array(checksums, "<u4")


def _extend_checksums(checksums: list[int], offset: int, data: Array) -> None:
    """Take in bytes that begin at `offset`, which may be in the middle of the last page."""
    rest = -offset % PAGE
    if rest:
        checksums[-1] = zlib.crc32(data[:rest].data, checksums[-1])
    checksums += [zlib.crc32(data[i : i + PAGE].data) for i in range(rest, len(data), PAGE)]


class Reader:
    """One rank's view of a file. Nothing here communicates."""

    def __init__(self, path: Path, kind: str) -> None:
        self.path = path
        with open(path, "rb") as file:  # a missing or forbidden file gets its usual error
            start = file.read(len(_HDF5_SIGNATURE))
        if start != _HDF5_SIGNATURE:
            cause = "it is empty" if not start else "it does not begin as HDF5 does"
            raise ValueError(f"{path} is not an adaptive-hss {kind} file: {cause}")
        with self.checking():
            self._file = open_for_reading(path)
        try:
            self._check_format(kind)
            with self.checking():
                self.header = json.loads(self.read("header", np.uint8).tobytes())
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    @contextmanager
    def checking(self) -> Iterator[None]:
        """Whatever goes wrong within is the file's fault, unless it is the system's."""
        try:
            yield
        except (OSError, LookupError, RuntimeError, TypeError, ValueError, AttributeError) as error:
            if is_system_failure(error):
                raise
            cause = f"{error.args[0]} is missing" if _is_missing_key(error) else error
            raise ValueError(f"{self.path} is truncated or corrupt: {cause}") from None

    def length(self, name: str) -> int:
        return len(self._file[name])

    def read(self, name: str, dtype: DTypeLike, start: int = 0, stop: int | None = None) -> Array:
        """Entries of an array, once the pages that they lie on have passed their checksums."""
        dataset = self._file[name]
        if dataset.ndim != 1 or dataset.dtype != np.dtype(dtype).newbyteorder("<"):
            raise ValueError(f"{name} is not a vector of {np.dtype(dtype)}")
        stop, step = len(dataset) if stop is None else stop, PAGE // dataset.dtype.itemsize
        if stop > len(dataset):
            raise ValueError(f"{name} is too short")
        first, last = start // step, -(-stop // step)
        pages, checksums = dataset[first * step : last * step], list[int]()
        _extend_checksums(checksums, 0, pages.view(np.uint8))
        if checksums != self._file[f"crc32/{name}"][first:last].tolist():
            raise ValueError(f"a checksum of {name} does not match")
        return pages[start - first * step : stop - first * step].astype(dtype, copy=False)

    def _check_format(self, kind: str) -> None:
        with self.checking():
            attributes = self._file.attrs
            ours = "format" in attributes and np.array_equal(
                attributes["format"], f"adaptive-hss {kind}".encode()
            )
            version = int(attributes["version"]) if ours else 0
        if version < 1:
            raise ValueError(f"{self.path} is an HDF5 file, but not an adaptive-hss {kind} file")
        if version > VERSION:
            raise ValueError(
                f"{self.path} has format version {version}, and this release reads up to "
                f"{VERSION}: upgrade adaptive-hss"
            )


def _is_missing_key(error: Exception) -> bool:
    return isinstance(error, KeyError) and str(error.args[0]).isidentifier()


@contextmanager
def reading(team: Team, path: Path, kind: str) -> Iterator[Reader]:
    """Collective: open the file on all ranks, or raise on all."""
    with ExitStack() as stack:
        with team.agreement():
            reader = stack.enter_context(closing(Reader(path, kind)))
        if len(set(team.allgather(zlib.crc32(repr(reader.header).encode())))) > 1:
            raise ValueError(f"{path} is not the same file on all ranks")
        yield reader


def send_to_writer(team: Team, owner: int, piece: Array | None, length: int, dtype: DType) -> Array:
    """Move a piece from its owner to rank 0. The owner waits, so that pieces never pile up."""
    if team.rank == owner != 0:
        team.comm.Ssend(np.ascontiguousarray(piece, dtype), 0)
    elif team.rank == 0 != owner:
        team.comm.Recv(piece := np.empty(length, dtype), owner)
    return np.empty(0, dtype) if piece is None else piece
