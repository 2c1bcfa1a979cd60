"""Block elimination of a border, with any inverse of A.

With Z = A^-1 B and the Schur complement S = D - C Z, the matrix [[A, B], [C, D]] takes (x, y) to
(f, g) for y = S^-1 (g - C A^-1 f) and x = A^-1 f - Z y. So a solve takes one with A.
"""

from __future__ import annotations

import functools

import numpy as np

from .._operators.border import Border, BorderScaling
from .._operators.scaling import Scaled, Scaling, diagonals
from .._operators.sketches import Uniform
from .._parallel.rows import RowLayout
from .._parallel.threads import Workers
from .._types import Array, Map
from .dense_lu import LU
from .factors import Factors
from .pivots import check_pivots


class Schur:
    """Everything is collective."""

    def __init__(self, inverse: Map, border: Border, earlier: Schur | None = None) -> None:
        """An `earlier` one has the same `inverse`, and perhaps the first columns of Z."""
        self.inverse, self.border, self._team = inverse, border, border.rows.team
        (B, self._C, D), known = border.own_parts(), 0
        if earlier and np.array_equal(earlier.border.B, border.B[:, : len(earlier.border.D)]):
            known = len(earlier.border.D)
        with np.errstate(all="ignore"):
            self.Z: Array = inverse(np.asfortranarray(B[:, known:]), False)
            self.Z = np.hstack([earlier.Z, self.Z]) if earlier and known else self.Z
            S = D - self._team.sum(self._C @ self.Z)
            self._LU = LU(S, threads=1)
        check_pivots(self._LU.diagonal)

    def __call__(self, b: Array, adjoint: bool) -> Array:
        f, g = self.border.split(b)
        if adjoint:
            y = self._solve(g - self._team.sum(self.Z.conj().T @ f), True).astype(b.dtype)
            return self.border.join(
                self.inverse(np.asfortranarray(f - self._C.conj().T @ y), True), y
            )
        u = self.inverse(f, False)
        y = self._solve(g - self._team.sum(self._C @ u), False)
        return self.border.join((u - self.Z @ y).astype(b.dtype, copy=False), y)

    def _solve(self, g: Array, adjoint: bool) -> Array:
        return self._LU.solve(g.astype(np.result_type(g, self._LU.dtype)), adjoint)

    def slogdet(self) -> tuple[complex, float]:
        """Of S."""
        return self._LU.pivots.signs[0], self._LU.pivots.logs[0]

    def inverse_diagonal(self) -> tuple[Array, Array]:
        """What the border adds to that of A, on this rank's rows; and S^-1."""
        W = self.inverse(np.asfortranarray(self._C.conj().T), True)
        inverse = self._solve(np.eye(len(self.border.D)), False)
        return ((self.Z @ inverse) * W.conj()).sum(axis=1), inverse


class BorderedFactors:
    """What a `Factorization` needs of `Factors`, for a bordered matrix in the user's units."""

    def __init__(self, factors: Factors, schur: Schur, scaling: Scaling | None) -> None:
        self._factors, self._schur, self.H = factors, schur, factors.H
        self._scaling = scaling if isinstance(scaling, BorderScaling) else None
        self.rows, self.dtype = schur.border.rows, np.result_type(factors.dtype, schur.border.D)
        self.nbytes = factors.nbytes + schur.border.B.nbytes
        r, c = diagonals(self._scaling, self.rows)
        self.solve = Scaled(c, schur, r)

    def slogdet(self) -> tuple[complex, float]:
        (sign, log), (of_S, log_of_S) = self._factors.slogdet(), self._schur.slogdet()
        for T in (self._scaling.left, self._scaling.right) if self._scaling else ():
            of_T, log_of_T = np.linalg.slogdet(T)
            sign, log = sign / of_T, log - log_of_T
        return sign * of_S, log + log_of_S

    def inverse_diagonal(self) -> Array:
        of_A, (added, tail) = self._factors.inverse_diagonal(), self._schur.inverse_diagonal()
        top = of_A + self._schur.border.interior.gather(added[:, None])[:, 0]
        if abs(of_A).max() * np.finfo(self.dtype).eps ** 0.25 > abs(top).max():
            raise np.linalg.LinAlgError(
                "A alone is too near to singular for its factors to give that diagonal; make the "
                'Solver with method="dense"'
            )
        tail = self._scaling.right @ tail @ self._scaling.left if self._scaling else tail
        return np.append(top, tail.diagonal()).astype(self.dtype)

    @functools.cached_property
    def perturbation(self) -> float:
        """That of A, times the factor by which the border changes the norm of the inverse."""
        schur = self._schur
        whole = self._norm(schur, self.rows)
        return self._factors.perturbation * whole / self._norm(schur.inverse, schur.border.interior)

    def _norm(self, inverse: Map, rows: RowLayout) -> float:
        x = Uniform(0, 2**50, 1).draw(rows.index, self.dtype, Workers(1))
        x = inverse(x, True)
        return float(rows.norms(inverse(x / float(rows.norms(x)[0]), False))[0])
