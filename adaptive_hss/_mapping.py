"""The mapping of nodes to ranks, and the walk over the tree.

Each rank gets an even share of the rows, and a node belongs to the ranks that hold its rows. So on
each level a rank has nodes of its own, and at either end perhaps a part in a shared one. A `Group`
hides the difference, so an algorithm is one function that takes a step on a group.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence

import numpy as np

from ._dense import Store, TwinStore
from ._group import Group
from ._outline import Outline
from ._parallel.blas import blas_threads
from ._parallel.grid import Grid, squarest_grid
from ._parallel.layout import Consecutive
from ._parallel.rows import RowLayout
from ._parallel.team import Team
from ._parallel.threads import Workers
from ._types import Array, Indices

GROUP_ENTRIES = 2**20  # enough work to hide the interpreter, and little enough to stay in cache
GROUP_NODES = 2048
READ_ONCE = 0.25  # the weight of blocks that are only applied to vectors, so need not stay in cache
THREADED_ALIKE = 2**15  # rows
THREADED_BLAS_SIZE = 384  # rows from which a lone node gains from threads inside BLAS


def ranks_of(offsets: Indices, start: Indices, stop: Indices) -> tuple[Indices, Indices]:
    """The first rank and the number of ranks of the nodes with these rows."""
    first, last = map(Consecutive(offsets).owners, (start, stop - 1))
    is_shared_root = (stop - start == offsets[-1]) & (last > first)  # even by ranks without rows
    return first, np.where(is_shared_root, len(offsets) - 1, last - first + 1)


class Mapping:
    """`tree` has this rank's nodes, and their children as leaves. Tables go by its numbers."""

    def __init__(
        self,
        outline: Outline,
        order: Indices | None,
        team: Team,
        workers: Workers,
        alike: bool = False,
    ) -> None:
        """With `alike`, the nodes of one kind have the same generators."""
        self.outline, self.team, self.workers = outline, team, workers
        offsets = outline.divide(team.size)
        self.rows = RowLayout(team, offsets).ordered(order)

        def is_mine(start: Indices, stop: Indices) -> Array:
            first, count = ranks_of(offsets, start, stop)
            return (first <= team.rank) & (team.rank < first + count)

        self.tree, self.kind = outline.spell_out(is_mine)
        self.first, self.count = ranks_of(offsets, self.tree.start, self.tree.stop)
        self.mine = is_mine(self.tree.start, self.tree.stop)
        self.grids: dict[int, Grid] = {}
        for node in self._in_turn(np.flatnonzero(self.mine & (self.count > 1))):
            ranks = team.part(int(self.first[node]), int(self.count[node]))
            self.grids[node] = Grid(ranks, squarest_grid(ranks.size))
        self.twins: Indices | None = None  # the same for nodes that this rank may treat as one
        if alike:
            self.twins = self.kind.copy()
            self.twins[list(self.grids)] = len(outline) + np.arange(len(self.grids))

    def _in_turn(self, shared: Indices) -> list[int]:
        """An order that all ranks agree on, in which no long chain waits for its neighbour.

        Two nodes that overlap in a rank differ in the highest bit that changes among their ranks.
        """
        first, depths = self.first[shared], self.outline.depth[self.kind[shared]]
        return shared[np.lexsort((first ^ (first + self.count[shared] - 1), depths))].tolist()

    def store(self) -> Store:
        return Store(len(self.tree))

    def generator_store(self) -> Store:
        """For what depends on the matrix alone, and so is the same for nodes that are alike."""
        return self.store() if self.twins is None else TwinStore(self.twins)

    def distinct(self, depth: int) -> Indices:
        """The same as `level`, but only one of each set of twins."""
        nodes = self.level(depth)
        if self.twins is None:
            return nodes
        return nodes[np.unique(self.twins[nodes], return_index=True)[1]]

    @property
    def holders(self) -> Indices:
        """For each of this rank's nodes, the one that `distinct` gives in its place."""
        holders = np.arange(len(self.tree))
        if self.twins is not None:
            nodes = np.concatenate([self.distinct(depth) for depth in range(self.tree.levels)])
            of_twin = np.zeros(self.twins.max() + 1, np.int64)
            of_twin[self.twins[nodes]] = nodes
            holders[self.mine] = of_twin[self.twins[self.mine]]
        return holders

    def level(self, depth: int) -> Indices:
        """The nodes of a level that this rank works on."""
        nodes = self.tree.level(depth) if depth < self.tree.levels else np.arange(0)
        return nodes[self.mine[nodes]]

    def groups(
        self, depth: int, nodes: Indices, ranks: Indices, width: int, block_weight: float = 1
    ) -> list[Group]:
        """Cut nodes into groups of even work, given the children's ranks and a sample width."""
        shared = []
        if self.grids:
            is_shared = self.count[nodes] > 1
            shared = [np.array([node]) for node in self._in_turn(nodes[is_shared])]
            nodes = nodes[~is_shared]
        apart = self.tree.left[nodes] < 0
        if self.twins is not None:
            apart = self.twins[nodes] % 2 == 0  # a bisection has two kinds on a level
        groups = []
        for part in (nodes[apart], nodes[~apart], *shared):
            if len(part):
                left = self.tree.left[part]
                leaf = bool(left[0] < 0)
                m = int((self.tree.size[part] if leaf else ranks[left] + ranks[left + 1]).max())
                columns = int(block_weight * m) + width if self.twins is None else 8 * width
                longest = min(max(GROUP_ENTRIES // (m * columns + 1), 1), GROUP_NODES)
                groups += [
                    Group(self, depth, part[span], leaf, m, self.grids.get(int(part[0])))
                    for span in self._workers_for(len(part) * m).spans(len(part), longest)
                ]
        return groups

    def run(self, step: Callable[[Group], None], groups: Sequence[Group]) -> None:
        if len(own := [group for group in groups if group.grid is None]) > 1:
            rows = sum(len(group.nodes) * group.block_size for group in own)
            self._workers_for(rows).map(step, own)
            groups = [group for group in groups if group.grid]
        for group in groups:
            large = group.block_size >= THREADED_BLAS_SIZE
            with blas_threads(self.workers.threads if large else 1):
                step(group)

    def _workers_for(self, rows: int) -> Workers:
        """Nodes that are alike take so little time each that a few are not worth a thread."""
        return self.workers if self.twins is None or rows > THREADED_ALIKE else Workers(1)

    def sweep(
        self, step: Callable[[Group], None], ranks: Indices, width: int, *, upward: bool
    ) -> None:
        """Take a step on every node, children first or parents first.

        A step with no vectors, so of `width` 0, is taken once for nodes that are alike.
        """
        for depth in range(self.tree.levels)[:: -1 if upward else 1]:
            nodes = self.level(depth) if width else self.distinct(depth)
            self.run(step, self.groups(depth, nodes, ranks, width, READ_ONCE if width else 1))

    def share_children(self, depth: int, *tables: Array) -> None:
        """Give the ranks of a shared node on this level the table entries of both children."""
        for node, grid in self.grids.items():
            if self.outline.depth[self.kind[node]] == depth:
                children = self.tree.left[node] + np.arange(2)
                own = np.flatnonzero(self.first[children] == self.team.rank).tolist()
                report = {side: [table[children[side]] for table in tables] for side in own}
                for side, values in grid.team.merged(report, operator.or_).items():
                    for table, value in zip(tables, values, strict=True):
                        table[children[side]] = value

    def largest_by_kind(self, table: Array) -> Indices:
        """Collective: for each kind, the largest entry of any rank's nodes. None is below 0."""
        largest = np.zeros(len(self.outline), np.int64)
        np.maximum.at(largest, self.kind[self.mine], table[self.mine].astype(np.int64))
        return self.team.max(largest)

    def positions(self, lengths: Indices) -> tuple[Indices, int]:
        """Collective: where this rank's nodes begin, if all are laid end to end; and the total."""
        owned, depth = lengths * (self.first == self.team.rank), self.outline.depth[self.kind]
        own = np.zeros(self.outline.levels, np.int64)
        np.add.at(own, depth, owned)
        others = self.team.sum(own) - own
        skipped = np.cumsum(others) - others + self.team.sum_before(own)
        return skipped[depth] + np.cumsum(owned) - lengths, int((own + others).sum())

    def numbers(self) -> Indices:
        """Collective: those that the nodes have in the whole tree."""
        is_parent = self.tree.left >= 0
        left = 2 * self.positions(is_parent * 1)[0][is_parent] + 1
        return np.append(0, left[:, None] + np.arange(2))
