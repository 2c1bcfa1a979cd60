"""The proportional mapping of subtrees to ranks, and the walk over the tree.

On each level a rank has either nodes of its own or a part in one shared node. A `Group` hides
the difference, so an algorithm is one function that takes a step on a group.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._dense import Batch, Blocks, SharedBlock, Store, TwinStore
from ._parallel.blas import blas_threads
from ._parallel.grid import Grid, cyclic_layout, squarest_grid
from ._parallel.grid_matrix import BLOCK_SHAPE, GridMatrix
from ._parallel.redistribute import Layout
from ._parallel.rows import RowLayout
from ._parallel.team import Team
from ._parallel.threads import Workers
from ._tree import Tree
from ._types import Array, DType, Indices

GROUP_ENTRIES = 2**20  # enough work to hide the interpreter, and little enough to stay in cache
GROUP_NODES = 2048
THREADED_ALIKE = 2**15  # rows
THREADED_BLAS_SIZE = 384  # rows from which a lone node gains from threads inside BLAS


def assign_ranks(tree: Tree, ranks: int) -> tuple[Indices, Indices]:
    """The first rank and the number of ranks of each node.

    Children divide their parent's ranks by size. A leaf is never shared, so ranks go where there
    are leaves for them, and any beyond that work on the shared nodes alone.
    """
    first, count, leaves = (np.full(len(tree), value) for value in (0, ranks, 1))
    for parents, left in tree.families(upward=True):
        leaves[parents] = leaves[left] + leaves[left + 1]
    for parents, left in tree.families():
        have, usable = count[parents], np.minimum(count[parents], leaves[parents])
        share = np.rint(usable * tree.size[left] / tree.size[parents]).astype(np.int64)
        most, least = np.minimum(leaves[left], usable - 1), usable - leaves[left + 1]
        share = np.maximum(np.minimum(np.maximum(share, least), most), 1)
        first[left], count[left] = first[parents], share
        first[left + 1] = first[parents] + np.where(have > 1, share, 0)
        count[left + 1] = np.maximum(have - share, 1)
    count[tree.left < 0] = 1
    return first, count


class Mapping:
    def __init__(
        self, tree: Tree, order: Indices | None, team: Team, workers: Workers, alike: bool = False
    ) -> None:
        """With `alike`, the nodes of one size on a level have the same generators."""
        self.tree, self.team, self.workers = tree, team, workers
        self.first, self.count = assign_ranks(tree, team.size)
        self.mine = (self.first <= team.rank) & (team.rank < self.first + self.count)
        leaves = tree.left < 0
        held = np.bincount(self.first[leaves], tree.size[leaves], team.size).astype(np.int64)
        self.rows = RowLayout(team, np.concatenate([[0], np.cumsum(held)]), order)
        self.grids: dict[int, Grid] = {}
        for node in map(int, np.flatnonzero(self.mine & (self.count > 1))):
            ranks = team.part(self.first[node], self.count[node])
            self.grids[node] = Grid(ranks, squarest_grid(ranks.size))
        self.kinds = self._kinds() if alike else None

    def _kinds(self) -> Indices:
        """A number for each node, which is the same for those that this rank may treat as one."""
        kinds, used = np.zeros(len(self.tree), np.int64), 0
        for depth in range(self.tree.levels):
            nodes = self.level(depth)
            sizes = self.tree.size[nodes]
            kinds[nodes] = used + (sizes > sizes.min(initial=self.tree.n))
            used += 2
        return kinds

    def store(self) -> Store:
        return Store(len(self.tree))

    def generator_store(self) -> Store:
        """For what depends on the matrix alone, and so is the same for nodes that are alike."""
        return self.store() if self.kinds is None else TwinStore(self.kinds)

    def distinct(self, depth: int) -> Indices:
        """The same as `level`, but one node of each kind."""
        nodes = self.level(depth)
        return (
            nodes
            if self.kinds is None
            else nodes[np.unique(self.kinds[nodes], return_index=True)[1]]
        )

    @property
    def holders(self) -> Indices:
        """For each of this rank's nodes, the one that `distinct` gives in its place."""
        holders = np.arange(len(self.tree))
        if self.kinds is not None:
            nodes = np.concatenate([self.distinct(depth) for depth in range(self.tree.levels)])
            of_kind = np.zeros(2 * self.tree.levels, np.int64)
            of_kind[self.kinds[nodes]] = nodes
            holders[self.mine] = of_kind[self.kinds[self.mine]]
        return holders

    def level(self, depth: int) -> Indices:
        """The nodes of a level that this rank works on."""
        nodes = self.tree.level(depth)
        return nodes[self.mine[nodes]]

    def groups(self, depth: int, nodes: Indices, ranks: Indices, width: int) -> list[Group]:
        """Cut nodes into groups of even work, given the children's ranks and a sample width."""
        groups, apart = (
            [],
            self.tree.left[nodes] < 0 if self.kinds is None else self.kinds[nodes] % 2 == 0,
        )
        for part in (nodes[apart], nodes[~apart]):
            if len(part):
                left = self.tree.left[part]
                leaf = bool(left[0] < 0)
                m = int((self.tree.size[part] if leaf else ranks[left] + ranks[left + 1]).max())
                own_entries = m * (m + width) if self.kinds is None else 8 * m * width
                longest = min(max(GROUP_ENTRIES // (own_entries + 1), 1), GROUP_NODES)
                groups += [
                    Group(self, depth, part[span], leaf, m, self.grids.get(int(part[0])))
                    for span in self._workers_for(len(part) * m).spans(len(part), longest)
                ]
        return groups

    def run(self, step: Callable[[Group], None], groups: Sequence[Group]) -> None:
        if groups and (groups[0].grid or len(groups) == 1):
            large = groups[0].block_size >= THREADED_BLAS_SIZE
            with blas_threads(self.workers.threads if large else 1):
                for group in groups:
                    step(group)
        else:
            rows = sum(len(group.nodes) * group.block_size for group in groups)
            self._workers_for(rows).map(step, groups)

    def _workers_for(self, rows: int) -> Workers:
        """Nodes that are alike take so little time each that a few are not worth a thread."""
        return self.workers if self.kinds is None or rows > THREADED_ALIKE else Workers(1)

    def sweep(
        self, step: Callable[[Group], None], ranks: Indices, width: int, *, upward: bool
    ) -> None:
        """Take a step on every node, children first or parents first.

        A step with no vectors, so of `width` 0, is taken once for nodes that are alike.
        """
        for depth in range(self.tree.levels)[:: -1 if upward else 1]:
            nodes = self.level(depth) if width else self.distinct(depth)
            self.run(step, self.groups(depth, nodes, ranks, width))

    def share_children(self, depth: int, *tables: Array) -> None:
        """Give the ranks of a shared node on this level the table entries of both children."""
        for node in self.grids.keys() & set(self.level(depth)[:1].tolist()):
            children = self.tree.left[node] + np.arange(2)
            reports = self.grids[node].team.allgather([table[children] for table in tables])
            for side, child in enumerate(children):
                report = reports[self.first[child] - self.first[node]]
                for table, values in zip(tables, report, strict=True):
                    table[child] = values[side]

    def complete(self, table: Array) -> Array:
        """Collective: the entries for all nodes, from each rank's entries for its own."""
        return self.team.sum(np.where(self.first == self.team.rank, table, 0))

    def node_layout(self, node: int, shape: tuple[int, int], origin: int = 0) -> Layout:
        """Where a node's matrix lies, with the ranks counted from `origin`."""
        ranks = squarest_grid(int(self.count[node])) + self.first[node] - origin
        return cyclic_layout(ranks, shape, BLOCK_SHAPE)


@dataclass(frozen=True)
class Group:
    """Leaves or parents of one level that take a step together; `grid` marks a shared node."""

    mapping: Mapping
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
        return self.mapping.tree.left[self.nodes]

    @property
    def right(self) -> Indices:
        return self.left + 1

    @property
    def sizes(self) -> Indices:
        return self.mapping.tree.size[self.nodes]

    @property
    def _starts(self) -> Indices:
        return self.mapping.tree.start[self.nodes] - self.mapping.rows.mine.start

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
        if self.grid is None:
            return store.pop(self.left), store.pop(self.right)
        return self._lift(self.left, store, self.grid), self._lift(self.right, store, self.grid)

    def hand_down(self, store: Store, stacked: Blocks, split: Indices) -> None:
        """Give the first `split` rows to the left children and the others to the right ones."""
        for children, part in (
            (self.left, stacked.rows(0, split)),
            (self.right, stacked.rows(split)),
        ):
            if isinstance(part, SharedBlock):
                self._lower(children, part.plain(), store)
            else:
                store.put(children, part)

    def _child_layout(self, child: Indices, shape: tuple[int, int]) -> Layout:
        return self.mapping.node_layout(child[0], shape, self.mapping.first[self.nodes[0]])

    def _lift(self, child: Indices, store: Store, grid: Grid) -> Any:
        local = header = None
        if self.mapping.mine[child[0]]:
            block = store.pop(child)
            local = block.plain().local if isinstance(block, SharedBlock) else block[0]
            index = local if block.dtype.kind == "i" else None
            header = (block.m[0], block.n[0]), block.dtype, index
        origin = self.mapping.first[child[0]] - self.mapping.first[self.nodes[0]]
        shape, dtype, index = grid.team.broadcast(header, origin)
        if index is not None:
            return Batch.of([index], dtype)
        lifted = GridMatrix(grid, shape, dtype)
        return SharedBlock.of(lifted.receive(local, self._child_layout(child, shape)))

    def _lower(self, child: Indices, matrix: GridMatrix, store: Store) -> None:
        local = matrix.send(self._child_layout(child, matrix.shape))
        if self.mapping.mine[child[0]]:
            grid = self.mapping.grids.get(int(child[0]))
            store.put(child, wrap_local(local, matrix.shape, grid))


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


def wrap_local(local: Array, shape: tuple[int, int], grid: Grid | None) -> Blocks:
    """One node's block, from the part of it that this rank holds."""
    if grid is None:
        return Batch.of([local], local.dtype)
    matrix = GridMatrix(grid, shape, local.dtype)
    matrix.local[...] = local
    return SharedBlock.of(matrix)
