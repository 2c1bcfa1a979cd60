"""Flexible GMRES, for any A and M (Saad, 1993). Its basis grows with each step."""

import numpy as np
from scipy.linalg import eigvalsh, solve_triangular, svdvals

from ..._parallel.rows import RowLayout
from ..._types import Array, Reals
from .process import Action, normalized

SLOWEST_RATE = 0.7  # a cycle of refinement ends once its last three steps gain less than this, each


class GMRES:
    has_broken_down = False

    def __init__(
        self, A: Action, M: Action | None, b: Array, floors: Reals, steps: int, rows: RowLayout
    ) -> None:
        self._A, self._M, self._rows, self._floors = A, M, rows, floors
        width, self.residuals = b.shape[1], [rows.norms(b)]
        # By step, column and row, so that the pages which no step reaches take no memory.
        self._basis = np.empty((steps + 1, width, len(b)), b.dtype)
        self._directions = self._basis if M is None else np.empty((steps, width, len(b)), b.dtype)
        self._basis[0] = normalized(b, self.residuals[0]).T
        # By column. Its Hessenberg matrix is Q* R, for the product Q of all Givens rotations.
        self._Q = np.ones((width, 1, 1), np.result_type(b, np.float64))
        self._R = np.zeros((width, 0, 0), self._Q.dtype)

    def step(self) -> None:
        j = len(self.residuals) - 1
        V, z = self._basis[: j + 1].transpose(1, 0, 2), self._basis[j].T
        if self._M is not None:
            self._directions[j] = (z := self._M(z)).T
        w, h = np.ascontiguousarray(self._A(z).T)[:, None], np.zeros((len(V), j + 1), self._Q.dtype)
        for _ in range(2):  # classical Gram-Schmidt twice: two reductions, however long the basis
            parts = self._rows.team.sum(w.conj() @ V.transpose(0, 2, 1)).conj()
            w -= parts @ V
            h += parts[:, 0]
        lengths = self._rows.norms(w[:, 0].T)
        self._basis[j + 1] = normalized(w[:, 0].T, lengths).T
        h = (self._Q @ h[:, :, None])[:, :, 0]
        self._Q, self._R = Q, R = _bordered(self._Q), _bordered(self._R)
        size = np.hypot(abs(h[:, j]), lengths)
        R[:, :j, j], R[:, j, j], divisor = h[:, :j], size, np.where(size > 0, size, 1)
        cosine, sine = np.where(size > 0, h[:, j] / divisor, 1), lengths / divisor
        Q[:, j + 1], Q[:, j] = -sine[:, None] * Q[:, j], cosine.conj()[:, None] * Q[:, j]
        Q[:, j, j + 1], Q[:, j + 1, j + 1] = sine, cosine
        self.residuals.append(abs(Q[:, j + 1, 0]) * self.residuals[0])

    def solution(self) -> Array:
        x = np.zeros((len(self._R), self._basis.shape[2]), self._basis.dtype)
        for column, k in enumerate(self._useful_steps()):
            if k:
                R, g = self._R[column, :k, :k], self._Q[column, :k, 0] * self.residuals[0][column]
                y = solve_triangular(R, g, check_finite=False)
                x[column] = y.astype(x.dtype) @ self._directions[:k, column]
        return x.T

    def preconditioned_residuals(self) -> Reals:
        """As if M stretched r as much as the last basis vector, which is its main part."""
        return self.residuals[-1] * self._rows.norms(self._directions[len(self.residuals) - 2].T)

    def extreme_values(self) -> tuple[float, float]:
        """From the first and the last column, since one SVD costs as much as several steps."""
        blocks = [(self._R[c, :k, :k]) for c, k in enumerate(self._useful_steps()) if k]
        if not (blocks and np.isfinite(blocks[0]).all() and np.isfinite(blocks[-1]).all()):
            return 0.0, 0.0
        values = np.append(svdvals(blocks[0]), svdvals(blocks[-1]))
        return float(values.min()), float(values.max())

    def inverse_norm(self) -> float:
        """Of A itself, from below: the largest |z| / |A z| in the last column's search space.

        With the directions Z, A Z inv(R) has orthonormal columns.
        """
        k = self._useful_steps()[-1]
        R, Z = self._R[-1, :k, :k], self._directions[:k, -1]
        W = solve_triangular(R, Z, trans="T", check_finite=False)
        if not 0 < (size := self._rows.norms(W.T).max(initial=0)) < np.inf:
            return 0.0
        W /= size  # so that no square overflows
        return float(size * np.sqrt(eigvalsh(self._rows.team.sum(W.conj() @ W.T))[-1]))

    def _useful_steps(self) -> list[int]:
        """Steps beyond a column's floor would only fit roundoff."""
        steps = len(self.residuals) - 1
        is_open = self._floors[:, None] < np.array(self.residuals[:steps]).T
        is_open &= np.diagonal(self._R, 0, 1, 2)[:, :steps] != 0
        return np.cumprod(is_open, axis=1).sum(axis=1).tolist()


def gmres_cycle(
    A: Action, M: Action, residual: Array, targets: Reals, steps: int, rows: RowLayout
) -> tuple[Array, int]:
    """A correction that brings each column's residual toward its target, and the steps taken."""
    process = GMRES(A, M, residual, targets, steps, rows)
    for step in range(1, steps + 1):
        process.step()
        pending = process.residuals[-1] > targets
        if step > 3:
            pending &= process.residuals[-1] < SLOWEST_RATE**3 * process.residuals[-4]
        if not pending.any():
            break
    return process.solution(), step


def _bordered(matrices: Array) -> Array:
    """With a further row and column of zeros."""
    count, size, _ = matrices.shape
    larger = np.zeros((count, size + 1, size + 1), matrices.dtype)
    larger[:, :size, :size] = matrices
    return larger
