"""Generators whose D and B are entries of A, in the rows and columns that the bases keep."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._dense import Basis, Batch
from .._dense.ledger import Ledger
from .._group import Group
from .._hss.generators import Generators
from .._operators.readers import Reader, Request
from .._parallel.memory import require_memory


class Interpolant:
    """Fills H from the leaves up. Side 0 is that of the rows, and a symmetry leaves no other."""

    def __init__(self, H: Generators, reader: Reader, ledger: Ledger) -> None:
        self.H, self._reader, self._ledger = H, reader, ledger
        self._skeletons = [H.mapping.store() for _ in H.sides]  # the paper's I^r and I^c
        # The children's skeletons, until the node has its own.
        self.candidates = [H.mapping.store() for _ in H.sides]

    def read(self, groups: Sequence[Group]) -> None:
        """D or B for all the nodes that a level reaches for the first time, in one request."""
        H, requests, targets = self.H, [], []
        with self._ledger.phase("entries"):
            for group in groups:
                if group.is_leaf:
                    I = group.rows_of(H.mapping.rows.index[:, None])
                    wanted, candidates = [(H.diagonals, I, I)], [I] * len(H.sides)
                else:
                    skeletons = [group.collect(store) for store in self._skeletons]
                    (I1, I2), (J1, J2) = skeletons[0], skeletons[-1]
                    wanted = [(H.upper, I1, J2), (H.lower, I2, J1)][: len(H.sides)]
                    candidates = [left.stack(right) for left, right in skeletons]
                for store, index in zip(self.candidates, candidates, strict=True):
                    store.put(group.nodes, index)
                requests += [Request(group, I, J) for _, I, J in wanted]
                targets += [store for store, _, _ in wanted]
            read = self._reader.read(requests)
        for store, request, blocks in zip(targets, requests, read, strict=True):
            store.put(request.group.nodes, blocks)

    def accept(self, group: Group, bases: Sequence[Basis]) -> None:
        for side, basis in enumerate(bases):
            self.H.sides[side].put(group.nodes, basis)
            skeleton = self.candidates[side].pop(group.nodes).take_rows(basis.skeleton)
            self._skeletons[side].put(group.nodes, skeleton)

    def finish_root(self, group: Group) -> None:
        block = self.H.D(group) if group.is_leaf else self.H.B(group)[0]
        for store, bases in zip(self.candidates, self.H.sides, strict=True):
            (m,) = store.pop(group.nodes).m
            order = Batch.of([np.arange(m)], np.dtype(np.int64))
            bases.put(group.nodes, Basis(order, block.empty(m, 0)))

    def open_level(self, depth: int) -> list[Group]:
        """Collective: read a whole level, for a construction that never refuses a node."""
        H, mapping = self.H, self.H.mapping
        mapping.share_children(depth, *(side.ranks for side in H.sides))
        groups = mapping.groups(depth, mapping.level(depth), H.ranks, 0)
        entries = sum(len(g.nodes) * g.block_size**2 / mapping.count[g.nodes[0]] for g in groups)
        require_memory(mapping.team, 1.5 * entries * H.dtype.itemsize, "a level of H")
        self.read(groups)
        return groups

    def close_level(
        self,
        groups: list[Group],
        bases_of: Callable[[Group], Sequence[Basis]],
        threads: bool = True,
    ) -> None:
        """Collective."""

        def step(group: Group) -> None:
            with self._ledger.phase("id"):
                if group.is_root:
                    self.finish_root(group)
                else:
                    self.accept(group, bases_of(group))

        for part in [groups] if threads else [[group] for group in groups]:
            self.H.mapping.run(step, part)
        self._reader.finish_sweep()
