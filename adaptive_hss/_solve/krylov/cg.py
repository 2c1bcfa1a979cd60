"""Conjugate gradients, for a Hermitian A and M."""

import numpy as np

from ..._parallel.rows import RowLayout
from ..._types import Array, Reals
from .process import Action, dots, extreme_eigenvalues, normalized, quotients


class ConjugateGradients:
    """It breaks down if A or M proves not to be positive definite."""

    def __init__(
        self, A: Action, M: Action | None, b: Array, floors: Reals, steps: int, rows: RowLayout
    ) -> None:
        self._A, self._M, self._rows, self._floors = A, M or np.asarray, rows, floors
        self.residuals, self.has_broken_down = [rows.norms(b)], False
        self._x = np.zeros_like(b)
        self._r = normalized(b, self.residuals[0])  # so that no square overflows
        self._z = self._M(self._r)
        self._p, self._rz = self._z.copy(order="F"), dots(self._r, self._z, self._rows).real
        self._coefficients: list[tuple[float, float]] = []  # of the last column

    def step(self) -> None:
        q, real = self._A(self._p), self._r.real.dtype
        curvatures, is_open = dots(self._p, q, self._rows).real, self.residuals[-1] > self._floors
        if not ((curvatures > 0) & (self._rz > 0))[is_open].all():
            self.has_broken_down, is_open = True, np.zeros_like(is_open)
        alpha = quotients(self._rz, curvatures, is_open)
        self._r -= np.multiply(q, alpha.astype(real), out=q)
        self._x += np.multiply(self._p, alpha.astype(real), out=q)
        self._z = self._M(self._r)
        rz = dots(self._r, self._z, self._rows).real
        beta, self._rz = quotients(rz, self._rz, is_open), rz
        self._p *= beta.astype(real)
        self._p += self._z
        self.residuals.append(np.sqrt(dots(self._r, self._r, self._rows).real) * self.residuals[0])
        # A residual grows by at most the root of the condition. The direction would soon overflow.
        self.has_broken_down |= (self.residuals[-1] * np.finfo(real).eps > self.residuals[0]).any()
        self._coefficients += [(alpha[-1], beta[-1])] * bool(is_open[-1])

    def solution(self) -> Array:
        return self._x * self.residuals[0].astype(self._x.real.dtype)

    def preconditioned_residuals(self) -> Reals:
        return self._rows.norms(self._z) * self.residuals[0]

    def extreme_values(self) -> tuple[float, float]:
        """The eigenvalues of the last column's Lanczos matrix."""
        alpha, beta = np.reshape(self._coefficients, (-1, 2)).T
        if not (len(alpha) and np.isfinite(alpha + beta).all() and (beta[:-1] >= 0).all()):
            return 0.0, 0.0
        diagonal = 1 / alpha + np.append(0, beta[:-1] / alpha[:-1])
        return extreme_eigenvalues(
            np.array([np.append(0, np.sqrt(beta[:-1]) / alpha[:-1]), diagonal])
        )
