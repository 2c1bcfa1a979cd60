"""The Cholesky factorization of a Hermitian H + shift, at O(n r^2) flops.

At a node with m unknowns, let T be the row operation that turns U into [I; 0], as in ULV. Applied
to the columns too, it leaves e = m - k unknowns that the rest of the matrix does not see:

    T D T* = [I, G; 0, L] [S, 0; 0, I] [I, G; 0, L]*.

The Schur complement S goes to the parent. These are congruences, so every L exists if and only if
the matrix is positive definite. The product of all T^-1 [I, G; 0, L] is a square root W.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._dense import Basis, Blocks, Triangle
from .._group import Group
from .._types import Array, DType
from .footprint import Footprint
from .generators import Generators
from .pivots import Pivots
from .shifted import Shift, add_shift


class Indefinite(np.linalg.LinAlgError):
    """Raised on all ranks."""


@dataclass(frozen=True)
class _Step:
    """A node's factor T^-1 [I, G; 0, L]. It acts in place on the skeleton rows and the others."""

    E: Blocks
    G: Blocks
    L: Triangle

    def times(self, x_k: Blocks, x_e: Blocks) -> None:
        x_k.add_product(self.G, x_e)
        self.L.times(x_e).add_product(self.E, x_k)

    def adjoint_times(self, x_k: Blocks, x_e: Blocks) -> None:
        x_k.add_product(self.E.H, x_e)
        self.L.times(x_e, adjoint=True).add_product(self.G.H, x_k)

    def solve(self, x_k: Blocks, x_e: Blocks) -> None:
        self.L.solve(x_e.add_product(self.E, x_k, -1))
        x_k.add_product(self.G, x_e, -1)

    def adjoint_solve(self, x_k: Blocks, x_e: Blocks) -> None:
        self.L.solve(x_e.add_product(self.G.H, x_k, -1), adjoint=True)
        x_k.add_product(self.E.H, x_e, -1)


_Action = Callable[[_Step, Blocks, Blocks], None]


