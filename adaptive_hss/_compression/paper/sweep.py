"""HSSCompressAdaptive: one sweep from the leaves to the root for each round of samples.

A node takes part once both its children are COMPRESSED. If its samples are too few it becomes
PARTIALLY_COMPRESSED, and waits with them for the next round. A COMPRESSED node keeps its bases
and only passes the new columns on. The non-adaptive algorithm is the case of a single sweep.

Side 0 is the row side (S^r, U) and side 1 the column side (S^c, V). A symmetry leaves one side.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from itertools import accumulate, pairwise

import numpy as np

from ..._dense import Basis, Batch, Blocks, GrowingStore
from ..._dense.ledger import Ledger
from ..._group import Group
from ..._hss.generators import Generators
from ..._hss.product import add_coupling
from ..._mapping import Mapping
from ..._operators.readers import Reader
from ..._types import Array, Indices
from ..interpolant import Interpolant
from ..samples import SampleBank, SampleBlock
from ..tolerances import Evidence
from .interpolation import Interpolator


class State(IntEnum):
    UNTOUCHED = 0
    PARTIALLY_COMPRESSED = 1
    COMPRESSED = 2


class _Side:
    def __init__(self, mapping: Mapping) -> None:
        # A partially compressed node's samples, or those that a compressed one has for its parent.
        self.S, self.R = GrowingStore(len(mapping.tree)), GrowingStore(len(mapping.tree))
        self.energy = np.zeros(len(mapping.tree))  # the squared norm of the node's rows of A


class Sweep:
    def __init__(
        self,
        bank: SampleBank,
        reader: Reader,
        interpolator: Interpolator,
        scale: float,
        ledger: Ledger,
    ) -> None:
        self.mapping = mapping = bank.mapping
        self.H = Generators(mapping, bank.A.dtype, bank.symmetry)
        self.state = np.full(len(mapping.tree), State.UNTOUCHED, np.int8)
        self.diagonal_energy = np.zeros(len(mapping.tree))  # squared norms of the leaves' D
        self._bank, self._reader, self._interpolator = bank, reader, interpolator
        self._scale, self._ledger = scale, ledger
        self._interpolant = Interpolant(self.H, reader, ledger)
        self._sides = [_Side(mapping) for _ in self.H.sides]
        self._error = np.zeros(len(mapping.tree))  # squared, over the node's whole subtree
        self._blocks_seen = np.zeros(len(mapping.tree), np.int64)  # of the bank's
        self._waiting_depth = 0  # of the level whose nodes wait for more samples, if any

    def advance(self) -> bool:
        """Take in the bank's new blocks. Collective; returns whether the root is compressed."""
        self._visit(0, self.mapping.level(0))
        return bool(self.mapping.team.broadcast(self.state[0] == State.COMPRESSED))

    def advance_by_levels(self) -> bool:
        """The same for many narrow blocks: the sweep ends at the first nodes that need more.

        A level's nodes all try the samples at hand. Those that refuse take their IDs together, once
        each has passed its test, so the order of the tests does not change the result.
        """
        if self._waiting_depth and not self._pass_tests(self._waiting_depth):
            return False
        for depth in range(self._waiting_depth or self.mapping.outline.levels - 1, 0, -1):
            self._waiting_depth, nodes = depth, self.mapping.level(depth)
            if not self._all_pass(depth, nodes[self.state[nodes] != State.COMPRESSED]):
                return False
        return self.advance()

    def _pass_tests(self, depth: int) -> bool:
        """Collective: test the level's nodes that refused, and first one for each thread.

        One refusal shows that a further block is needed. The other nodes and their subtrees then
        take in many blocks at once, at the speed of GEMM.
        """
        mapping, refused = self.mapping, self._interpolator.refused
        nodes = mapping.level(depth)[refused[mapping.level(depth)]]
        is_local = mapping.count[nodes] == 1
        is_first = ~is_local | (np.cumsum(is_local) <= mapping.workers.threads)
        parts = nodes[is_first], nodes[~is_first]
        return all(self._all_pass(depth, part, only_test=True) for part in parts)

    def _all_pass(self, depth: int, nodes: Indices, only_test: bool = False) -> bool:
        self._visit(depth, nodes, only_test)
        return not self.mapping.team.sum(int(self._interpolator.refused[nodes].any()))

    def _visit(self, top: int, roots: Indices, only_test: bool = False) -> None:
        """Collective: sweep the subtrees of some nodes of the level `top`."""
        mapping = self.mapping
        tables: list[Array] = [self.state, self._error]
        tables += [side.energy for side in self._sides] + [side.ranks for side in self.H.sides]
        has_work = (self._blocks_seen < len(self._bank.blocks)) | (self.state != State.COMPRESSED)
        has_work &= mapping.tree.subtrees(roots)
        for depth in reversed(range(top, mapping.outline.levels)):
            mapping.share_children(depth, *tables)
            nodes = mapping.level(depth)
            groups = self._ready_groups(depth, nodes[has_work[nodes]])
            self._interpolant.read([g for g in groups if self.state[g.nodes[0]] == State.UNTOUCHED])
            mapping.run(lambda group: self._step(group, only_test), groups)
        self._reader.finish_sweep()

    def _ready_groups(self, depth: int, nodes: Indices) -> list[Group]:
        """The nodes that can take a step, grouped so that a group's nodes take the same one."""
        tree, edges = self.mapping.tree, self._bank.edges
        left, compressed = tree.left[nodes], self.state == State.COMPRESSED
        nodes = nodes[(left < 0) | (compressed[left] & compressed[left + 1])]
        if depth and len(nodes):  # the root needs no samples, so a finished half takes none
            half = tree.left[0] + (tree.start[nodes] >= tree.stop[tree.left[0]])
            nodes = nodes[~compressed[half]]
        kinds = (3 * self._blocks_seen[nodes] + self.state[nodes]) * 2
        kinds += self._sides[0].S.holds(nodes)
        return [
            group
            for kind in np.unique(kinds)
            for group in self.mapping.groups(depth, nodes[kinds == kind], self.H.ranks, edges[-1])
        ]

    def _step(self, group: Group, only_test: bool) -> None:
        if group.is_root:
            self._finish_root(group)
            return
        state, seen = self.state[group.nodes[0]], self._blocks_seen[group.nodes[0]]
        if seen < len(self._bank.blocks):
            self._take_in(group, self._bank.blocks[seen:])
        if state == State.COMPRESSED:
            return
        S = [side.S.get(group.nodes) for side in self._sides]
        R = [side.R.get(group.nodes) for side in self._sides]
        accepted, bases, errors = self._interpolator.attempt(
            group, self._evidence(group, S, R), self._bank.edges[seen:], only_test
        )
        self.state[group.nodes] = State.PARTIALLY_COMPRESSED
        if not len(accepted):
            return
        refused, group = np.delete(group.nodes, accepted), group.select(accepted)
        stores = [store for side in self._sides for store in (side.S, side.R)]
        for store in stores if state == State.UNTOUCHED and len(refused) else ():
            store.put(refused, store.pop(refused).copy())  # to free what the whole group shared
        self._accept(group, bases, errors)
        S = [side.S.pop(group.nodes) for side in self._sides]
        self._reduce(group, bases, S, [side.R.pop(group.nodes) for side in self._sides])

    def _take_in(self, group: Group, blocks: Sequence[SampleBlock]) -> None:
        """A compressed node passes the new columns on, and any other keeps them."""
        state = self.state[group.nodes[0]]
        self._blocks_seen[group.nodes] += len(blocks)
        with self._ledger.phase("compute_samples"):
            S, R = self._leaf_samples(group, blocks) if group.is_leaf else self._samples(group)
        if state == State.COMPRESSED:
            bases = [side.get(group.nodes, self.H.dtype) for side in self.H.sides]
            self._reduce(group, bases, S, R)
            return
        if state == State.UNTOUCHED and not group.is_leaf:
            for table in (self._error, *(side.energy for side in self._sides)):
                table[group.nodes] = table[group.left] + table[group.right]
        self._hold(group, S, R)

    def _leaf_samples(
        self, group: Group, blocks: Sequence[SampleBlock]
    ) -> tuple[list[Blocks], list[Blocks]]:
        """ComputeLocalSamples at leaves: take the diagonal block's part out of A R."""
        D, ends = self.H.D(group), np.cumsum(group.sizes)
        spans = list(pairwise(accumulate((block.sketch.width for block in blocks), initial=0)))
        index, width = self.mapping.rows.index, spans[-1][1]
        drawn = np.empty((ends[-1], width), self.H.dtype, order="F")
        R, rows = Batch.row_blocks(drawn, ends - group.sizes, ends), group.rows_of(index[:, None])
        S, all_rows = [D.empty(D.m, width) for _ in self._sides], index[group.local_rows()]
        for block, span in zip(blocks, spans, strict=True):
            block.sketch.fill(drawn[:, slice(*span)], all_rows)
            for local, products in zip(S, block.sides, strict=True):
                local.columns(*span).assign(group.rows_of(products))
        if self.state[group.nodes[0]] == State.UNTOUCHED:
            self.diagonal_energy[group.nodes] = D.row_squares(self._scale).sum(axis=1)
            for side, local in zip(self._sides, S, strict=True):
                side.energy[group.nodes] = local.row_squares(self._scale).sum(axis=1) / width
        for local, op in zip(S, (D, D.H), strict=False):
            self._bank.sketch.subtract_products([b.sketch for b in blocks], local, op, R, rows)
        return S, [R] * len(S)

    def _samples(self, group: Group) -> tuple[list[Blocks], list[Blocks]]:
        """ComputeLocalSamples at parents: take the siblings' parts out of each other's samples."""
        S: list[Blocks] = [group.collect_stacked(side.S) for side in self._sides]
        R: list[Blocks] = [group.collect_stacked(side.R) for side in self._sides]
        B12, B21 = self.H.B(group)
        if len(S) == 1:
            return [add_coupling(S[0], (B12, B21), self.H.mirror(R[0]), -1)], R
        return [
            add_coupling(S[0], (B12, B21), R[1], -1),
            add_coupling(S[1], (B21.H, B12.H), R[0], -1),
        ], R

    def _evidence(self, group: Group, S: list[Blocks], R: list[Blocks]) -> list[Evidence]:
        # Fast products spread their roundoff over all rows, so no row counts as below the mean.
        mean, inherited = 1 / self.mapping.tree.n, self._error[group.nodes]
        return [
            Evidence(
                S[i], R[i], np.maximum(side.energy[group.nodes] / group.sizes, mean), inherited
            )
            for i, side in enumerate(self._sides)
        ]

    def _accept(self, group: Group, bases: Sequence[Basis], errors: Array) -> None:
        self.state[group.nodes] = State.COMPRESSED
        self._error[group.nodes] += errors
        self._interpolant.accept(group, bases)

    def _reduce(
        self, group: Group, bases: Sequence[Basis], S: list[Blocks], R: list[Blocks]
    ) -> None:
        """ReduceLocalSamples: what the parent needs of these columns. The root needs nothing."""
        if group.depth == 1:
            return
        with self._ledger.phase("reduce_samples"):
            S = [X.take_rows(basis.skeleton) for X, basis in zip(S, bases, strict=True)]
            R = [basis.adjoint_times(X).copy() for X, basis in zip(R, bases, strict=True)]
            self._hold(group, S, R)

    def _hold(self, group: Group, S: list[Blocks], R: list[Blocks]) -> None:
        for i, side in enumerate(self._sides):
            side.S.append(group.nodes, S[i])
            side.R.append(group.nodes, R[i])

    def _finish_root(self, group: Group) -> None:
        self.state[0] = State.COMPRESSED
        if group.is_leaf:
            self.diagonal_energy[0] = self.H.D(group).row_squares(self._scale).sum()
        self._interpolant.finish_root(group)
