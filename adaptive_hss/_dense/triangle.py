"""Lower triangular matrices in half the memory, in a form that BLAS can still work on."""

from __future__ import annotations

from dataclasses import dataclass

from .blocks import Blocks


@dataclass(frozen=True)
class Triangle:
    """L = [L11, 0; L21, L22] in LAPACK's rectangular full packed format.

    The left half of L is a trapezoid, and L22* fills the corner that it leaves free. All methods
    overwrite their argument, and return it.
    """

    packed: Blocks

    @classmethod
    def of(cls, L: Blocks) -> Triangle:
        """From the lower triangle of a square."""
        lesser = L.m // 2
        greater = L.m - lesser
        packed = L.empty(2 * lesser + 1, greater)
        packed.rows(packed.m - L.m).assign(L.columns(0, greater))
        corner = packed.rows(0, lesser).columns(greater - lesser)
        corner.assign_upper(L.rows(greater).columns(greater).H)
        return cls(packed)

    def solve(self, X: Blocks, adjoint: bool = False) -> Blocks:
        """L^-1 X or L^-* X."""
        L11, L21, L22 = self._quarters()
        X1, X2 = X.rows(0, L11.m), X.rows(L11.m)
        if adjoint:
            X2.solve_triangular(L22.H, lower=False)
            X1.add_product(L21.H, X2, -1).solve_triangular(L11.H, lower=False)
        else:
            X1.solve_triangular(L11, lower=True)
            X2.add_product(L21, X1, -1).solve_triangular(L22, lower=True)
        return X

    def times(self, X: Blocks, adjoint: bool = False) -> Blocks:
        """L X or L* X."""
        L11, L21, L22 = self._quarters()
        X1, X2 = X.rows(0, L11.m), X.rows(L11.m)
        if adjoint:
            X1.multiply_triangular(L11.H, lower=False).add_product(L21.H, X2)
            X2.multiply_triangular(L22.H, lower=False)
        else:
            X2.multiply_triangular(L22, lower=True).add_product(L21, X1)
            X1.multiply_triangular(L11, lower=True)
        return X

    def invert_adjoint(self, zeros: Blocks) -> Blocks:
        """L^-*, at half the work of a solve with the identity."""
        L11, L21, L22 = self._quarters()
        top, X22 = zeros.rows(0, L11.m), zeros.rows(L11.m).columns(L11.m)
        X11, X12 = top.columns(0, L11.m), top.columns(L11.m)
        for X, L in ((X11, L11), (X22, L22)):
            X.add_to_diagonal(1).solve_triangular(L.H, lower=False, right=True)
        X12.add_product(X11, L21.H, -1).solve_triangular(L22.H, lower=False, right=True)
        return zeros

    def _quarters(self) -> tuple[Blocks, Blocks, Blocks]:
        lesser, greater = self.packed.m // 2, self.packed.n
        left = self.packed.rows(lesser + 1 - greater)
        L22 = self.packed.rows(0, lesser).columns(greater - lesser).H
        return left.rows(0, greater), left.rows(greater), L22
