"""An HDF5 file of flat arrays and a JSON header, with a checksum over every byte that is read.

Rank 0 lays out the file. Every rank then writes its own pieces, and reads only what it needs.
HDF5's own checksums cover the file's structure. Its Fletcher filter would accept a chunk that
a crash has zeroed, so the arrays have CRC-32 tables instead.
"""

from __future__ import annotations

import json
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._extras import require
from .._parallel.rows import RowLayout
from .._parallel.team import Team
from .._types import Array, DType
from .checksums import PAGE, combined, contributions, page_checksums
from .draft import Draft
from .opening import is_system_failure, open_for_reading
from .shared_file import as_bytes, shared_file

VERSION = 3  # the newest that this release reads
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class Stream:
    """A flat array. `pieces` yields this rank's, with their places, and does not communicate."""

    dtype: DType
    length: int
    pieces: Callable[[], Iterable[tuple[int, Array]]]

    @classmethod
    def by_rows(cls, rows: RowLayout, local: Array) -> Stream:
        return cls(local.dtype, rows.n, lambda: [(rows.mine.start, local)])

    @property
    def nbytes(self) -> int:
        return self.length * self.dtype.itemsize


def write(
    team: Team,
    path: Path,
    kind: str,
    header: Mapping[str, Any],
    streams: Mapping[str, Stream],
    version: int = 1,
) -> None:
    """Collective. If it fails, it raises on all ranks and leaves any older file as it was."""
    text = np.frombuffer(json.dumps(header, default=lambda x: x.item()).encode(), np.uint8)
    on_first = RowLayout.on_first(team, team.broadcast(len(text)))
    streams = {"header": Stream.by_rows(on_first, text[: on_first.count]), **streams}
    first_pages = np.cumsum(
        [0, *(-(-stream.nbytes // PAGE) for stream in streams.values())]
    ).tolist()
    pages, terms = RowLayout.even(team, first_pages[-1]), dict[tuple[str, int], Array]()
    sizes: dict[tuple[str, int], int] = {}

    def data() -> Iterator[tuple[int, Array]]:
        for (name, stream), first_page in zip(streams.items(), first_pages, strict=False):
            for start, values in stream.pieces():
                piece = as_bytes(np.asarray(values, stream.dtype.newbyteorder("<")))
                if len(piece):
                    offset = int(start) * stream.dtype.itemsize
                    found = contributions(piece, offset, stream.nbytes).items()
                    terms[name, start] = np.add(list(found), [first_page, 0])
                    sizes[name, start] = len(piece)
                    yield file.plan[name] + offset, piece

    def tables() -> Iterator[tuple[int, Array]]:
        for name, first, last in zip(streams, first_pages, first_pages[1:], strict=False):
            start, stop = max(first, pages.mine.start), min(last, pages.mine.stop)
            if start < stop:
                own = checksums[start - pages.mine.start : stop - pages.mine.start]
                yield file.plan[f"crc32/{name}"] + 4 * (start - first), as_bytes(own)

    with shared_file(team, path, partial(_lay_out, kind, version, streams)) as file:
        file.write(data)
        written, due = team.sum(sum(sizes.values())), sum(s.nbytes for s in streams.values())
        if written != due:
            raise RuntimeError(f"the ranks had {written} bytes for {path}, where {due} were due")
        checksums = combined(np.vstack([np.empty((0, 2), np.int64), *terms.values()]), pages)
        file.write(tables)


def _lay_out(
    kind: str, version: int, streams: Mapping[str, Stream], draft: Draft
) -> dict[str, int]:
    """Write the file's structure, and return the address of each dataset."""
    h5py, addresses = require("h5py", "hdf5"), {}
    # The 1.8 layout is the oldest with checksums on the structure, and every reader knows it.
    with h5py.File(draft, "w", libver=("v108", "v108")) as file:
        file.attrs["format"], file.attrs["version"] = np.bytes_(f"adaptive-hss {kind}"), version
        for name, stream in streams.items():
            for key, length, dtype in (
                (name, stream.length, stream.dtype.newbyteorder("<")),
                (f"crc32/{name}", -(-stream.nbytes // PAGE), "<u4"),
            ):
                settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                settings.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                settings.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
                addresses[key] = file.create_dataset(
                    key, (length,), dtype, dcpl=settings
                ).id.get_offset()
    return addresses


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
        """Report any error within as a corrupt file, except a failure of the operating system."""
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
        pages = dataset[first * step : last * step]
        if page_checksums(pages.view(np.uint8)) != self._file[f"crc32/{name}"][first:last].tolist():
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
        if len(team.distinct(zlib.crc32(repr(reader.header).encode()))) > 1:
            raise ValueError(f"{path} is not the same file on all ranks")
        yield reader
        with team.agreement():
            stack.close()
