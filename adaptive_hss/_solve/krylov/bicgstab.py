"""BiCGSTAB, for any A and no M (van der Vorst, 1992)."""

import math

import numpy as np

from ..._operators.sketches import Uniform
from ..._parallel.rows import RowLayout
from ..._parallel.threads import Workers
from ..._types import Array, Reals
from .process import Action, dots, normalized, quotients


class BiCGSTAB:
    """A step takes one product: those of BiCG alternate with those that minimize the residual.

    It breaks down where a residual grows so far that digits are lost.
    """

    def __init__(
        self, A: Action, M: Action | None, b: Array, floors: Reals, steps: int, rows: RowLayout
    ) -> None:
        assert M is None
        self._A, self._rows, self._floors = A, rows, floors
        self.residuals, self.has_broken_down = [rows.norms(b)], False
        self._x, self._r = np.zeros_like(b), normalized(b, self.residuals[0])
        self._p, self._work = self._r.copy(order="F"), np.empty_like(b)
        # The usual choice, b itself, breaks down at once for many a sparse b.
        self._shadow = Uniform(0, 2**54, 1).draw(rows.index, b.dtype, Workers(1))
        self._rho = dots(self._shadow, self._r, rows)
        self._limits = self.residuals[0] / math.sqrt(np.finfo(b.dtype).eps)
        self._norm = self._inverse_norm = 0.0  # of A, from below
        # The last column's residual norm, x and r, at the last step that halved that norm.
        self._mark = self.residuals[0][-1], self._x[:, -1:].copy(), self._r[:, -1:].copy()

    def step(self) -> None:
        is_open, taken = self.residuals[-1] > self._floors, len(self.residuals)
        with np.errstate(all="ignore"):
            (self._bicg_step if taken % 2 else self._minimal_residual_step)(is_open)
        self.residuals.append(self._rows.norms(self._r) * self.residuals[0])
        self.has_broken_down = not (self.residuals[-1] <= self._limits).all()
        if self.residuals[-1][-1] < self._mark[0] / 2:
            self._move_mark()

    def solution(self) -> Array:
        return self._x * self.residuals[0].astype(self._x.real.dtype)

    def preconditioned_residuals(self) -> Reals:
        return self.residuals[-1]

    def extreme_values(self) -> tuple[float, float]:
        """The extreme ratios |A z| / |z| of vectors z that the last column has met."""
        return 1 / self._inverse_norm if self._inverse_norm else 0.0, self._norm

    def _bicg_step(self, is_open: Array) -> None:
        self._v = self._A(self._p)
        self._sigma = dots(self._shadow, self._v, self._rows)
        self._advance(quotients(self._rho, self._sigma, is_open), self._p, self._v)

    def _minimal_residual_step(self, is_open: Array) -> None:
        t, dtype = self._A(self._r), self._r.dtype
        sizes = self._rows.norms(t)
        omega = quotients(dots(t, self._r, self._rows) / sizes, sizes, is_open)
        if is_open[-1]:
            self._norm = max(self._norm, sizes[-1] * self.residuals[0][-1] / self.residuals[-1][-1])
        self._advance(omega, self._r, t)
        self._rho = dots(self._shadow, self._r, self._rows)
        self._p -= np.multiply(self._v, omega.astype(dtype), out=self._work)
        self._p *= quotients(self._rho, self._sigma * omega, is_open).astype(dtype)
        self._p += self._r

    def _advance(self, weights: Array, z: Array, Az: Array) -> None:
        self._x += np.multiply(z, weights.astype(z.dtype), out=self._work)
        self._r -= np.multiply(Az, weights.astype(z.dtype), out=self._work)

    def _move_mark(self) -> None:
        """A takes the change in x to that in r. The slowest components make up most of both."""
        (_, x, r), norms = self._mark, self._rows.norms
        self._mark = self.residuals[-1][-1], self._x[:, -1:].copy(), self._r[:, -1:].copy()
        ratio = norms(self._mark[1] - x)[0] / norms(self._mark[2] - r)[0]
        self._inverse_norm = max(self._inverse_norm, float(ratio))
