"""The cluster tree: a binary partition of the unknowns into consecutive ranges."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ._parallel.rows import even_offsets
from ._parallel.team import ALONE, Team
from ._types import Array, Indices

SORTED_TOGETHER = 2**16  # points of small nodes, which bounds the work space of a clustering


class Tree:
    def __init__(self, sizes: Indices, splits: Array) -> None:
        """Nodes are numbered level by level from the root; `splits` marks those with children."""
        self.size = np.asarray(sizes, np.int64)
        self.left = np.where(splits, 2 * np.cumsum(splits) - 1, -1)  # the right child follows it
        self.start = np.zeros(len(self.size), np.int64)
        self._level_starts = [0, 1]
        while self._level_starts[-1] < len(self.size):
            parents = self.level(len(self._level_starts) - 2)
            parents = parents[self.left[parents] >= 0]
            left = self.left[parents]
            if not len(parents) or left[-1] + 1 >= len(self.size):
                break
            if (self.size[left] + self.size[left + 1] != self.size[parents]).any():
                raise ValueError(
                    "the sizes of two children in tree do not add up to their parent's"
                )
            self.start[left] = self.start[parents]
            self.start[left + 1] = self.start[parents] + self.size[left]
            self._level_starts.append(self._level_starts[-1] + 2 * len(parents))
        if not self._level_starts[-1] == len(self.size) == 2 * np.sum(splits) + 1:
            raise ValueError("tree is not a binary tree")
        self.stop = self.start + self.size
        self.n = int(self.size[0])
        self.levels = len(self._level_starts) - 1

    @property
    def leaf_sizes(self) -> Indices:
        """The sizes of the diagonal blocks, from the top left."""
        leaves = np.flatnonzero(self.left < 0)
        return self.size[leaves[np.argsort(self.start[leaves])]]

    def __len__(self) -> int:
        return len(self.size)

    def level(self, depth: int) -> Indices:
        return np.arange(self._level_starts[depth], self._level_starts[depth + 1])

    def subtrees(self, roots: Indices) -> Array:
        """For each node, whether it is one of `roots` or lies below one."""
        inside = np.zeros(len(self), bool)
        while len(roots):
            inside[roots] = True
            left = self.left[roots][self.left[roots] >= 0]
            roots = np.append(left, left + 1)
        return inside

    def families(self, upward: bool = False) -> Iterator[tuple[Indices, Indices]]:
        """The parents on each level, and their left children."""
        for depth in range(self.levels - 1)[:: -1 if upward else 1]:
            nodes = self.level(depth)
            parents = nodes[self.left[nodes] >= 0]
            yield parents, self.left[parents]


def cluster_points(points: Array, tree: Tree, team: Team = ALONE) -> Indices:
    """Collective: order the points so that each node of the tree is cut across its widest axis."""
    if points.shape[1] == 1 and tree.levels > 1:
        return np.argsort(points[:, 0], kind="stable")
    # From the first level that has a node for each rank, the ranks divide the subtrees.
    divided = min((team.size - 1).bit_length(), tree.levels - 1)
    starts = tree.start[tree.level(divided)]
    edges = np.append(starts, tree.n)[even_offsets(len(starts), team.size)]
    mine = slice(edges[team.rank] if team.rank else 0, edges[team.rank + 1])
    order = np.arange(len(points))
    for depth, (parents, _) in enumerate(tree.families()):
        if depth >= divided:
            parents = parents[
                (mine.start <= tree.start[parents]) & (tree.start[parents] < mine.stop)
            ]
        step = max(SORTED_TOGETHER // int(tree.size[parents].max(initial=1)), 1)
        for first in range(0, len(parents), step):
            nodes = parents[first : first + step]
            if len(nodes) == 1:
                _sort_node(points, order[tree.start[nodes[0]] : tree.stop[nodes[0]]])
            else:
                _sort_nodes(points, order, tree.start[nodes], tree.size[nodes])
    return team.joined(order[mine])


def _sort_node(points: Array, members: Indices) -> None:
    """In place, and with one coordinate in memory at a time."""
    widest = np.argmax([np.ptp(axis[members]) for axis in points.T])
    members[:] = members[np.argsort(points[members, widest], kind="stable")]


def _sort_nodes(points: Array, order: Indices, starts: Indices, sizes: Indices) -> None:
    """The same for many nodes at once."""
    firsts, node = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    places = np.arange(len(node)) + (starts - firsts)[node]
    cloud = points[order[places]]
    widths = np.maximum.reduceat(cloud, firsts) - np.minimum.reduceat(cloud, firsts)
    coordinate = cloud[np.arange(len(node)), widths.argmax(axis=1)[node]]
    order[places] = order[places][np.lexsort((coordinate, node))]
