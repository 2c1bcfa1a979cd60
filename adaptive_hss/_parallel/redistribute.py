"""Move a matrix between any two layouts that deal out rows and columns separately.

Row blocks, column blocks, block-cyclic grids and their permutations are all such layouts. One
Alltoallv replaces p?gemr2d and p?laswp, and has no 2 GiB limit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np

from .._types import Array, DType, Indices
from .team import Team

Selection = Indices | slice


@dataclass(frozen=True)
class Axis:
    """For each row (or column), the process row that holds it, and its place there."""

    owner: Array
    place: Array

    @classmethod
    def cyclic(cls, length: int, block: int, processes: int) -> Axis:
        blocks, offset = np.divmod(np.arange(length), block)
        turn, owner = np.divmod(blocks, processes)
        return cls(owner, turn * block + offset)

    @classmethod
    def consecutive(cls, offsets: Indices) -> Axis:
        owner = np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))
        return cls(owner, np.arange(offsets[-1]) - offsets[owner])

    @classmethod
    def whole(cls, length: int) -> Axis:
        return cls.consecutive(np.array([0, length]))

    def __getitem__(self, index: Selection) -> Axis:
        return Axis(self.owner[index], self.place[index])

    def shared_with(self, mine: int, other: Axis, processes: int) -> list[Selection]:
        """My places, sorted by which of `other`'s processes holds the same row."""
        (held,) = (self.owner == mine).nonzero()
        if processes == 1:
            return [_as_slice(self.place[held])]
        peers = other.owner[held]
        ends = np.bincount(peers, minlength=processes).cumsum().tolist()
        places = self.place[held[peers.argsort(kind="stable")]]
        return [_as_slice(places[start:end]) for start, end in pairwise([0, *ends])]


@dataclass(frozen=True)
class Layout:
    ranks: Indices  # the rank at each position of the process grid
    rows: Axis
    columns: Axis

    def pieces(self, rank: int, other: Layout) -> dict[int, tuple[Selection, Selection]]:
        """For each peer, the local rows and columns of `rank` that the peer holds in `other`."""
        if (position := self._position(rank)) is None:
            return {}
        row, column = position
        rows = self.rows.shared_with(row, other.rows, other.ranks.shape[0])
        columns = self.columns.shared_with(column, other.columns, other.ranks.shape[1])
        return piece_table(other.ranks, rows, columns)

    def local_shape(self, rank: int) -> tuple[int, int]:
        row, column = self._position(rank) or (-1, -1)
        return int((self.rows.owner == row).sum()), int((self.columns.owner == column).sum())

    def _position(self, rank: int) -> tuple[int, int] | None:
        ranks = self.ranks.ravel().tolist()
        return divmod(ranks.index(rank), self.ranks.shape[1]) if rank in ranks else None


Pieces = dict[int, tuple[Selection, Selection]]


def piece_table(ranks: Indices, rows: Sequence[Selection], columns: Sequence[Selection]) -> Pieces:
    used = ([i for i, part in enumerate(parts) if _length(part)] for parts in (rows, columns))
    return {ranks.item(i, j): (rows[i], columns[j]) for i, j in product(*used)}


@dataclass(frozen=True)
class Move:
    """One rank's part in a redistribution: what it sends from `source` and gets into `target`."""

    source: Array | None
    sent: Pieces
    target: Array | None
    received: Pieces

    @classmethod
    def between(
        cls, rank: int, source: Array | None, old: Layout, target: Array | None, new: Layout
    ) -> Move:
        return cls(source, old.pieces(rank, new), target, new.pieces(rank, old))


def carry_out(team: Team, moves: Sequence[Move], dtype: DType) -> None:
    """Make all the moves in a single collective."""
    outgoing: list[list[Array]] = [[] for _ in range(team.size)]
    places: list[list[tuple[Array, tuple[Selection, Selection]]]] = [[] for _ in range(team.size)]
    for move in moves:
        if move.source is not None:
            for peer, piece in move.sent.items():
                outgoing[peer].append(move.source.T[_transposed_index(*piece)].T)
        if move.target is not None:
            for peer, piece in move.received.items():
                places[peer].append((move.target, piece))
    shapes = [[tuple(map(_length, piece)) for _, piece in part] for part in places]
    for part, arrays in zip(places, team.exchange(outgoing, shapes, dtype), strict=True):
        for (target, piece), array in zip(part, arrays, strict=True):
            target.T[_transposed_index(*piece)] = array.T


def redistribute(team: Team, source: Array | None, old: Layout, new: Layout, dtype: DType) -> Array:
    target = np.empty(new.local_shape(team.rank), dtype, order="F")
    carry_out(team, [Move.between(team.rank, source, old, target, new)], dtype)
    return target


def _as_slice(places: Indices) -> Selection:
    """A run of consecutive places is copied much faster as a slice."""
    spans_its_length = len(places) and places[-1] - places[0] == len(places) - 1
    if spans_its_length and (places[1:] > places[:-1]).all():
        return slice(int(places[0]), int(places[-1]) + 1)
    return places


def _length(selection: Selection) -> int:
    return selection.stop - selection.start if isinstance(selection, slice) else len(selection)


def _transposed_index(rows: Selection, columns: Selection) -> Any:
    """NumPy indexes in C order, so the transpose of a column-major array is the fast one."""
    if isinstance(rows, slice) or isinstance(columns, slice):
        return columns, rows
    return columns[:, None], rows
