"""The ULV factorization of H + shift, and solves with it, at O(n r^2) and O(n r) flops.

At a node with m unknowns, the system is D x + U f = b, and the rest of the matrix sees only V* x.
Since U = [I; E] up to a permutation, subtracting E times the k skeleton rows from the others
leaves e = m - k equations W x = c that are free of f. LU of W* with partial pivoting picks e
unknowns for them to determine: x = [y - F x_k; x_k], with y = W_e^-1 c. The other k unknowns and
the skeleton rows go to the parent. W has full rank whenever the matrix is nonsingular, even if
D is singular.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._dense import Batch, Blocks, block_diagonal_times
from .._group import Group
from .._types import Array, DType, Indices
from .footprint import Footprint
from .generators import Generators
from .pivots import Pivots
from .product import add_coupling
from .shifted import Shift, add_shift


@dataclass(frozen=True)
class _Elimination:
    order: Batch  # of the unknowns; the e eliminated ones come first
    LU: Blocks  # of W_e*
    F: Blocks
    D_e: Blocks  # how the eliminated unknowns enter the skeleton rows
    V_e: Blocks  # and how they enter V* x

    def solve(self, c: Blocks) -> Blocks:
        """y, in place of c."""
        c.solve_triangular(self.LU.H, lower=True)
        return c.solve_triangular(self.LU.H, lower=False, unit=True)

    def unknowns(self, y: Blocks, x_k: Blocks) -> Blocks:
        """All of x, in its own order. It overwrites y."""
        return y.add_product(self.F, x_k, -1).interleave(x_k, self.order)


class ULV:
    def __init__(self, generators: Generators, shift: Shift, dtype: DType) -> None:
        """`shift` is one number, or one for each of this rank's rows."""
        self.H, self.dtype = generators.viewed(dtype), dtype
        self.mapping = mapping = generators.mapping
        self._stores = [mapping.generator_store() for _ in range(4)]
        self._orders, self._factors, self._D_borders, self._V_borders = self._stores
        reduced_D, reduced_V = mapping.generator_store(), mapping.generator_store()
        self.pivots, conjugate_shift = Pivots(len(mapping.tree)), shift.conjugate()

        def eliminate(group: Group) -> None:
            # D is built as its adjoint, so that taking its rows moves whole columns.
            U, V = self.H.U(group), self.H.V(group).dense()
            if group.is_leaf:
                D = self.H.D(group).H.copy().H
                add_shift(D.H, group, conjugate_shift)
            else:
                D, V = self._merge(group, group.collect(reduced_D), group.collect(reduced_V), V)
            k, skeleton_rows = U.rank, D.take_rows(U.skeleton)
            W = D.take_rows(U.order.rows(k)).add_product(U.E, skeleton_rows, -1)
            (order, factors), e = W.H.lu(), W.m
            LU = factors.rows(0, e)
            F_adjoint = factors.rows(e).solve_triangular(LU, lower=True, unit=True, right=True)
            for X, border, reduced in (
                (skeleton_rows.H, self._D_borders, reduced_D),
                (V, self._V_borders, reduced_V),
            ):
                X_e, X_k = X.take_rows(order.rows(0, e)), X.take_rows(order.rows(e))
                border.put(group.nodes, X_e)
                reduced.put(group.nodes, X_k.add_product(F_adjoint, X_e, -1))
            self._orders.put(group.nodes, order)
            self._factors.put(group.nodes, factors)
            swaps = U.order.parity() * order.parity() * (1 - 2 * (k * e % 2))
            self.pivots.record(group.nodes, LU.diagonal(np.nan).conj(), e, swaps)

        mapping.sweep(eliminate, self.H.ranks, 0, upward=True)
        self.pivots.copy_from(mapping.representatives)

    def _merge(
        self, group: Group, D_adjoints: tuple[Blocks, Blocks], Vs: tuple[Blocks, Blocks], V: Blocks
    ) -> tuple[Blocks, Blocks]:
        """A parent's D and V, in the unknowns that its children left."""
        (B12, B21), (V1, V2), k1 = self.H.B(group), Vs, D_adjoints[0].m
        adjoint = B12.empty(k1 + V2.m, k1 + V2.m)
        top, bottom = adjoint.rows(0, k1), adjoint.rows(k1)
        top.columns(0, k1).assign(D_adjoints[0])
        top.columns(k1).add_product(V1, B21.H, 1, 0)
        bottom.columns(0, k1).add_product(V2, B12.H, 1, 0)
        bottom.columns(k1).assign(D_adjoints[1])
        return adjoint.H, block_diagonal_times(V1, V2, V)

    @staticmethod
    def bytes_needed(generators: Generators) -> float:
        return Footprint.of(generators.mapping, generators.ranks, generators.dtype).ulv()

    @property
    def local_nbytes(self) -> int:
        return sum(store.nbytes for store in self._stores)

    def _elimination(self, group: Group, dtype: DType) -> _Elimination:
        factors, D_e, V_e = (
            store.get(group.nodes).astype(dtype)
            for store in (self._factors, self._D_borders, self._V_borders)
        )
        LU, F = factors.rows(0, factors.n), factors.rows(factors.n).H
        return _Elimination(self._orders.get(group.nodes), LU, F, D_e.H, V_e.H)

    def solve(self, rhs: Array, adjoint: bool) -> Array:
        """Both arrays are column-major, and hold this rank's rows in the tree's order."""
        return self._solve_adjoint(rhs) if adjoint else self._solve(rhs)

    def _solve(self, rhs: Array) -> Array:
        H, mapping, X = self.H.viewed(rhs.dtype), self.mapping, np.empty_like(rhs, order="F")
        remaining, outgoing, eliminated, kept = (mapping.store() for _ in range(4))

        def forward(group: Group) -> None:
            step, V = self._elimination(group, rhs.dtype), H.V(group)
            if group.is_leaf:
                b: Blocks = group.rows_of(rhs)
                g = b.zeros(V.rank, b.n)
            else:
                known = group.collect_stacked(outgoing)
                b = add_coupling(group.collect_stacked(remaining), H.B(group), known, -1)
                g = V.adjoint_times(known)
            skeleton, y = H.U(group).eliminate(b)
            eliminated.put(group.nodes, step.solve(y))
            outgoing.put(group.nodes, g.add_product(step.V_e, y))
            skeleton.add_product(step.D_e, y, -1)
            (kept if group.is_root else remaining).put(group.nodes, skeleton)

        def backward(group: Group) -> None:
            step = self._elimination(group, rhs.dtype)
            x = step.unknowns(eliminated.pop(group.nodes), kept.pop(group.nodes))
            if group.is_leaf:
                group.rows_of(X).assign(x)
            else:
                group.hand_down(kept, x, H.B(group)[0].m)

        mapping.sweep(forward, H.ranks, rhs.shape[1], upward=True)
        mapping.sweep(backward, H.ranks, rhs.shape[1], upward=False)
        return X

    def _solve_adjoint(self, rhs: Array) -> Array:
        """The adjoints of the steps of `_solve`, in reverse order."""
        H, mapping, X = self.H.viewed(rhs.dtype), self.mapping, np.empty_like(rhs, order="F")
        remaining, incoming, eliminated, kept = (mapping.store() for _ in range(4))

        def forward(group: Group) -> None:
            step = self._elimination(group, rhs.dtype)
            b = group.rows_of(rhs) if group.is_leaf else group.collect_stacked(remaining)
            b_e = b.take_rows(step.order.rows(0, step.LU.n))
            b_k = b.take_rows(step.order.rows(step.LU.n)).add_product(step.F.H, b_e, -1)
            eliminated.put(group.nodes, b_e)
            for store in (kept, incoming) if group.is_root else (remaining,):
                store.put(group.nodes, b_k)

        def backward(group: Group) -> None:
            step, U = self._elimination(group, rhs.dtype), H.U(group)
            x_k, g, y = (store.pop(group.nodes) for store in (kept, incoming, eliminated))
            y.add_product(step.D_e.H, x_k, -1).add_product(step.V_e.H, g)
            y.solve_triangular(step.LU, lower=True, unit=True)
            y.solve_triangular(step.LU, lower=False)
            x = U.join(x_k.add_product(U.E.H, y, -1), y)
            if group.is_leaf:
                group.rows_of(X).assign(x)
            else:
                B12, B21 = H.B(group)
                g = add_coupling(H.V(group).times(g), (B21.H, B12.H), x, -1)
                group.hand_down(incoming, g, B21.n)
                group.hand_down(kept, x, B12.m)

        mapping.sweep(forward, H.ranks, rhs.shape[1], upward=True)
        mapping.sweep(backward, H.ranks, rhs.shape[1], upward=False)
        return X

    def inverse_diagonal(self) -> Array:
        """From the root down, by the steps of `_solve` on the identity.

        In a solve, a node passes up its skeleton rows b and the known part g of V* x. If the
        right-hand side is zero outside the node, its k remaining unknowns come back as X b + Y g.
        From X and Y follow the same two maps for all m unknowns, whose diagonal blocks are the
        children's X and Y. At a leaf, X is the diagonal block of the inverse.
        """
        H, diagonal = self.H.per_node(), self.mapping.rows.empty(1, self.dtype)
        Xs, Ys = H.mapping.store(), H.mapping.store()

        def descend(group: Group) -> None:
            step, U, V = self._elimination(group, self.dtype), H.U(group), H.V(group)
            if group.is_root:
                X = Y = U.E.zeros(0, 0)
            else:
                X = _own_columns(Xs.pop(group.nodes), group, U.rank)
                Y = _own_columns(Ys.pop(group.nodes), group, V.rank)
            skeleton, y = U.eliminate(U.E.zeros(U.order.m, U.order.m).add_to_diagonal(1))
            y, response = step.solve(y), (Y @ step.V_e).add_product(X, step.D_e, -1)
            X = step.unknowns(y, (X @ skeleton).add_product(response, y))
            if group.is_leaf:
                values = X.diagonal(0)
                diagonal[group.local_rows(), 0] = values[np.arange(values.shape[1]) < X.m[:, None]]
                return
            (B12, B21), x_k = H.B(group), V.times(Y.H).H
            Y = step.unknowns(y.zeros(y.m, x_k.n), x_k)
            Y.columns(0, B21.n).add_product(X.columns(B12.m), B21, -1)
            Y.columns(B21.n).add_product(X.columns(0, B12.m), B12, -1)
            group.hand_down(Xs, X, B12.m)
            group.hand_down(Ys, Y, B12.m)

        H.mapping.sweep(descend, H.ranks, 0, upward=False)
        return diagonal


def _own_columns(rows: Blocks, children: Group, count: Indices) -> Blocks:
    start = np.where(children.nodes % 2, 0, rows.n - count)  # left children have odd numbers
    return rows.columns(start, start + count)
