"""Vectors that are split by rows across the ranks of a team."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy.linalg import blas

from .._types import Array, Indices
from .redistribute import Axis, Layout, Move, Selection, carry_out, piece_table
from .team import Team

_NRM2 = {"f": blas.snrm2, "d": blas.dnrm2, "F": blas.scnrm2, "D": blas.dznrm2}


def column_norms(x: Array) -> Array:
    nrm2 = _NRM2[x.dtype.char]
    return np.array([nrm2(column) if len(x) else 0.0 for column in x.T], float)


def even_offsets(length: int, parts: int) -> Indices:
    return np.arange(parts + 1) * length // parts


class RowLayout:
    """Rank p holds the rows order[offsets[p]:offsets[p + 1]]; no order means 0, 1, 2, ..."""

    def __init__(self, team: Team, offsets: Indices, order: Indices | None = None) -> None:
        self.team, self.offsets, self.order = team, offsets, order
        self.n = int(offsets[-1])
        self.mine = self.span(team.rank)
        self.count = self.mine.stop - self.mine.start

    def __reduce__(self) -> tuple[Any, ...]:
        return RowLayout, (self.team, self.offsets, self.order)  # without the cached `index`

    @classmethod
    def even(cls, team: Team, n: int) -> RowLayout:
        return cls(team, even_offsets(n, team.size))

    @property
    def largest_count(self) -> int:
        """What a choice that leads to a collective may depend on, in place of `count`."""
        return int(np.diff(self.offsets).max())

    def span(self, rank: int) -> slice:
        return slice(int(self.offsets[rank]), int(self.offsets[rank + 1]))

    @functools.cached_property
    def index(self) -> Indices:
        """The numbers of this rank's rows."""
        if self.order is None:
            return np.arange(self.mine.start, self.mine.stop)
        return self.order[self.mine]

    def axis(self) -> Axis:
        axis = Axis.consecutive(self.offsets)
        return axis if self.order is None else axis[inverse_permutation(self.order)]

    def layout(self, width: int) -> Layout:
        return Layout(np.arange(self.team.size)[:, None], self.axis(), Axis.whole(width))

    def empty(self, width: int, dtype: Any) -> Array:
        return np.empty((self.count, width), dtype, order="F")

    def take(self, whole: Array) -> Array:
        """This rank's rows of an array that every rank has."""
        return whole[self.mine] if self.order is None else whole.T.take(self.index, axis=1).T

    def gather(self, local: Array) -> Array:
        """All rows, on every rank."""
        if self.team.size == 1 and self.order is None:
            return local
        whole = np.empty((self.n, local.shape[1]), local.dtype, order="F")
        for rank in range(self.team.size):
            span = self.span(rank)
            whole[span if self.order is None else self.order[span]] = self.broadcast(local, rank)
        return whole

    def broadcast(self, local: Array, root: int) -> Array:
        if self.team.size == 1:
            return local
        shape = self.offsets[root + 1] - self.offsets[root], local.shape[1]
        own = root == self.team.rank
        block = np.asfortranarray(local) if own else np.empty(shape, local.dtype, order="F")
        self.team.comm.Bcast(block.T, root)
        return block

    def to_columns(self, local: Array) -> Array:
        """Trade this rank's rows of all columns for all rows of its share of the columns."""
        if self.team.size == 1:
            return local
        shares = RowLayout.even(self.team, local.shape[1])
        whole = np.empty((self.n, shares.count), local.dtype, order="F")
        by_rows, by_columns = self._transposition(shares)
        carry_out(self.team, [Move(local, by_rows, whole, by_columns)], local.dtype)
        return whole

    def from_columns(self, whole: Array, local: Array) -> None:
        by_rows, by_columns = self._transposition(RowLayout.even(self.team, local.shape[1]))
        carry_out(self.team, [Move(whole, by_columns, local, by_rows)], local.dtype)

    def _transposition(self, shares: RowLayout) -> tuple[Any, Any]:
        peers, ranks = range(self.team.size), np.arange(self.team.size)
        return (
            piece_table(ranks[None, :], [slice(0, self.count)], [shares.span(p) for p in peers]),
            piece_table(ranks[:, None], [self.span(p) for p in peers], [slice(0, shares.count)]),
        )

    def norms(self, local: Array) -> Array:
        """The 2-norm of each column, free of overflow and underflow."""
        parts = column_norms(local)
        return parts if self.team.size == 1 else np.hypot.reduce(self.team.allgather(parts), axis=0)


class RowExchange:
    """The move between two row layouts, planned once and run either way."""

    def __init__(self, old: RowLayout, new: RowLayout) -> None:
        self._old, self._new = old, new
        self._same = old.order is new.order and np.array_equal(old.offsets, new.offsets)
        if not self._same:
            here, there, team = old.axis(), new.axis(), old.team
            self._sent = here.shared_with(team.rank, there, team.size)
            self._received = there.shared_with(team.rank, here, team.size)

    def forward(self, local: Array) -> Array:
        return local if self._same else self._run(local, self._sent, self._new, self._received)

    def backward(self, local: Array) -> Array:
        return local if self._same else self._run(local, self._received, self._old, self._sent)

    @staticmethod
    def _run(local: Array, sent: list[Selection], new: RowLayout, got: list[Selection]) -> Array:
        if new.team.size == 1:
            source = np.empty(new.n, np.int64)
            source[got[0]] = np.arange(new.n)[sent[0]]
            return local.T.take(source, axis=1).T
        target, ranks = new.empty(local.shape[1], local.dtype), np.arange(new.team.size)[:, None]
        for start in range(0, local.shape[1], 16):  # in panels, to keep the buffers small
            panel = [slice(start, min(start + 16, local.shape[1]))]
            move = Move(
                local, piece_table(ranks, sent, panel), target, piece_table(ranks, got, panel)
            )
            carry_out(new.team, [move], local.dtype)
        return target


class RowFetch:
    """Brings each rank the rows that it names, in increasing order. It is planned once."""

    def __init__(self, rows: RowLayout, wanted: Indices) -> None:
        self._team = team = rows.team
        if team.size > 1:
            self._wanted, cuts = wanted, np.searchsorted(wanted, rows.offsets)
            self._counts = np.diff(cuts).tolist()
            shapes = [[(count,)] for count in team.comm.alltoall(self._counts)]
            requests = [[part] for part in np.split(wanted, cuts[1:-1])]
            asked = team.exchange(requests, shapes, wanted.dtype)
            self._sent = [part - rows.mine.start for (part,) in asked]

    def __call__(self, local: Array) -> Array:
        if self._team.size == 1:
            return local
        shapes = [[(count, local.shape[1])] for count in self._counts]
        parts = self._team.exchange([[local[I]] for I in self._sent], shapes, local.dtype)
        return np.concatenate([part for (part,) in parts])

    def places(self, rows: Indices) -> Indices:
        """Where these rows lie in the result."""
        return rows if self._team.size == 1 else np.searchsorted(self._wanted, rows)


def inverse_permutation(order: Indices) -> Indices:
    inverse = np.empty_like(order)
    inverse[order] = np.arange(len(order))
    return inverse


def as_columns(x: Array) -> Array:
    return x if x.ndim == 2 else x[:, None]
