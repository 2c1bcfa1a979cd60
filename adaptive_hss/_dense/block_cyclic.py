"""The distributed implementation of `Blocks`: one node's matrix, block-cyclic on its own grid."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._native.batch import Batch
from .._parallel.grid_matrix import BLOCK_SHAPE, GridMatrix
from .._parallel.layout import Reordered
from .._parallel.redistribute import cached_redistribution
from .._types import Array, DType, Indices, Reals
from . import routines
from .blocks import Sizes

_INDEX = np.dtype(np.int64)


class SharedBlock:
    """A window on a `GridMatrix`. `Blocks` documents the methods; all are collective."""

    def __init__(
        self,
        matrix: GridMatrix,
        window: tuple[range, range],
        transposed: bool = False,
        conjugated: bool = False,
    ) -> None:
        self.matrix, self.window, self.dtype = matrix, window, matrix.dtype
        self.transposed, self.conjugated = transposed, conjugated and self.dtype.kind == "c"
        self.shape = len(window[transposed]), len(window[not transposed])

    @classmethod
    def of(cls, matrix: GridMatrix) -> SharedBlock:
        return cls(matrix, (range(matrix.shape[0]), range(matrix.shape[1])))

    @property
    def m(self) -> Indices:
        return np.array(self.shape[:1])

    @property
    def n(self) -> Indices:
        return np.array(self.shape[1:])

    @property
    def T(self) -> SharedBlock:
        return SharedBlock(self.matrix, self.window, not self.transposed, self.conjugated)

    @property
    def H(self) -> SharedBlock:
        return SharedBlock(self.matrix, self.window, not self.transposed, not self.conjugated)

    def conj(self) -> SharedBlock:
        return SharedBlock(self.matrix, self.window, self.transposed, not self.conjugated)

    def rows(self, start: Sizes, stop: Sizes | None = None) -> SharedBlock:
        first, last = _one(start), self.shape[0] if stop is None else _one(stop)
        if not 0 <= first <= last <= self.shape[0]:
            raise IndexError(f"{first}:{last} lies outside 0:{self.shape[0]}")
        rows, columns = self.window
        window = (rows, columns[first:last]) if self.transposed else (rows[first:last], columns)
        return SharedBlock(self.matrix, window, self.transposed, self.conjugated)

    def columns(self, start: Sizes, stop: Sizes | None = None) -> SharedBlock:
        return self.T.rows(start, stop).T

    def select(self, which: Indices) -> SharedBlock:
        return self

    def zeros(self, m: Sizes, n: Sizes, dtype: DType | None = None) -> SharedBlock:
        shape, grid = (_one(m), _one(n)), self.matrix.grid
        dtype = self.dtype if dtype is None else dtype
        return SharedBlock.of(GridMatrix(grid, shape, dtype))

    empty = zeros

    def copy(self) -> SharedBlock:
        return self.empty(*self.shape).assign(self)

    def astype(self, dtype: DType) -> SharedBlock:
        if dtype == self.dtype:
            return self
        converted = self.empty(*self.matrix.shape, dtype).matrix
        converted.local[...] = self.matrix.local
        return SharedBlock(converted, self.window, self.transposed, self.conjugated)

    def plain(self) -> GridMatrix:
        """The view as a whole `GridMatrix`: a copy, unless it already shows all of one."""
        return self.matrix if self._is_whole() else self.copy().matrix

    def take_rows(self, index: Batch) -> SharedBlock:
        source, rows = self.plain(), index[0][:, 0]
        taken = self.empty(len(rows), self.shape[1]).matrix
        chosen = replace(source.layout, rows=Reordered(source.axes[0], rows.tobytes()))
        move = cached_redistribution(source.grid.team, chosen, taken.layout)
        return SharedBlock.of(taken.take(move.forward(source.local, self.dtype)))

    def stack(self, below: SharedBlock) -> SharedBlock:
        m, n = self.shape
        stacked = self.empty(m + below.shape[0], n)
        stacked.rows(0, m).assign(self)
        stacked.rows(m).assign(below)
        return stacked

    def interleave(self, below: SharedBlock, order: Batch) -> SharedBlock:
        return self.stack(below).take_rows(order.inverse_permutation())

    def scaled_rows(self, weights: Reals) -> SharedBlock:
        scaled = self.copy()
        scaled.matrix.local[...] *= weights[0, scaled.matrix.held(0), None]
        return scaled

    def assign(self, source: SharedBlock) -> SharedBlock:
        _require(self.shape == source.shape and not (self.transposed or self.conjugated))
        if self._starts_at_corner() and source._starts_at_corner():
            self._corner()[...] = source._corner()
        elif min(self.shape):
            op, operand = source._operand()
            routines.copy(op, self.shape, operand, self._operand()[1])
        return self

    def assign_upper(self, source: SharedBlock) -> SharedBlock:
        size = self.shape[0]
        _require(self.shape == source.shape == (size, size))
        _require(not (self.transposed or self.conjugated))
        if size:
            op, operand = source._operand()
            routines.copy_upper(op, size, operand, self._operand()[1])
        return self

    def add_to_diagonal(self, shift: complex) -> SharedBlock:
        _require(not (self.transposed or self.conjugated))
        self.matrix.local[self._local_diagonal()[1:]] += shift
        return self

    def diagonal(self, fill: float) -> Array:
        if not min(self.shape):
            return np.full((1, 1), fill, self.dtype)
        values = np.zeros((1, min(self.shape)), self.dtype)
        position, rows, columns = self._local_diagonal()
        values[0, position] = self.matrix.local[rows, columns]
        return self._sum(values.conj() if self.conjugated else values)

    def row_squares(self, scale: float) -> Reals:
        matrix, sums = self.plain(), np.zeros((1, max(self.shape[0], 1)))
        rows = matrix.held(0)
        sums[0, rows] = _local(matrix).row_squares(scale)[0, : len(rows)]
        return self._sum(sums)

    def __matmul__(self, other: SharedBlock) -> SharedBlock:
        return self.zeros(self.m, other.n).add_product(self, other, 1, 0)

    def add_product(
        self, a: SharedBlock, b: SharedBlock, alpha: float = 1, beta: float = 1
    ) -> SharedBlock:
        (m, n), k = self.shape, a.shape[1]
        _require(a.shape == (m, k) and b.shape == (k, n) and a.dtype == b.dtype == self.dtype)
        if m and n and (k or beta != 1):
            (op_a, left), (op_b, right) = a._operand(), b._operand()
            routines.gemm((op_a, op_b), (m, n, k), alpha, left, right, beta, self._operand()[1])
        return self

    def solve_triangular(
        self, triangle: SharedBlock, *, lower: bool, unit: bool = False, right: bool = False
    ) -> SharedBlock:
        return self._triangular("trsm", triangle, lower, unit, right)

    def multiply_triangular(self, triangle: SharedBlock, *, lower: bool) -> SharedBlock:
        return self._triangular("trmm", triangle, lower, unit=False, right=False)

    def lu(self) -> tuple[Batch, SharedBlock]:
        factors = self.copy()
        order = routines.getrf(factors.matrix) if min(self.shape) else np.arange(self.shape[0])
        return Batch.of([order], _INDEX), factors

    def cholesky(self) -> tuple[SharedBlock, Array]:
        _require(self.shape[0] == self.shape[1])
        L = self.copy()
        return L, np.array([not self.shape[0] or routines.potrf(L.matrix)])

    def qr(self) -> tuple[SharedBlock, Reals]:
        _require(self.shape[0] >= self.shape[1])
        Q = self.copy()
        if not self.shape[1]:
            return Q, np.full((1, 1), np.inf)
        tau = routines.geqrf(Q.matrix)
        sizes = np.abs(Q.diagonal(np.inf))
        routines.ungqr(Q.matrix, tau)
        return Q, sizes

    def interpolate(
        self, weights: Reals, limits: Reals, by_pivot: bool, may_keep_all: Array
    ) -> tuple[Batch, SharedBlock, Indices, Reals]:
        m, d = self.shape
        R = self.zeros(max(d, 2), m)  # p?geqpf's special case for a single row is faulty
        R.rows(0, d).assign(self.scaled_rows(weights).T)
        order = routines.geqpf(R.matrix) if m else np.arange(0)
        R.matrix.local[R.matrix.held(0)[:, None] > R.matrix.held(1)] = 0
        steps = min(m, d)
        tails = np.sqrt(np.append(np.cumsum(R.row_squares(1)[0, :steps][::-1])[::-1], 0))
        measures = np.append(np.abs(R.diagonal(0)[0, :steps]), 0) if by_pivot else tails
        accepted = np.flatnonzero(measures <= limits[0, : steps + 1])
        if not len(accepted):
            rank = m if may_keep_all[0] or not m else -1
            return Batch.of([np.arange(m)], _INDEX), self.empty(0, m), np.array([rank]), np.zeros(1)
        k = int(accepted[0])
        R11, R12 = R.rows(0, k).columns(0, k), R.rows(0, k).columns(k)
        E = R12.solve_triangular(R11, lower=False).T.copy()
        weight, rows, columns = weights[0, order], E.matrix.held(0), E.matrix.held(1)
        E.matrix.local[...] *= weight[columns] / weight[k + rows, None]
        return Batch.of([order], _INDEX), E, np.array([k]), tails[k : k + 1]

    def _is_whole(self) -> bool:
        return self.shape == self.matrix.shape and not (self.transposed or self.conjugated)

    def _starts_at_corner(self) -> bool:
        """Two such windows of one shape lie on the same ranks, so a copy needs no message."""
        is_plain = not (self.transposed or self.conjugated) and self.matrix.block == BLOCK_SHAPE
        return is_plain and not (self.window[0].start or self.window[1].start)

    def _corner(self) -> Array:
        """This rank's part of such a window."""
        rows, columns = self.matrix.grid.local_shape(self.shape, BLOCK_SHAPE)
        return self.matrix.local[:rows, :columns]

    def _operand(self) -> tuple[bytes, routines.Operand]:
        matrix = self.matrix
        if self.conjugated and not self.transposed:  # PBLAS conjugates only what it transposes
            matrix = self.empty(*matrix.shape).matrix
            np.conjugate(self.matrix.local, out=matrix.local)
        op = b"N" if not self.transposed else b"C" if self.conjugated else b"T"
        return op, routines.Operand(matrix, self.window[0].start, self.window[1].start)

    def _local_diagonal(self) -> tuple[Indices, Indices, Indices]:
        """The diagonal entries that this rank holds: their numbers, local rows and columns."""
        i, j = (self.matrix.held(axis) - self.window[axis].start for axis in range(2))
        numbers, rows, columns = np.intersect1d(i, j, True, return_indices=True)
        inside = (numbers >= 0) & (numbers < min(self.shape))
        return numbers[inside], rows[inside], columns[inside]

    def _triangular(
        self, routine: str, triangle: SharedBlock, lower: bool, unit: bool, right: bool
    ) -> SharedBlock:
        _require(triangle.shape == (self.shape[right],) * 2 and triangle.dtype == self.dtype)
        if min(self.shape):
            op, operand = triangle._operand()
            uplo = b"L" if lower != triangle.transposed else b"U"
            flags = (b"R" if right else b"L", uplo, op, b"U" if unit else b"N")
            routines.triangular(routine, flags, self.shape, operand, self._operand()[1])
        return self

    def _sum(self, values: Array) -> Any:
        return self.matrix.grid.team.sum(values)


def _one(size: Sizes) -> int:
    return size.item(0) if isinstance(size, np.ndarray) else int(size)


def _local(matrix: GridMatrix) -> Batch:
    return Batch.of([matrix.local], matrix.dtype)


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError("the shapes or types of the blocks do not match")
