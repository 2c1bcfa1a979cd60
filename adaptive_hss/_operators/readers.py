"""Readers fetch the entries that become the generators D and B."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from .._dense import Batch, Blocks, SharedBlock
from .._group import Group
from .._parallel.blas import blas_threads
from .._parallel.grid_matrix import GridMatrix
from .._parallel.rows import RowLayout
from .._parallel.team import Team
from .._parallel.threads import Workers
from .._types import Array, DType, Indices

Entries = Callable[[Indices, Indices], Array]
Gather = Callable[[Batch, Batch], Batch]
CollectiveEntries = Callable[[list[tuple[Indices, Indices]]], Sequence[Array]]


@dataclass(frozen=True)
class Request:
    """A[I][:, J] for each node of a group."""

    group: Group
    I: Batch
    J: Batch

    def local_pairs(self, dtype: DType) -> tuple[list[tuple[Indices, Indices]], Finish]:
        """The index sets of this rank's entries, and the way from their values to blocks."""
        pairs = [(I[:, 0], J[:, 0]) for I, J in zip(self.I, self.J, strict=True)]
        if self.group.grid is None:
            return pairs, lambda arrays: Batch.of(arrays, dtype).copy()
        ((I, J),) = pairs
        matrix = GridMatrix(self.group.grid, (len(I), len(J)), dtype)

        def finish(arrays: Sequence[Array]) -> Blocks:
            matrix.local[...] = arrays[0]
            return SharedBlock.of(matrix)

        return [(I[matrix.held(0)], J[matrix.held(1)])], finish


Finish = Callable[[Sequence[Array]], Blocks]


class Reader(Protocol):
    def block(self, I: Indices, J: Indices) -> Array:
        """Collective: one submatrix, on every rank."""

    def own_block(self, I: Indices, J: Indices) -> Array:
        """Collective: each rank gets the submatrix that it names."""

    def read(self, requests: Sequence[Request]) -> list[Blocks]:
        """Every rank calls this once for each level, with or without requests."""

    def finish_sweep(self) -> None:
        """Collective: raise on all ranks what went wrong on any."""


class DeferringEntries:
    """`entries`, for a sweep in which the other ranks need this one even after it has failed.

    From its first error on it gives zeros, until the ranks raise that error together.
    """

    def __init__(self, entries: Entries, dtype: DType, team: Team) -> None:
        self._entries, self._dtype, self._team = entries, dtype, team
        self._failure: Exception | None = None

    def __call__(self, I: Indices, J: Indices) -> Array:
        if len(I) and len(J) and self._failure is None:
            try:
                return self._entries(I, J)
            except Exception as error:
                if self._team.size == 1:
                    raise
                self._failure = error
        return np.zeros((len(I), len(J)), self._dtype)

    def raise_on_all_ranks(self) -> None:
        """Collective. It returns if no rank has failed."""
        failure, self._failure = self._failure, None
        self._team.agree(failure)


class LocalReader:
    """Any rank can read any entry, so subtrees never wait for each other."""

    def __init__(
        self, entries: Entries, dtype: DType, team: Team, workers: Workers, thread_safe: bool = True
    ) -> None:
        self.entries, self._dtype, self._team = entries, dtype, team
        self._workers, self.thread_safe = workers, thread_safe
        self._deferring = DeferringEntries(entries, dtype, team)

    def block(self, I: Indices, J: Indices) -> Array:
        share = RowLayout.even(self._team, len(I)).mine
        block = np.zeros((len(I), len(J)), self._dtype)
        block[share] = self.own_block(I[share], J)
        return self._team.sum(block)

    def own_block(self, I: Indices, J: Indices) -> Array:
        with self._team.agreement(), blas_threads(self._workers.threads):
            is_empty = not (len(I) and len(J))
            return np.empty((len(I), len(J)), self._dtype) if is_empty else self.entries(I, J)

    def read(self, requests: Sequence[Request]) -> list[Blocks]:
        if self.thread_safe and not any(request.group.grid for request in requests):
            return self._workers.map(self._read_one, requests)
        with blas_threads(self._workers.threads):
            return [self._read_one(request) for request in requests]

    def finish_sweep(self) -> None:
        self._deferring.raise_on_all_ranks()

    def _read_one(self, request: Request) -> Blocks:
        pairs, finish = request.local_pairs(self._dtype)
        return finish([self._deferring(I, J) for I, J in pairs])


class GatheringReader(LocalReader):
    """Compiled code gathers the blocks of a whole group at once."""

    def __init__(
        self, entries: Entries, gather: Gather, dtype: DType, team: Team, workers: Workers
    ) -> None:
        super().__init__(entries, dtype, team, workers)
        self._gather = gather

    def _read_one(self, request: Request) -> Blocks:
        if request.group.grid is None:
            return self._gather(request.I, request.J)
        return super()._read_one(request)


def array_reader(array: Array, team: Team, workers: Workers) -> GatheringReader:
    gather = partial(Batch.submatrices, array)
    return GatheringReader(lambda I, J: array[np.ix_(I, J)], gather, array.dtype, team, workers)


@dataclass(frozen=True)
class CollectiveReader:
    """Reading needs all ranks, so the requests of a level go in one call."""

    entries: CollectiveEntries
    dtype: DType
    team: Team

    def block(self, I: Indices, J: Indices) -> Array:
        blocks = self.entries([(I, J)] if self.team.rank == 0 else [])
        return self.team.broadcast(np.asfortranarray(blocks[0]) if blocks else None)

    def own_block(self, I: Indices, J: Indices) -> Array:
        blocks = self.entries([(I, J)] if len(I) and len(J) else [])
        return blocks[0] if blocks else np.empty((len(I), len(J)), self.dtype)

    def read(self, requests: Sequence[Request]) -> list[Blocks]:
        if not self.team.sum(len(requests)):
            return []
        plans = [request.local_pairs(self.dtype) for request in requests]
        arrays = iter(self.entries([pair for pairs, _ in plans for pair in pairs]))
        return [finish([next(arrays) for _ in pairs]) for pairs, finish in plans]

    def finish_sweep(self) -> None:
        """Errors in a collective call cannot wait, so they have been raised already."""
