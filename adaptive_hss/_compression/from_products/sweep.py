"""One sweep from the leaves to the root, on all the samples that there are.

Each node finds its bases U and V and its D, and hands its parent U* (Y - D Omega) and V* Omega:
samples of a smaller matrix, with vectors that are Gaussian again. The root is a node of rank 0.

New columns change every null space, so a sweep that runs short keeps nothing but the samples.
It costs O(n r s) flops for s samples. The sketch must be Gaussian.

Side 0 is the row side (A R, U) and side 1 the column side (A* R, V). A symmetry leaves one side.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ..._dense import Batch, Blocks
from ..._dense.ledger import Ledger
from ..._group import Group
from ..._hss.generators import Generators
from ..._types import Reals
from ..samples import SampleBank
from .nullification import discrepancy, nullify
from .telescope import Telescope
from .truncation import Truncation
from .widths import samples_for


class Sweep:
    def __init__(self, bank: SampleBank, truncation: Truncation, ledger: Ledger) -> None:
        self._bank, self._truncation, self._ledger = bank, truncation, ledger
        mapping, self._H = bank.mapping, Generators(bank.mapping, bank.A.dtype, bank.symmetry)
        self.telescope = Telescope(self._H, ledger)
        self._Y, self._Omega = ([mapping.store() for _ in self._H.sides] for _ in range(2))
        self._noise = np.zeros(len(mapping.tree))  # see `Truncated`
        self._needed = np.zeros(len(mapping.tree), np.int64)  # samples, for the ranks it found

    def run(self) -> int:
        """Collective: the samples needed, up to the first level that needs more than there are."""
        mapping, H, samples = self._bank.mapping, self._H, self._bank.edges[-1]
        for depth in reversed(range(mapping.outline.levels)):
            mapping.share_children(depth, self._noise, *(side.ranks for side in H.sides))
            mapping.run(self._step, mapping.groups(depth, mapping.level(depth), H.ranks, samples))
            if (needed := int(mapping.team.max(self._needed.max()))) > samples:
                break
        return needed

    def _step(self, group: Group) -> None:
        nodes, telescope, phase = group.nodes, self.telescope, self._ledger.phase
        with phase("compute_samples"):
            Y, Omega = self._leaf_samples(group) if group.is_leaf else self._samples(group)
        with phase("orthogonalize"):
            splits = list(map(nullify, Y, Omega))
        with phase("id"):
            noise = self._inherited_noise(group)
            cuts = [self._truncation.cut(group, split, noise) for split in splits]
        # Each side's errors reach the other through D.
        self._noise[nodes] = np.mean([cut.noise for cut in cuts], axis=0)
        for i, cut in enumerate(cuts):
            telescope.bases[i].put(nodes, cut.basis)
            self._H.sides[i].ranks[nodes] = cut.basis.n
            self._needed[nodes] = np.maximum(
                self._needed[nodes], samples_for(Omega[i].m, cut.basis.n)
            )
        with phase("reduce_samples"):
            U, V = telescope.both_sides([cut.basis for cut in cuts])
            D = discrepancy(*telescope.both_sides([split.fit for split in splits]), U, V)
            telescope.D.put(nodes, D)
            for i, (own, block, other) in enumerate([(U, D, V), (V, D.H, U)][: len(Y)]):
                self._Y[i].put(nodes, (own.H @ Y[i]).add_product(own.H @ block, Omega[i], -1))
                self._Omega[i].put(nodes, other.H @ Omega[i])

    def _inherited_noise(self, group: Group) -> Reals:
        if group.is_leaf:
            return np.zeros(len(group.nodes))
        return self._noise[group.left] + self._noise[group.right]

    def _leaf_samples(self, group: Group) -> tuple[list[Blocks], list[Blocks]]:
        """The bank's blocks side by side, and the random vectors that all sides share."""
        bank, ends = self._bank, np.cumsum(group.sizes)
        drawn = np.empty((ends[-1], bank.edges[-1]), self._H.dtype, order="F")
        Omega = Batch.row_blocks(drawn, ends - group.sizes, ends)
        Y: list[Blocks] = [Omega.empty(Omega.m, Omega.n) for _ in self._H.sides]
        rows = bank.mapping.rows.index[group.local_rows()]
        for block, span in zip(bank.blocks, pairwise(bank.edges), strict=True):
            block.sketch.fill(drawn[:, slice(*span)], rows)
            for joined, products in zip(Y, block.sides, strict=True):
                joined.columns(*span).assign(group.rows_of(products))
        return Y, [Omega] * len(Y)

    def _samples(self, group: Group) -> tuple[list[Blocks], list[Blocks]]:
        return (
            [group.collect_stacked(store) for store in self._Y],
            [group.collect_stacked(store) for store in self._Omega],
        )
