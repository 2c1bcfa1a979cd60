"""Layouts that deal out the rows and the columns of a matrix separately.

Row blocks, column blocks and block-cyclic grids are all of this kind. A layout is a rule, not a
table, so that a rank only ever lists the rows and columns that it holds.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from .._types import Indices

Selection = Indices | slice
Pieces = Mapping[int, tuple[Selection, Selection]]  # for each peer, local rows and columns


def numroc(length: int, block: int, process: int, processes: int) -> int:
    """ScaLAPACK's: the rows or columns that a process holds."""
    turns, rest = divmod(length, block * processes)
    return turns * block + min(max(rest - process * block, 0), block)


@dataclass(frozen=True)
class Cyclic:
    length: int
    block: int
    processes: int

    @classmethod
    def whole(cls, length: int) -> Cyclic:
        return cls(length, max(length, 1), 1)

    def count(self, process: int) -> int:
        return numroc(self.length, self.block, process, self.processes)

    def held(self, process: int) -> Indices:
        turn, offset = np.divmod(np.arange(self.count(process)), self.block)
        return (turn * self.processes + process) * self.block + offset

    def owners(self, numbers: Indices) -> Indices:
        return numbers // self.block % self.processes

    def places(self, numbers: Indices) -> Indices:
        return numbers // (self.block * self.processes) * self.block + numbers % self.block


@dataclass(frozen=True, eq=False)
class Consecutive:
    offsets: Indices

    @property
    def processes(self) -> int:
        return len(self.offsets) - 1

    def count(self, process: int) -> int:
        return int(self.offsets[process + 1] - self.offsets[process])

    def held(self, process: int) -> Indices:
        return np.arange(self.offsets[process], self.offsets[process + 1])

    def owners(self, numbers: Indices) -> Indices:
        return np.searchsorted(self.offsets, numbers, "right") - 1

    def places(self, numbers: Indices) -> Indices:
        return numbers - self.offsets[self.owners(numbers)]


@dataclass(frozen=True)
class Reordered:
    """Some rows of a small matrix, in a new order. They stay where they are."""

    axis: Cyclic
    index: bytes  # int64, as bytes so that the layout is hashable and plans can be cached

    @property
    def processes(self) -> int:
        return self.axis.processes

    @property
    def _rows(self) -> Indices:
        return np.frombuffer(self.index, np.int64)

    def count(self, process: int) -> int:
        return len(self.held(process))

    def held(self, process: int) -> Indices:
        return np.flatnonzero(self.axis.owners(self._rows) == process)

    def owners(self, numbers: Indices) -> Indices:
        return self.axis.owners(self._rows[numbers])

    def places(self, numbers: Indices) -> Indices:
        return self.axis.places(self._rows[numbers])


Axis = Cyclic | Consecutive | Reordered


@dataclass(frozen=True)
class Layout:
    rows: Axis
    columns: Axis
    ranks: range | tuple[int, ...]  # of the process grid, row by row

    def rank_at(self, row: int, column: int) -> int:
        return self.ranks[row * self.columns.processes + column]

    def local_shape(self, rank: int) -> tuple[int, int]:
        if rank not in self.ranks:
            return 0, 0
        row, column = self._position(rank)
        return self.rows.count(row), self.columns.count(column)

    def pieces(self, rank: int, other: Layout) -> Pieces:
        """What `rank` holds here, by the ranks that hold it in `other`."""
        if 0 in self.local_shape(rank):
            return {}
        row, column = self._position(rank)
        rows = shares(self.rows, row, other.rows)
        columns = shares(self.columns, column, other.columns)
        return {other.rank_at(i, j): (rows[i], columns[j]) for i, j in product(rows, columns)}

    def _position(self, rank: int) -> tuple[int, int]:
        return divmod(self.ranks.index(rank), self.columns.processes)


def shares(axis: Axis, process: int, other: Axis) -> dict[int, Selection]:
    """A process's local indices, grouped by the processes that own the same rows in `other`."""
    numbers = axis.held(process)
    return by_peer(other.owners(numbers), axis.places(numbers))


def by_peer(peers: Indices, places: Indices) -> dict[int, Selection]:
    """Group `places` by their entries in `peers`, keeping their order."""
    order = np.argsort(peers, kind="stable")
    peers, places = peers[order], places[order]
    edges = [*np.flatnonzero(np.diff(peers, prepend=-1)).tolist(), len(peers)]
    return {int(peers[i]): as_slice(places[i:j]) for i, j in pairwise(edges)}


def as_slice(places: Indices) -> Selection:
    """A run of consecutive places is copied much faster as a slice."""
    spans_its_length = len(places) and places[-1] - places[0] == len(places) - 1
    if spans_its_length and (places[1:] > places[:-1]).all():
        return slice(int(places[0]), int(places[-1]) + 1)
    return places


def length(selection: Selection) -> int:
    return selection.stop - selection.start if isinstance(selection, slice) else len(selection)
