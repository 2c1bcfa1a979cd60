"""The traversal of the tree: level by level, in groups of nodes that threads work on side by side.

A `Group` hides whether its nodes are local or shared, so an algorithm is one function that takes a
step on a group.

A Toeplitz matrix is translation invariant: nodes of one level and size can have the same
generators. They form an equivalence class, for which one representative is computed and stored.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ._dense import ClassStore, Store
from ._group import Group
from ._outline import Outline
from ._ownership import Ownership
from ._parallel.blas import blas_threads
from ._parallel.team import Team
from ._parallel.threads import Workers
from ._types import Array, Indices

GROUP_ENTRIES = 2**20  # enough work to hide the interpreter, and little enough to stay in cache
GROUP_NODES = 2048
# In a product or a solve each block is read once and need not stay in cache. It then counts as
# this fraction of its entries toward GROUP_ENTRIES.
STREAMED_WEIGHT = 0.25
THREADED_FLOPS = 1.5e7  # from which a level of a sweep gains from threads
READING, CLASS_READING = 16, 1  # the flops that it takes to read an entry of a node's block
THREADED_BLAS_SIZE = 384  # rows from which a lone node gains from threads inside BLAS


class Mapping(Ownership):
    """A rank's nodes, with the stores for their blocks and the sweeps over them."""

    def __init__(
        self,
        outline: Outline,
        order: Indices | None,
        team: Team,
        workers: Workers,
        translation_invariant: bool = False,
    ) -> None:
        """If `translation_invariant`, the nodes of one kind have the same generators."""
        super().__init__(outline, order, team)
        self.workers = workers
        self.classes: Indices | None = None  # each node's equivalence class, on this rank
        if translation_invariant:
            self.classes = self.kind.copy()
            # A shared node's blocks lie on its own grid, so it is a class by itself.
            self.classes[list(self.grids)] = len(outline) + np.arange(len(self.grids))

    @property
    def is_translation_invariant(self) -> bool:
        return self.classes is not None

    def store(self) -> Store:
        return Store(len(self.tree))

    def generator_store(self) -> Store:
        """For blocks that depend on the matrix alone, and so are equal within a class."""
        return self.store() if self.classes is None else ClassStore(self.classes)

    def representatives_on(self, depth: int) -> Indices:
        """One node of each class among this rank's nodes on a level."""
        nodes = self.level(depth)
        if self.classes is None:
            return nodes
        return nodes[np.unique(self.classes[nodes], return_index=True)[1]]

    @property
    def representatives(self) -> Indices:
        """For each node, the representative of its class. Without classes, the node itself."""
        result = np.arange(len(self.tree))
        if self.classes is not None:
            nodes = np.concatenate([self.representatives_on(d) for d in range(self.tree.levels)])
            of_class = np.zeros(self.classes.max() + 1, np.int64)
            of_class[self.classes[nodes]] = nodes
            result[self.mine] = of_class[self.classes[self.mine]]
        return result

    @property
    def is_representative(self) -> Array:
        return self.representatives == np.arange(len(self.tree))

    def groups(
        self,
        depth: int,
        nodes: Indices,
        ranks: Indices,
        width: int,
        block_weight: float = 1,
        workers: Workers | None = None,
    ) -> list[Group]:
        """Cut nodes into groups of even work, given the children's ranks and a sample width."""
        shared = []
        if self.grids:
            is_shared = self.count[nodes] > 1
            shared = [np.array([node]) for node in self.in_collective_order(nodes[is_shared])]
            nodes = nodes[~is_shared]
        # A group has only leaves or only parents and, if there are classes, only one class.
        is_first_part = self.tree.left[nodes] < 0
        if self.classes is not None:
            is_first_part = self.classes[nodes] % 2 == 0  # a bisection has two kinds on a level
        groups = []
        for part in (nodes[is_first_part], nodes[~is_first_part], *shared):
            if len(part):
                leaf, m = bool(self.tree.left[part[0]] < 0), int(self._rows(part, ranks).max())
                columns = int(block_weight * m) + width if self.classes is None else 8 * width
                longest = min(max(GROUP_ENTRIES // (m * columns + 1), 1), GROUP_NODES)
                groups += [
                    Group(self, depth, part[span], leaf, m, self.grids.get(int(part[0])))
                    for span in (workers or self.workers).spans(len(part), longest)
                ]
        return groups

    def run(
        self, step: Callable[[Group], None], groups: Sequence[Group], workers: Workers | None = None
    ) -> None:
        if len(own := [group for group in groups if group.grid is None]) > 1:
            (workers or self.workers).map(step, own)
            groups = [group for group in groups if group.grid]
        for group in groups:
            large = group.block_size >= THREADED_BLAS_SIZE
            with blas_threads(self.workers.threads if large else 1):
                step(group)

    def sweep(
        self, step: Callable[[Group], None], ranks: Indices, width: int, *, upward: bool
    ) -> None:
        """Take a step on every node, children first or parents first.

        A step with no vectors, so of `width` 0, is taken only on the representative of each class.
        """
        for depth in range(self.tree.levels)[:: -1 if upward else 1]:
            nodes = self.level(depth) if width else self.representatives_on(depth)
            workers = self._workers_for(nodes, ranks, width)
            weight = STREAMED_WEIGHT if width else 1
            self.run(step, self.groups(depth, nodes, ranks, width, weight, workers), workers)

    def _workers_for(self, nodes: Indices, ranks: Indices, width: int) -> Workers:
        """On a small level, threads would only take turns at the interpreter."""
        m = self._rows(nodes, ranks).astype(float)
        if not width:
            flops = m**2 @ m
        else:  # a class reads its blocks once for all its nodes
            flops = m @ m * (width + (CLASS_READING if self.is_translation_invariant else READING))
        return self.workers if flops > THREADED_FLOPS else Workers(1)

    def _rows(self, nodes: Indices, ranks: Indices) -> Indices:
        """Of their blocks."""
        left = self.tree.left[nodes]
        return np.where(left < 0, self.tree.size[nodes], ranks[left] + ranks[left + 1])
