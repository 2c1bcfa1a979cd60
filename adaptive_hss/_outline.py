"""A cluster tree with each kind of subtree listed once, so O(log n) numbers for a bisection.

Every rank has the outline of the whole tree, and expands only the nodes that it works on.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ._tree import Tree
from ._types import Array, Indices

SLACK = 16  # a rank's rows may end 1 / SLACK of an even share early or late


class Outline:
    """Nodes are of one kind if they lie on one level and have the same subtree.

    Kinds are numbered by their first nodes. The attributes have an entry for each kind;
    `copies` is the number of its nodes.
    """

    def __init__(self, levels: Sequence[Array], leaf_size: int | None = None) -> None:
        """A level has a row for each kind: its size, and its children's rows or -1.

        `leaf_size` is that of a bisection.
        """
        counts = [len(level) for level in levels]
        self._level_starts, self.levels = np.cumsum([0, *counts]), len(levels)
        self.depth, table = np.repeat(np.arange(len(levels)), counts), np.concatenate(levels)
        self.size, self.is_leaf = table[:, 0], table[:, 1] < 0
        self.children = table[:, 1:] + self._level_starts[self.depth + 1, None]
        self.children[self.is_leaf] = -1
        self.copies = (self.depth == 0).astype(np.int64)
        for depth in range(self.levels - 1):
            parents = (kinds := self.level(depth))[~self.is_leaf[kinds]]
            np.add.at(self.copies, self.children[parents], self.copies[parents, None])
        self.n, self.largest_leaf = int(self.size[0]), int(self.size[self.is_leaf].max())
        self.leaf_size = leaf_size

    @classmethod
    def bisect(cls, n: int, leaf_size: int, unit: int = 1) -> Outline:
        """Halve range(n), at multiples of `unit`, until no piece is longer than `leaf_size`."""
        levels, sizes = [], [n]
        while sizes:
            firsts = {m: m // (2 * unit) * unit for m in sizes if m > max(leaf_size, unit)}
            halves = {m: (first, m - first) for m, first in firsts.items()}
            below = list(dict.fromkeys(half for pair in halves.values() for half in pair))
            rows = {m: [below.index(half) for half in pair] for m, pair in halves.items()}
            levels.append(np.array([[m, *rows.get(m, (-1, -1))] for m in sizes]))
            sizes = below
        return cls(levels, leaf_size)

    @classmethod
    def of(cls, tree: Tree) -> Outline:
        levels, row = [], np.zeros(len(tree), np.int64)
        for nodes in map(tree.level, reversed(range(tree.levels))):
            left = tree.left[nodes, None]
            children = np.where(left < 0, -1, row[np.maximum(left + np.arange(2), 0)])
            table = np.column_stack([tree.size[nodes], children])
            _, firsts, kinds = np.unique(table, axis=0, return_index=True, return_inverse=True)
            row[nodes] = np.argsort(np.argsort(firsts))[kinds.ravel()]
            levels.append(table[np.sort(firsts)])
        return cls(levels[::-1])

    def __len__(self) -> int:
        return len(self.size)

    def level(self, depth: int) -> Indices:
        return np.arange(self._level_starts[depth], self._level_starts[depth + 1])

    def tree(self) -> Tree:
        """All nodes."""
        return self.expand(lambda start, stop: start < stop)[0]

    def expand(self, is_wanted: Callable[[Indices, Indices], Array]) -> tuple[Tree, Indices]:
        """The tree, without the descendants of unwanted nodes; and the kind of each node.

        `is_wanted(start, stop)` gets the row ranges of a level's nodes.
        """
        kinds, splits, start = [np.zeros(1, np.int64)], [], np.zeros(1, np.int64)
        while len(kind := kinds[-1]):
            splits.append(~self.is_leaf[kind] & is_wanted(start, start + self.size[kind]))
            children, start = self.children[kind[splits[-1]]], np.repeat(start[splits[-1]], 2)
            start[1::2] += self.size[children[:, 0]]
            kinds.append(children.ravel())
        kind = np.concatenate(kinds)
        return Tree(self.size[kind], np.concatenate(splits)), kind

    def divide(self, parts: int) -> Indices:
        """The offsets of nearly even parts of the rows, of which the first is never empty.

        Each offset descends from the root toward its ideal place, i n / parts. It stops at the
        first boundary between siblings within the SLACK, so that few nodes are shared; or else at
        the nearer edge of a leaf, since leaves are never shared.
        """
        offsets, open_ = np.append(np.zeros(parts, np.int64), self.n), np.arange(1, parts)
        kind, start = np.zeros_like(open_), np.zeros_like(open_)
        while len(open_):
            goal, size, is_leaf = open_ * self.n / parts, self.size[kind], self.is_leaf[kind]
            edge = start + size * ((goal > start + size / 2) | (start == 0))
            cut = np.where(is_leaf, edge, start + self.size[self.children[kind, 0]])
            offsets[open_], beyond = cut, goal > cut
            left = ~is_leaf & (abs(goal - cut) * SLACK > self.n / parts)
            kind, start = self.children[kind, beyond * 1][left], np.where(beyond, cut, start)[left]
            open_ = open_[left]
        return offsets
