"""A few rows and columns around a matrix: their products, and the units that suit them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from .._parallel.rows import RowLayout, column_norms
from .._parallel.threads import Workers
from .._types import Array, DType, Indices, Reals
from .multiplier import Multiplier, Product, promoted_product
from .panels import PanelMultiplier
from .scaling import Scaling, Units, diagonals
from .smooth.fast_product import PANEL, Check, FastProduct
from .smooth.kernel import Kernel


@dataclass(frozen=True, eq=False)
class Border:
    """B, C and D of [[A, B], [C, D]]. Every rank has them whole, and the last has their rows."""

    B: Array
    C: Array
    D: Array
    interior: RowLayout  # of A

    @cached_property
    def rows(self) -> RowLayout:
        offsets = self.interior.offsets
        return RowLayout(self.interior.team, np.append(offsets[:-1], offsets[-1] + len(self.D)))

    def split(self, x: Array) -> tuple[Array, Array]:
        """Collective: this rank's rows of the interior, and all rows of the border."""
        count, tail = self.interior.count, np.zeros((len(self.D), x.shape[1]), x.dtype)
        tail[: len(x) - count] = x[count:]
        return np.asfortranarray(x[:count]), self.rows.team.sum(tail)

    def join(self, top: Array, tail: Array) -> Array:
        x = self.rows.empty(top.shape[1], top.dtype)
        x[: len(top)], x[len(top) :] = top, tail[: len(x) - len(top)]
        return x

    def times(self, x: Array, adjoint: bool = False) -> Array:
        """Collective: the product with [[0, B], [C, D]]."""
        (top, tail), B, C, D = self.split(x), *self.own_parts(adjoint)
        below = self.rows.team.sum(C @ top) + D @ tail
        return self.join((B @ tail).astype(x.dtype, copy=False), below)

    def astype(self, dtype: DType) -> Border:
        B, C, D = (part.astype(dtype, copy=False) for part in (self.B, self.C, self.D))
        return replace(self, B=B, C=C, D=D)

    def own_parts(self, adjoint: bool = False) -> tuple[Array, Array, Array]:
        B, C = self.B[self.interior.mine], self.C[:, self.interior.mine]
        return (C.conj().T, B.conj().T, self.D.conj().T) if adjoint else (B, C, self.D)

    def around(self, block: Array, I: Indices, J: Indices) -> Array:
        """The entries (I, J) of the whole matrix, from those of them that lie in A."""
        n = self.interior.n
        whole, above, left = np.empty((len(I), len(J)), self.D.dtype, order="F"), n > I, n > J
        whole[np.ix_(above, left)] = block
        whole[np.ix_(above, ~left)] = self.B[np.ix_(I[above], J[~left] - n)]
        whole[np.ix_(~above, left)] = self.C[np.ix_(I[~above] - n, J[left])]
        whole[np.ix_(~above, ~left)] = self.D[np.ix_(I[~above] - n, J[~left] - n)]
        return whole


@dataclass(frozen=True)
class BorderedMultiplier:
    inner: Multiplier  # of A
    dtype: DType  # of A
    border: Border
    workers: Workers
    panel = None

    @property
    def rows(self) -> RowLayout:
        return self.border.rows

    def run(self, products: Sequence[Product]) -> None:
        PanelMultiplier(self.rows, self.workers, self._apply, PANEL).run(products)

    def _apply(self, x: Array, y: Array | None, z: Array | None) -> None:
        count = self.border.interior.count
        for out, adjoint in (y, False), (z, True):
            if out is not None:
                x = np.asfortranarray(x, out.dtype)
                out[...] = self.border.times(x, adjoint)
                out[:count] += promoted_product(self.inner, self.dtype, x[:count], adjoint)