class Cholesky:
    """All arrays are column-major, and hold this rank's rows in the tree's order."""

    def __init__(self, generators: Generators, shift: Shift, dtype: DType) -> None:
        """`shift` is one real number, or one for each of this rank's rows."""
        H = generators.viewed(dtype)
        self.H = H.bases_alone()
        self.mapping = mapping = generators.mapping
        self._triangles, self._borders, complements = (mapping.generator_store() for _ in range(3))
        self.pivots, team = Pivots(len(mapping.tree)), mapping.team

        def eliminate(group: Group) -> None:
            D = H.D(group) if group.is_leaf else _merged(H.B(group), group.collect(complements))
            U = H.U(group)
            D, k = D.H.take_rows(U.order).H.take_rows(U.order), U.rank
            if group.is_leaf:
                add_shift(D, group, shift, U.order)
            C = D.columns(k).add_product(D.columns(0, k), U.E.H, -1)
            L, definite = C.rows(k).add_product(U.E, C.rows(0, k), -1).cholesky()
            if team.size == 1 and not definite.all():  # with several ranks, all finish the sweep
                raise Indefinite
            G = C.rows(0, k).copy().solve_triangular(L.H, lower=False, right=True)
            complements.put(group.nodes, D.rows(0, k).columns(0, k).copy().add_product(G, G.H, -1))
            self._triangles.put(group.nodes, Triangle.of(L).packed)
            self._borders.put(group.nodes, G)
            roots = np.where(definite[:, None], L.diagonal(np.nan).real, 0).astype(float)
            self.pivots.record(group.nodes, roots**2, L.m, 1)

        mapping.sweep(eliminate, H.ranks, 0, upward=True)
        self.pivots.copy_from(mapping.representatives)
        if team.sum(int(not (self.pivots.smallest > 0).all())):
            raise Indefinite

    @staticmethod
    def bytes_needed(generators: Generators) -> float:
        return Footprint.of(generators.mapping, generators.ranks, generators.dtype).cholesky()

    @property
    def local_nbytes(self) -> int:
        return self._triangles.nbytes + self._borders.nbytes

    def solve(self, rhs: Array, adjoint: bool) -> Array:
        return self._sweeps(rhs, _Step.solve, _Step.adjoint_solve)

    def sqrt(self, X: Array, adjoint: bool) -> Array:
        """W X or W* X."""
        if adjoint:
            return self._sweeps(X, _Step.adjoint_times, None)
        return self._sweeps(X, None, _Step.times)

    def inverse_diagonal(self) -> Array:
        """Selected inversion, from the root down: a node's block of the inverse has its children's.

        With [M, K] the inverse adjoint of the node's factor, and X the block for its skeleton,
        the block for all its unknowns is M X M* + K K*. A child is given its rows of M X, M and K.
        """
        H, diagonal = self.H.per_node(), self.mapping.rows.empty(1, self.H.dtype)
        ranks, inherited = H.ranks, H.mapping.store()
        parents = np.append(0, np.repeat(np.flatnonzero(H.mapping.tree.left >= 0), 2))

        def descend(group: Group) -> None:
            U = H.U(group)
            step, (e, k) = self._step(group, U), (U.E.m, U.rank)
            parts: Any = U.E.zeros(k + e, 2 * k + e)
            MX, M, K = parts.columns(0, k), parts.columns(k, 2 * k), parts.columns(2 * k)
            K.rows(0, k).add_product(U.E.H, step.L.invert_adjoint(K.rows(k)), -1)
            M.add_to_diagonal(1).add_product(K, step.G.H, -1)
            if not group.is_root:
                above, j = inherited.pop(group.nodes), ranks[parents[group.nodes]]
                X = above.columns(0, j) @ above.columns(j, 2 * j).H
                MX.add_product(M, X.add_product(above.columns(2 * j), above.columns(2 * j).H))
            unsorted = U.order.inverse_permutation()
            if group.is_leaf:
                sums = parts.zeros(k + e, 1).add_row_dots(MX, M).add_row_dots(K, K)
                group.rows_of(diagonal).assign(sums.take_rows(unsorted))
            else:
                group.hand_down(inherited, parts.take_rows(unsorted), ranks[group.left])

        H.mapping.sweep(descend, ranks, 0, upward=False)
        return diagonal.real.astype(H.dtype)

    def _step(self, group: Group, U: Basis) -> _Step:
        G, packed = (
            store.get(group.nodes).astype(U.E.dtype) for store in (self._borders, self._triangles)
        )
        return _Step(U.E, G, Triangle(packed))

    def _sweeps(self, X: Array, on_way_up: _Action | None, on_way_down: _Action | None) -> Array:
        """Carry the skeleton rows up the tree and down again, with an action at each node."""
        H, mapping, Y = self.H.viewed(X.dtype), self.mapping, np.empty_like(X, order="F")
        ranks, (to_parents, from_parents, eliminated) = H.ranks, (mapping.store() for _ in range(3))

        def upward(group: Group) -> None:
            U = H.U(group)
            x = group.rows_of(X) if group.is_leaf else group.collect_stacked(to_parents)
            x_k, x_e = U.split(x)
            if on_way_up:
                on_way_up(self._step(group, U), x_k, x_e)
            eliminated.put(group.nodes, x_e)
            (from_parents if group.is_root else to_parents).put(group.nodes, x_k)

        def downward(group: Group) -> None:
            U, x_k, x_e = H.U(group), from_parents.pop(group.nodes), eliminated.pop(group.nodes)
            if on_way_down:
                on_way_down(self._step(group, U), x_k, x_e)
            if group.is_leaf:
                group.rows_of(Y).assign(U.join(x_k, x_e))
            else:
                group.hand_down(from_parents, U.join(x_k, x_e), ranks[group.left])

        mapping.sweep(upward, ranks, X.shape[1], upward=True)
        mapping.sweep(downward, ranks, X.shape[1], upward=False)
        return Y


def _merged(B: tuple[Blocks, Blocks], complements: tuple[Blocks, Blocks]) -> Blocks:
    (B12, B21), (S1, S2) = B, complements
    D = S1.empty(S1.m + S2.m, S1.m + S2.m)
    for rows, left, right in ((D.rows(0, S1.m), S1, B12), (D.rows(S1.m), B21, S2)):
        rows.columns(0, S1.m).assign(left)
        rows.columns(S1.m).assign(right)
    return D
