"""MINRES, for a Hermitian A that may be indefinite, and no M (Paige and Saunders, 1975)."""

import math

import numpy as np

from ..._parallel.rows import RowLayout
from ..._types import Array, Reals
from .process import Action, dots, extreme_eigenvalues, normalized, quotients


class MINRES:
    """Its roundoff grows like the square of the condition. It breaks down before that shows."""

    def __init__(
        self, A: Action, M: Action | None, b: Array, floors: Reals, steps: int, rows: RowLayout
    ) -> None:
        assert M is None
        self._A, self._rows, self._floors = A, rows, floors
        self.residuals, self.has_broken_down = [rows.norms(b)], False
        self._x, zeros = np.zeros_like(b), np.zeros(b.shape[1])
        self._largest_condition = 0.25 / math.sqrt(np.finfo(b.dtype).eps)
        # The last two of each, the older first: Lanczos vectors V, directions V inv(R), and the
        # Givens rotations (cosine, sine) that turn Lanczos' tridiagonal matrix into R.
        self._v = np.zeros_like(b), normalized(b, self.residuals[0])
        self._w = np.zeros_like(b), np.zeros_like(b)
        self._rotations = (zeros + 1, zeros), (zeros + 1, zeros)
        self._beta, self._norm, self._signed_residuals = zeros, 0.0, self.residuals[0]
        self._R: list[tuple[float, float, float]] = []  # of the last column, in band storage

    def step(self) -> None:
        (previous, v), (w, last_w), ((c0, s0), (c1, s1)) = self._v, self._w, self._rotations
        q, beta, real = self._A(v), self._beta, v.real.dtype
        q -= np.multiply(previous, beta.astype(real), out=previous)
        alpha = dots(v, q, self._rows).real
        q -= np.multiply(v, alpha.astype(real), out=previous)
        self._beta = self._rows.norms(q)
        far, near, pivot = s0 * beta, c1 * c0 * beta + s1 * alpha, c1 * alpha - s1 * c0 * beta
        size, is_open = np.hypot(pivot, self._beta), self.residuals[-1] > self._floors
        inverse = quotients(1.0, size, is_open)
        cosine, sine = pivot * inverse, np.where(inverse > 0, self._beta * inverse, 1)
        w *= (-far * inverse).astype(real)
        w -= np.multiply(last_w, (near * inverse).astype(real), out=previous)
        w += np.multiply(v, inverse.astype(real), out=previous)
        self._x += np.multiply(w, (cosine * self._signed_residuals).astype(real), out=previous)
        self._signed_residuals = -sine * self._signed_residuals
        self.residuals.append(abs(self._signed_residuals))
        self._v, self._w = (v, normalized(q, self._beta)), (last_w, w)
        self._rotations = (c1, s1), (cosine, sine)
        self._R += [(far[-1], near[-1], size[-1])] * bool(is_open[-1])
        # A w has norm 1, so the norm of w bounds that of inv(A) from below.
        self._norm = max(self._norm, size.max())
        condition = self._norm * self._rows.norms(w).max()
        self.has_broken_down = not (condition < self._largest_condition and size[is_open].all())

    def solution(self) -> Array:
        return self._x.copy(order="F")

    def preconditioned_residuals(self) -> Reals:
        return self.residuals[-1]

    def extreme_values(self) -> tuple[float, float]:
        """The singular values of the last column's R, from the band of R* R."""
        if not self._R:
            return 0.0, 0.0
        far, near, diagonal = np.array(self._R).T / self._norm
        band = np.array([far * np.roll(diagonal, 2), near * np.roll(diagonal, 1), diagonal**2])
        band[1] += far * np.roll(near, 1)
        band[2] += near**2 + far**2
        least, largest = extreme_eigenvalues(band)
        return math.sqrt(least) * self._norm, math.sqrt(largest) * self._norm
