"""The telescoping form of an HSS matrix, and the generators of the same matrix.

With block diagonal factors for each level, H = D + U (D' + U' (...) V'*) V*, from the leaves to
the root. Every node has a D, and U and V are orthonormal. Two sweeps of O(n r^2) flops turn this
into `Generators`, with no error but roundoff.
"""

from __future__ import annotations

import numpy as np

from ..._dense import Basis, Blocks
from ..._dense.ledger import Ledger
from ..._group import Group
from ..._hss.generators import Generators
from ..._types import Indices


class Telescope:
    """Its factors move into `H`, whose rank tables must be complete by then."""

    def __init__(self, H: Generators, ledger: Ledger) -> None:
        self.H, self._ledger = H, ledger
        self.D, self.bases = H.mapping.store(), [H.mapping.store() for _ in H.sides]
        self._inherited = H.mapping.store()  # the node's rows of its parent's D
        self._skeleton_rows = [H.mapping.store() for _ in H.sides]  # of the nested bases

    def generators(self) -> Generators:
        self.H.mapping.sweep(self._push_down, self.H.ranks, 0, upward=False)
        self.H.mapping.sweep(self._interpolate, self.H.ranks, 0, upward=True)
        return self.H

    def both_sides(self, sides: list[Blocks]) -> tuple[Blocks, Blocks]:
        """What belongs to U and what belongs to V, from the sides that are stored."""
        return sides[0], sides[1] if len(sides) == 2 else self.H.mirror(sides[0])

    def _push_down(self, group: Group) -> None:
        """A parent keeps the off-diagonal blocks of its D, and gives the others to its children."""
        H, nodes = self.H, group.nodes
        with self._ledger.phase("compute_samples"):
            D = self.D.pop(nodes)
            if not group.is_root:
                U, V = self.both_sides([store.get(nodes) for store in self.bases])
                D.add_product(U @ self._own_columns(group, V.n), V.H)
            if group.is_leaf:
                H.diagonals.put(nodes, D if H.symmetry == "general" else self._symmetrised(D))
                return
            k_row, k_column = H.sides[0].ranks[group.left], H.sides[-1].ranks[group.left]
            H.upper.put(nodes, D.rows(0, k_row).columns(k_column).copy())
            if H.symmetry == "general":
                H.lower.put(nodes, D.rows(k_row).columns(0, k_column).copy())
            group.hand_down(self._inherited, D, k_row)

    def _own_columns(self, group: Group, count: Indices) -> Blocks:
        rows: Blocks = self._inherited.pop(group.nodes)
        start = np.where(group.nodes % 2, 0, rows.n - count)  # left children have odd numbers
        return rows.columns(start, start + count)

    def _symmetrised(self, D: Blocks) -> Blocks:
        """Exactly, since halving is exact and a sum of two terms does not depend on their order."""
        identity = D.zeros(D.m, D.m).add_to_diagonal(1)
        return D.copy().add_product(identity, self.H.mirror(D.H), 0.5, 0.5)

    def _interpolate(self, group: Group) -> None:
        """Write each nested basis as an interpolative one times its own skeleton rows."""
        H, nodes = self.H, group.nodes
        with self._ledger.phase("id"):
            bases: list[Blocks] = [store.pop(nodes) for store in self.bases]
            if not group.is_leaf:
                left, right = zip(*map(group.collect, self._skeleton_rows), strict=True)
                (U1, V1), (U2, V2) = self.both_sides(list(left)), self.both_sides(list(right))
                H.upper.put(nodes, U1 @ H.upper.pop(nodes) @ V2.H)
                if H.symmetry == "general":
                    H.lower.put(nodes, U2 @ H.lower.pop(nodes) @ V1.H)
                bases = [
                    (T1 @ W.rows(0, T1.n)).stack(T2 @ W.rows(T1.n))
                    for W, T1, T2 in zip(bases, left, right, strict=True)
                ]
            for W, side, store in zip(bases, H.sides, self._skeleton_rows, strict=True):
                basis = _exact_interpolation(W)
                side.put(nodes, basis)
                store.put(nodes, W.take_rows(basis.skeleton))


def _exact_interpolation(W: Blocks) -> Basis:
    """The interpolative basis with the range of W, whose columns are independent."""
    limits = np.where(np.arange(W.m.max() + 1) < W.n[:, None], -1.0, np.inf)
    return Basis(*W.interpolate(np.ones_like(limits), limits, True, np.ones(len(limits), bool))[:2])
