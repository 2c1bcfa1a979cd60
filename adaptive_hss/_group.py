"""The nodes that take a step together, and the moves between them and their children."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._dense import Batch, Blocks, SharedBlock, Store
from ._ownership import Ownership
from ._parallel.grid import Grid, cyclic_layout, squarest_grid
from ._parallel.grid_matrix import BLOCK_SHAPE, GridMatrix
from ._parallel.redistribute import Redistribution, cached_redistribution
from ._types import Array, DType, Indices


@dataclass(frozen=True)
class Group:
    """Leaves or parents of one level that take a step together; `grid` marks a shared node."""

    ownership: Ownership
    depth: int
    nodes: Indices
    is_leaf: bool
    block_size: int
    grid: Grid | None

    @property
    def is_root(self) -> bool:
        return self.depth == 0

    @property
    def left(self) -> Indices:
        return self.ownership.tree.left[self.nodes]

    @property
    def right(self) -> Indices:
        return self.left + 1

    @property
    def sizes(self) -> Indices:
        return self.ownership.tree.size[self.nodes]

    @property
    def kinds(self) -> Indices:
        return self.ownership.kind[self.nodes]

    @property
    def _starts(self) -> Indices:
        return self.ownership.tree.start[self.nodes] - self.ownership.rows.mine.start

    def select(self, which: Indices) -> Group:
        return replace(self, nodes=self.nodes[which])

    def rows_of(self, local: Array) -> Batch:
        """Views of the leaves' rows in a column-major array that has this rank's rows."""
        starts = self._starts
        return Batch.row_blocks(local, starts, starts + self.sizes)

    def local_rows(self) -> Indices:
        """The positions of those rows, leaf after leaf."""
        ends = np.cumsum(self.sizes)
        return np.arange(ends[-1]) + np.repeat(self._starts + self.sizes - ends, self.sizes)

    def holding(self, whole: Array) -> Blocks:
        """A single node's block, from a copy that all its ranks have."""
        if self.grid is None:
            return Batch.of([np.array(whole, order="F")], whole.dtype)
        matrix = GridMatrix(self.grid, whole.shape, whole.dtype)
        matrix.local[...] = whole[np.ix_(matrix.held(0), matrix.held(1))]
        return SharedBlock.of(matrix)

    def collect(self, store: Store) -> tuple[Any, Any]:
        """The left and the right children's blocks, moved to the parents' ranks."""
        return self._from(self.left, store), self._from(self.right, store)

    def collect_stacked(self, store: Store) -> Any:
        """[left; right], for the blocks of `collect`."""
        left, right = self.collect(store)
        return left.stack(right)

    def hand_down(self, store: Store, stacked: Blocks, split: Indices) -> None:
        """Give the first `split` rows to the left children and the others to the right ones."""
        for children, part in (
            (self.left, stacked.rows(0, split)),
            (self.right, stacked.rows(split)),
        ):
            if isinstance(part, SharedBlock) and not self._shares_ranks_with(children):
                self._to_child_grid(children, part.plain(), store)
            else:
                store.put(children, part)

    def _shares_ranks_with(self, child: Indices) -> bool:
        return bool(self.ownership.count[child[0]] == self.ownership.count[self.nodes[0]])

    def _from(self, children: Indices, store: Store) -> Any:
        if self.grid is None or self._shares_ranks_with(children):
            return store.pop(children)
        return self._to_parent_grid(children, store, self.grid)

    def _from_child(self, child: Indices, matrix: GridMatrix) -> Redistribution:
        first, count = self.ownership.first, int(self.ownership.count[child[0]])
        origin = int(first[child[0]] - first[self.nodes[0]])
        ranks, grid = range(origin, origin + count), squarest_grid(count)
        layout = cyclic_layout(ranks, grid, matrix.shape, BLOCK_SHAPE)
        return cached_redistribution(matrix.grid.team, layout, matrix.layout)

    def _to_parent_grid(self, child: Indices, store: Store, grid: Grid) -> Any:
        local = header = None
        if self.ownership.mine[child[0]]:
            block = store.pop(child)
            local = block.plain().local if isinstance(block, SharedBlock) else block[0]
            index = local if block.dtype.kind == "i" else None
            header = (int(block.m[0]), int(block.n[0])), block.dtype, index
        origin = self.ownership.first[child[0]] - self.ownership.first[self.nodes[0]]
        shape, dtype, index = grid.team.broadcast(header, origin)
        if index is not None:
            return Batch.of([index], dtype)
        lifted = GridMatrix(grid, shape, dtype)
        return SharedBlock.of(lifted.take(self._from_child(child, lifted).forward(local, dtype)))

    def _to_child_grid(self, child: Indices, matrix: GridMatrix, store: Store) -> None:
        local = self._from_child(child, matrix).backward(matrix.local, matrix.dtype)
        if self.ownership.mine[child[0]]:
            grid = self.ownership.grids.get(int(child[0]))
            if grid is None:
                store.put(child, Batch.of([local], local.dtype))
            else:
                store.put(
                    child, SharedBlock.of(GridMatrix(grid, matrix.shape, local.dtype).take(local))
                )


def blocks_from(
    fill: Callable[[int, Any, Any, Array], None],
    m: Indices,
    n: Indices,
    dtype: DType,
    grid: Grid | None,
) -> Blocks:
    """`fill(position, rows, columns, out)` writes this rank's part of a node's block."""
    if grid is not None:
        matrix = GridMatrix(grid, (int(m[0]), int(n[0])), dtype)
        if matrix.local.size:
            fill(0, matrix.held(0), matrix.held(1), matrix.local)
        return SharedBlock.of(matrix)
    blocks = Batch.of([np.empty(0, dtype)], dtype).select(np.zeros_like(m)).empty(m, n)
    for position, block in enumerate(blocks):
        if block.size:
            fill(position, slice(None), slice(None), block)
    return blocks