@dataclass(frozen=True)
class BorderedProduct(BorderedMultiplier):
    """The fast product of A, and its checks, for the bordered matrix. Only A's part has errors."""

    inner: FastProduct

    @property
    def kernel(self) -> Kernel:
        return self.inner.kernel

    @property
    def size(self) -> float:
        return self.inner.size

    @property
    def is_exact(self) -> bool:
        return self.inner.is_exact

    def foreseen_bytes(self, ranks: int) -> tuple[float, float]:
        return self.inner.foreseen_bytes(ranks)

    def affords(self, pass_seconds: float, seconds: float, is_first: bool) -> bool:
        return self.inner.affords(pass_seconds, seconds, is_first)

    def of(self, inner: FastProduct | None) -> BorderedProduct | None:
        if inner is None:
            return None
        return self if inner is self.inner else replace(self, inner=inner)

    def at_most(self, tolerance: float) -> BorderedProduct | None:
        return self.of(self.inner.at_most(tolerance))

    def after_miss(self, excess: float) -> BorderedProduct | None:
        return self.of(self.inner.after_miss(excess))

    def check(self, rows: RowLayout, x: Array, y: Array, scaling: Scaling | None) -> Check:
        return self.inner.check(*self._of_interior(x, y, scaling))

    def is_refuted_by(
        self, errors: Reals, rows: RowLayout, x: Array, scaling: Scaling | None
    ) -> bool:
        rows, x, _, scaling = self._of_interior(x, x, scaling)
        return self.inner.is_refuted_by(errors, rows, x, scaling)

    def exact_errors(self, rows: RowLayout, x: Array, y: Array, scaling: Scaling | None) -> Array:
        errors = self.inner.exact_errors(*self._of_interior(x, y, scaling))
        return self.border.join(errors, np.zeros((len(self.border.D), x.shape[1])))

    def _of_interior(
        self, x: Array, y: Array, scaling: Scaling | None
    ) -> tuple[RowLayout, Array, Array, Scaling | None]:
        """A's part of the product y."""
        border, rows = self.border, self.border.interior
        if isinstance(scaling, BorderScaling):
            border, scaling = scaling.border, None
        r, c = diagonals(scaling, self.rows)
        top = (y - r @ border.times(c @ x))[: rows.count]
        own = None
        if scaling is not None:
            pairs = scaling.on(self.rows).pairs[: rows.count]
            own = Scaling(pairs[:, 0], pairs[:, 1], rows)
        return rows, np.asfortranarray(x[: rows.count]), np.asfortranarray(top), own


class BorderScaling(Scaling):
    """Units in which the constraints are orthogonal, and have the `size` of a row of A.

    A constraint is a row and a column of the border where D is zero. Their basis is arbitrary, and
    often poor: 1, x and y in map coordinates are nearly parallel. No diagonal scaling mends that.
    The scaled `border` is in double precision, since rounding it would change the system for a b
    in double.
    """

    def __init__(self, border: Border, constraints: Indices, size: float) -> None:
        super().__init__(ones := np.ones(border.rows.count), ones, border.rows)
        self.keeps_symmetry = False
        identity = np.eye(len(border.D), dtype=np.result_type(border.D, float))
        L, R, block = identity.copy(), identity.copy(), np.ix_(constraints, constraints)
        R[block] = _triangle(border.B[:, constraints], "columns of B") / size
        L[block] = _triangle(border.C[constraints].T, "rows of C").T / size
        self._left, self._right = _OnTail(L, is_lower=True), _OnTail(R, is_lower=False)
        self.left, self.right = self._left.on_tail(identity), self._right.on_tail(identity)
        B, D = (self._right.adjoint.on_tail(M.conj().T).conj().T for M in (border.B, border.D))
        self.border = replace(border, B=B, C=self._left.on_tail(border.C), D=self._left.on_tail(D))

    def on_rows(self, rows: RowLayout) -> tuple[Units, Units]:
        is_last = rows.team.rank == rows.team.size - 1
        return replace(self._left, is_here=is_last), replace(self._right, is_here=is_last)


def _triangle(B: Array, what: str) -> Array:
    """The R of B = Q R."""
    norms = column_norms(B)
    R = scipy.linalg.qr(B / np.where(norms > 0, norms, 1), mode="raw")[1]
    if len(R) < len(norms) or abs(R.diagonal()).min() < 8 * np.finfo(B.dtype).eps:
        raise np.linalg.LinAlgError(
            f"the matrix is singular: where D is zero, the {what} are linearly dependent. For a "
            "polynomial tail, the points may be too few, or lie on a line or a conic"
        )
    return R * norms


@dataclass(frozen=True)
class _OnTail:
    """The identity, but for a triangle or its inverse on the rows of the border.

    The inverse acts by substitution. A product with it would lose the triangle's condition twice.
    """

    triangle: Array
    is_lower: bool
    is_inverted: bool = True
    is_here: bool = True  # whether this rank has those rows

    def on_tail(self, x: Array) -> Array:
        if not self.is_inverted:
            return self.triangle @ x
        return scipy.linalg.solve_triangular(
            self.triangle, x, lower=self.is_lower, check_finite=False
        )

    def __matmul__(self, x: Array) -> Array:
        y = np.array(x, order="F")
        if self.is_here and (tail := x[len(x) - len(self.triangle) :]).any():
            y[len(x) - len(tail) :] = self.on_tail(tail)
        return y

    @property
    def inverse(self) -> _OnTail:
        return replace(self, is_inverted=not self.is_inverted)

    @property
    def adjoint(self) -> _OnTail:
        return replace(self, triangle=self.triangle.conj().T, is_lower=not self.is_lower)
