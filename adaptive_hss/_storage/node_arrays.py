"""One generator of all nodes as one flat array: node after node, each block by columns.

Nodes are numbered by level, so a rank's nodes on a level are one stretch of the array, whatever
the number of ranks. It moves in pieces of bounded size.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from .._dense import Batch, SharedBlock, Store
from .._mapping import Mapping
from .._parallel.grid_matrix import GridMatrix
from .._parallel.layout import Consecutive, Cyclic, Layout
from .._parallel.rows import even_offsets
from .._types import Array, DType, Indices
from .container import Reader, Stream

PIECE_ENTRIES = 2**20


class NodeArray:
    """Construction is collective. With translation invariance, each class is stored once."""

    def __init__(
        self,
        name: str,
        mapping: Mapping,
        store: Store,
        dtype: DType,
        has: Array,
        m: Indices,
        n: Indices,
    ) -> None:
        """For each of the mapping's nodes: whether it has this generator, and the block's shape."""
        self.name, self.mapping, self.store, self.dtype = name, mapping, store, dtype
        self._has, self.m, self.n = has & mapping.mine, m, n
        self._lengths = lengths = m * n * self._has
        if not mapping.is_translation_invariant:
            self._starts, self._total = mapping.positions(lengths)
        else:
            ends = np.cumsum(mapping.largest_by_kind(lengths))
            self._starts, self._total = ends[mapping.kind] - lengths, int(ends[-1])

    @property
    def local_nbytes(self) -> float:
        nodes = self._stored_nodes()
        return float(self._lengths[nodes] @ (1 / self.mapping.count[nodes])) * self.dtype.itemsize

    def stream(self) -> Stream:
        """Collective."""
        mapping, written = self.mapping, self._lengths > 0
        if mapping.is_translation_invariant:  # only the leftmost node of each kind is written
            from_the_end = mapping.tree.n - mapping.tree.start
            written &= from_the_end == mapping.largest_by_kind(from_the_end)[mapping.kind]
        shared = [node for node in mapping.grids if written[node] and self._is_block_cyclic(node)]
        slabs, written[shared] = [self._slab(node) for node in shared], False
        nodes = np.flatnonzero(written & (mapping.first == mapping.team.rank))

        def pieces() -> Iterator[tuple[int, Array]]:
            yield from slabs
            for run in self._runs(nodes):
                blocks = [block.ravel("F") for block in self.store.get(run)]
                yield self._starts[run[0]], np.concatenate(blocks)

        return Stream(self.dtype, self._total, pieces)

    def read(self, file: Reader) -> None:
        """Fill the store with this rank's blocks."""
        if file.length(self.name) != self._total:
            raise ValueError(f"the length of {self.name} does not fit the tree and the ranks")
        for run in self._runs(self._stored_nodes()):
            read = self._read_shared if self._is_block_cyclic(run[0]) else self._read_local
            self.store.put(run, read(file, run))

    def _stored_nodes(self) -> Indices:
        return np.flatnonzero(self._has & self.mapping.is_representative)

    def _runs(self, nodes: Indices) -> list[Indices]:
        """Split nodes into runs that are contiguous in the file, of about PIECE_ENTRIES entries.

        A shared node is a run by itself.
        """
        starts, shared = self._starts[nodes], self.mapping.count[nodes] > 1
        ends = (np.diff(starts) != self._lengths[nodes[:-1]]) | shared[:-1] | shared[1:]
        ends |= np.diff(starts // PIECE_ENTRIES) != 0
        return np.split(nodes, np.flatnonzero(ends) + 1) if len(nodes) else []

    def _is_block_cyclic(self, node: int) -> bool:
        """The ranks of a shared node each have a whole copy of its index vectors."""
        return self.mapping.count[node] > 1 and self.dtype.kind != "i"

    def _slab(self, node: int) -> tuple[int, Array]:
        """This rank's share of a shared node's columns."""
        matrix = self.store.get(np.array([node])).plain()
        (m, n), team = matrix.shape, matrix.grid.team
        shares = even_offsets(n, team.size)
        by_columns = Layout(Cyclic.whole(m), Consecutive(shares), range(team.size))
        slab = matrix.to(by_columns).forward(matrix.local, self.dtype)
        return self._starts[node] + m * shares[team.rank], slab.T

    def _read_local(self, file: Reader, run: Indices) -> Batch:
        offsets = self._starts[run[0]] + np.append(0, np.cumsum(self._lengths[run]))
        flat = file.read(self.name, self.dtype, int(offsets[0]), int(offsets[-1]))
        if self.dtype.kind == "i":
            require_permutations(self.name, flat, self.m[run])
        spans = pairwise((offsets - offsets[0]).tolist())
        shapes = zip(self.n[run].tolist(), self.m[run].tolist(), strict=True)
        blocks = [flat[i:j].reshape(shape).T for (i, j), shape in zip(spans, shapes, strict=True)]
        return Batch.of(blocks, self.dtype).copy()

    def _read_shared(self, file: Reader, run: Indices) -> SharedBlock:
        node = int(run[0])
        m, n, offset = (int(table[node]) for table in (self.m, self.n, self._starts))
        matrix = GridMatrix(self.mapping.grids[node], (m, n), self.dtype)
        rows, columns, width = matrix.held(0), matrix.held(1), matrix.block[1]
        for place in range(0, len(columns) if len(rows) else 0, width):
            start, count = offset + m * int(columns[place]), min(width, len(columns) - place)
            panel = file.read(self.name, self.dtype, start, start + m * count)
            matrix.local[:, place : place + count] = panel.reshape(count, m).T[rows]
        return SharedBlock.of(matrix)


def require_permutations(name: str, flat: Indices, lengths: Indices) -> None:
    """Each stretch of `flat` must be a permutation of range(its length)."""
    within = ((flat >= 0) & (flat < np.repeat(lengths, lengths))).all()
    places = flat + np.repeat(np.cumsum(lengths) - lengths, lengths)
    if not (within and np.bincount(places, minlength=len(flat)).all()):
        raise ValueError(f"{name} is not a permutation")
