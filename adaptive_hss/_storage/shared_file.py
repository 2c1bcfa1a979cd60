"""A new file that all ranks write at once, each its own bytes, so that their bandwidths add up.

Where that does not work, rank 0 writes for them. The others may not see its folder, and a file
system without POSIX semantics may let one host's cache overwrite the bytes of another.
"""

from __future__ import annotations

import os
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from .._files import replacing
from .._parallel.peers import exchange
from .._parallel.team import Team
from .._types import Array
from .draft import Draft

EDGE = 2**16  # bytes at either end of a piece that may share a cached page with another rank's
_END = -1  # in place of an address, after a rank's last piece

Pieces = Callable[[], Iterable[tuple[int, Array]]]  # addresses and bytes; not collective


class SharedFile:
    """`plan` is what `begin` returned on rank 0, such as the addresses of the datasets."""

    def __init__(self, team: Team, name: Path, plan: Any) -> None:
        self._team, self._name, self.plan = team, name, plan

    def write(self, pieces: Pieces) -> None:
        """Collective. It may walk through the pieces twice."""
        team = self._team
        is_seen = not team.sum(int(not os.access(self._name, os.R_OK | os.W_OK)))
        if not (is_seen and self._write_own(pieces)):
            self._relay(pieces)

    def _write_own(self, pieces: Pieces) -> bool:
        """Each rank writes its pieces. Returns whether their ends then read back correctly."""
        team, edges = self._team, []
        with team.agreement(), Draft(self._name, "r+") as draft:
            for address, data in pieces():
                draft.put(address, data)
                for start in {0, max(len(data) - EDGE, 0)} if team.size > 1 else ():
                    edge = data[start : start + EDGE]
                    edges.append((address + start, len(edge), zlib.crc32(edge.data)))
            if edges:
                os.fsync(draft.fileno())
        with team.agreement(), open(self._name, "rb") as file:
            lost = sum(zlib.crc32(os.pread(file.fileno(), n, at)) != crc for at, n, crc in edges)
        return not team.sum(lost)

    def _relay(self, pieces: Pieces) -> None:
        """Whatever fails, each sender ends its stream and rank 0 receives all of it.

        A message that stayed in flight would be taken for part of the next product with H.
        """
        with self._team.agreement():
            if self._team.rank > 0:
                self._send(pieces)
                return
            arriving = chain.from_iterable(map(self._sent_by, range(1, self._team.size)))
            try:
                with Draft(self._name, "r+") as draft:
                    for address, data in chain(pieces(), arriving):
                        draft.put(address, data)
            finally:
                for _ in arriving:
                    pass

    def _send(self, pieces: Pieces) -> None:
        try:
            for address, data in pieces():
                exchange(self._team, {0: np.array([address, len(data)])}, {})
                exchange(self._team, {0: data}, {})
        finally:
            exchange(self._team, {0: np.array([_END, 0])}, {})

    def _sent_by(self, rank: int) -> Iterator[tuple[int, Array]]:
        while True:
            exchange(self._team, {}, {rank: (head := np.empty(2, np.int64))})
            if head[0] == _END:
                return
            exchange(self._team, {}, {rank: (data := np.empty(head[1], np.uint8))})
            yield int(head[0]), data


@contextmanager
def shared_file(team: Team, path: Path, begin: Callable[[Draft], Any]) -> Iterator[SharedFile]:
    """Collective. If it fails, it raises on all ranks and leaves any older file as it was."""
    try:
        with ExitStack() as stack:
            begun = None
            with team.agreement():
                if team.rank == 0:
                    with Draft(name := stack.enter_context(replacing(path)), "r+") as draft:
                        begun = name, begin(draft)
                        draft.check()
            yield SharedFile(team, *team.broadcast(begun))
            with team.agreement():
                stack.close()
    except OSError as error:
        message = f"cannot write {path}: {error.strerror or error}"
        raise (OSError(error.errno, message) if error.errno else OSError(message)) from None


def as_bytes(array: Array) -> Array:
    """The array's bytes, in row-major order."""
    return np.ascontiguousarray(array).ravel().view(np.uint8)
