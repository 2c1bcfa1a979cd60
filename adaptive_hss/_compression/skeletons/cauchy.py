"""The construction for the Cauchy-like transform C of a Toeplitz matrix.

Off the diagonal, C[j, k] = (s_j - s_k) (1 + i cot(pi (k - j) / n)) / 2n. Let P hold a column
of ones, and r columns that span a node's rows of the cotangent. Then [P, diag(s) P] spans its rows
of C, and those of C^T as well.
P is the same for all nodes of one size, so each node takes one LU, and no FFT.
With blocks of p, each column of P gives 2 p, and those for C^T differ.
(After Xia, Xi and Gu, 2012.)
"""

from __future__ import annotations

import math
from collections.abc import Sized
from functools import partial
from typing import Any

import numpy as np

from ..._dense import Basis
from ..._group import Group, blocks_from
from ..._hss.generators import Generators
from ..._mapping import Mapping
from ..._outline import Outline
from ..._types import Array, Indices, Reals
from ..construction import Construction, Task
from ..interpolant import Interpolant
from ..samples import SampleBank
from ..tolerances import Budget
from .shared_bases import LEAF_RANK, interpolate_rows, strata

LEAF_SIZE = 128


class CauchySkeletons(Construction):
    name, diagonal_part = "cauchy", 1.0

    def __init__(self, task: Task) -> None:
        A = task.A
        assert A.cauchy is not None and A.symmetry is not None
        self._p = p = A.cauchy.p
        outline = Outline.bisect(A.n, task.options.leaf_size or max(LEAF_SIZE, 96 * p), p)
        self._task, self._mapping = task, Mapping(outline, None, A.team, A.workers)
        self.bank = SampleBank(
            A, self._mapping, task.options.seed, A.symmetry, task.ledger, checks=4
        )
        self.ranks = np.zeros(len(outline), np.int64)
        self._C, self.least_norm = A.cauchy, A.cauchy.norm

    def sweep(self, budget: Budget) -> Generators:
        A, mapping = self._task.A, self._mapping
        assert A.reader is not None
        H, offsets = Generators(mapping, A.dtype, self.bank.symmetry), self._offsets(budget.target)
        interpolant = Interpolant(H, A.reader, self._task.ledger)

        def basis(side: int, s: dict[int, Array], group: Group) -> Basis:
            candidates = interpolant.candidates[side].get(group.nodes)
            starts, sizes = mapping.tree.start[group.nodes] // self._p, group.sizes.tolist()

            def fill(node: int, i: Any, j: Any, out: Array) -> None:
                J = starts[node] + offsets[sizes[node]]
                W = self._C.span(candidates[node][i, 0], s[group.nodes[node]][i], J)
                out[...] = W[:, : k[node]][:, j]

            k = np.minimum([self._rank(offsets[size]) for size in sizes], candidates.m)
            return Basis.spanning(blocks_from(fill, candidates.m, k, A.dtype, group.grid))

        def bases(s: list[dict[int, Array]], group: Group) -> list[Basis]:
            U = basis(0, s[0], group)
            if len(H.sides) == 1:
                return [U]
            V = U if len(s) == 1 else basis(1, s[1], group)
            return [U, Basis(V.order, V.E.conj().copy())]

        def s_of_level(side: int, nodes: Indices) -> dict[int, Array]:
            candidates = interpolant.candidates[side].get(nodes) if len(nodes) else []
            s = self._C.s_at([I[:, 0] for I in candidates], side)
            return dict(zip(nodes.tolist(), s, strict=True))

        for depth in reversed(range(mapping.outline.levels)):
            groups, nodes = interpolant.open_level(depth), mapping.level(depth)
            s = [s_of_level(side, nodes) for side in range(min(len(H.sides), self._p))]
            interpolant.close_level(groups, partial(bases, s))
        self.ranks = mapping.largest_by_kind(H.ranks)
        return H

    def foreseen_ranks(self) -> Reals:
        offsets = self._offsets(self._task.options.rtol / 32)
        sizes = self._mapping.outline.size.tolist()
        return np.array([min(self._rank(offsets.get(m, ())), m) for m in sizes], float)

    def _rank(self, offsets: Sized) -> int:
        return 2 * self._p * (1 + len(offsets))

    def _offsets(self, target: float) -> dict[int, Indices]:
        """For each size of node, its columns of P, counted from its first row."""
        outline, team, offsets = self._mapping.outline, self._mapping.team, {}
        with self._task.ledger.phase("id"):  # on one rank, so that all have the same
            for m in np.unique(outline.size[1:]).tolist() if team.rank == 0 else []:
                share = target * math.sqrt(m / outline.n / (2 * outline.levels))
                allowed = share * self._C.norm / (self._C.spread or 1e-300)
                offsets[m] = self._columns(m // self._p, allowed)
        return team.broadcast(offsets)

    def _columns(self, m: int, allowed: float) -> Indices:
        """Rows and columns both crowd toward the node's two ends, where the kernel is singular."""
        n, options = self._mapping.outline.n // self._p, self._task.options
        (inward, row_weights), (outward, weights) = (_graded(size) for size in (m, n - m))
        rows = np.concatenate([inward, m - 1 - inward])
        columns = np.concatenate([-1 - outward, m + outward])
        block, row_weights = self._C.cotangents(columns[:, None] - rows), np.tile(row_weights, 2)
        block -= np.average(block, 1, row_weights**2)[:, None]  # P has a column of ones already
        block *= row_weights / (2 * n)
        rng, roundoff = np.random.default_rng(options.seed), options.roundoff / 4
        order, E = interpolate_rows(block, np.tile(weights, 2), allowed, roundoff, rng, LEAF_RANK)
        return columns[order[: E.shape[1]]]


def _graded(length: int) -> tuple[Indices, Reals]:
    """Points in the first half of a range, graded toward its start, and their weights."""
    edges = strata((length + 1) // 2, nearest=12, per_octave=6)
    return (edges[:-1] + edges[1:]) // 2, np.sqrt(np.diff(edges))
