"""Which ranks own which nodes of the tree: a proportional mapping by rows.

Each rank gets an even share of the rows, and a node belongs to the ranks that hold its rows. So on
each level a rank has nodes of its own, and at either end perhaps a part in a shared one, whose
blocks are block-cyclic on a process grid.
"""

from __future__ import annotations

import operator

import numpy as np

from ._outline import Outline
from ._parallel.grid import Grid, squarest_grid
from ._parallel.layout import Consecutive
from ._parallel.rows import RowLayout
from ._parallel.team import Team
from ._types import Array, Indices


def ranks_of(offsets: Indices, start: Indices, stop: Indices) -> tuple[Indices, Indices]:
    """The first rank and the number of ranks of the nodes with these rows."""
    first, last = map(Consecutive(offsets).owners, (start, stop - 1))
    is_shared_root = (stop - start == offsets[-1]) & (last > first)
    # A shared root belongs to all ranks, including those that hold no rows.
    return first, np.where(is_shared_root, len(offsets) - 1, last - first + 1)


class Ownership:
    """This rank's part of the tree. Construction is collective.

    `tree` has the rank's own nodes and their children, numbered locally. These arrays, and all
    that are called tables, have an entry for each of its nodes:

    kind: the node's kind in the `Outline`.
    first, count: its ranks are range(first, first + count). It is shared if count > 1.
    mine: whether this rank is among them.
    """

    def __init__(self, outline: Outline, order: Indices | None, team: Team) -> None:
        self.outline, self.team = outline, team
        offsets = outline.divide(team.size)
        self.rows = RowLayout(team, offsets).ordered(order)

        def is_mine(start: Indices, stop: Indices) -> Array:
            first, count = ranks_of(offsets, start, stop)
            return (first <= team.rank) & (team.rank < first + count)

        self.tree, self.kind = outline.expand(is_mine)
        self.first, self.count = ranks_of(offsets, self.tree.start, self.tree.stop)
        self.mine = is_mine(self.tree.start, self.tree.stop)
        self.grids: dict[int, Grid] = {}
        for node in self.in_collective_order(np.flatnonzero(self.mine & (self.count > 1))):
            ranks = team.part(int(self.first[node]), int(self.count[node]))
            self.grids[node] = Grid(ranks, squarest_grid(ranks.size))

    def in_collective_order(self, shared: Indices) -> list[int]:
        """Shared nodes, in an order that is the same on all ranks and so cannot deadlock.

        Within a level, nodes are sorted by the XOR of their first and last rank. Two nodes that
        overlap in a rank differ in its highest bit. So at most log2(P) nodes wait for each other
        in turn, where the order from left to right would chain all of them.
        """
        first, depths = self.first[shared], self.outline.depth[self.kind[shared]]
        return shared[np.lexsort((first ^ (first + self.count[shared] - 1), depths))].tolist()

    def level(self, depth: int) -> Indices:
        """The nodes of a level that this rank works on."""
        nodes = self.tree.level(depth) if depth < self.tree.levels else np.arange(0)
        return nodes[self.mine[nodes]]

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
        """Collective: for each kind, the maximum of a nonnegative table over all ranks' nodes."""
        largest = np.zeros(len(self.outline), np.int64)
        np.maximum.at(largest, self.kind[self.mine], table[self.mine].astype(np.int64))
        return self.team.max(largest)

    def positions(self, lengths: Indices) -> tuple[Indices, int]:
        """Collective: the offsets of this rank's nodes in a flat array, and its total length.

        The array holds `lengths[node]` entries for each node of the whole tree, in level order.
        """
        owned, depth = lengths * (self.first == self.team.rank), self.outline.depth[self.kind]
        own = np.zeros(self.outline.levels, np.int64)
        np.add.at(own, depth, owned)
        others = self.team.sum(own) - own
        skipped = np.cumsum(others) - others + self.team.sum_before(own)
        return skipped[depth] + np.cumsum(owned) - lengths, int((own + others).sum())

    def numbers(self) -> Indices:
        """Collective: the global number, in level order, of each node of the local tree."""
        is_parent = self.tree.left >= 0
        left = 2 * self.positions(is_parent * 1)[0][is_parent] + 1
        return np.append(0, left[:, None] + np.arange(2))
