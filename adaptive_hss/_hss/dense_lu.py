"""LAPACK's LU and Cholesky, of an array or of an H that is one dense block."""

import functools

import numpy as np
from scipy.linalg import get_lapack_funcs, lapack

from .._native.batch import Batch, count_flops
from .._parallel.blas import THREADED_WORK, blas_threads
from .._types import Array, DType, Indices
from .generators import Generators
from .pivots import Pivots
from .shifted import Shift


class LU:
    def __init__(self, block: Array, threads: int) -> None:
        """A column-major block is overwritten."""
        n, self.dtype, self._threads = len(block), block.dtype, threads
        with blas_threads(threads if n**3 > THREADED_WORK else 1):
            self._LU, self._swaps, _ = get_lapack_funcs("getrf", (block,))(block, overwrite_a=True)
        self._count(n / 3)
        self.diagonal, self.local_nbytes = self._LU.diagonal(), self._LU.nbytes + self._swaps.nbytes

    @functools.cached_property
    def pivots(self) -> Pivots:
        pivots, n = Pivots(1), len(self._LU)
        parity = 1 - 2 * int(np.count_nonzero(self._swaps != np.arange(n)) % 2)
        pivots.record(np.zeros(1, np.int64), self.diagonal[None], np.array([n]), parity)
        return pivots

    @functools.cached_property
    def _order(self) -> Indices:
        """Of the rows, with block[order] = L U."""
        rows = np.arange(len(self._LU), dtype=float)[:, None]
        # SciPy shifts the swaps in place during a call, so threads must not share them.
        return lapack.dlaswp(rows, self._swaps.copy())[:, 0].astype(np.int64)

    def solve(self, rhs: Array, adjoint: bool) -> Array:
        """`Batch`'s triangular solves are up to a third faster than those in OpenBLAS's getrs."""
        is_large = len(rhs) * rhs.size > THREADED_WORK
        with blas_threads(self._threads if is_large else 1):
            return self._substitute(Batch.of([self._LU], rhs.dtype), rhs, adjoint)

    def _substitute(self, LU: Batch, rhs: Array, adjoint: bool) -> Array:
        x = np.array(rhs, order="F") if adjoint else rhs.T.take(self._order, axis=1).T
        X, factors = Batch.of([x], x.dtype), LU.H if adjoint else LU
        X.solve_triangular(factors, lower=True, unit=not adjoint)
        X.solve_triangular(factors, lower=False, unit=adjoint)
        return x.T.take(np.argsort(self._order), axis=1).T if adjoint else x

    def inverse_diagonal(self) -> Array:
        getri, query = get_lapack_funcs(("getri", "getri_lwork"), (self._LU,))
        work = int(1.01 * query(len(self._LU))[0].real)
        with blas_threads(self._threads):
            inverse, _ = getri(self._LU, self._swaps.copy(), work)
        self._count(2 * len(inverse) / 3)
        return inverse.diagonal()[:, None].copy()

    def _count(self, columns: float) -> None:
        count_flops((8 if self._LU.dtype.kind == "c" else 2) * self._LU.size * columns)


class DenseLU(LU):
    def __init__(self, generators: Generators, shift: Shift, dtype: DType) -> None:
        (D,) = generators.diagonals.get(np.zeros(1, np.int64))
        block = np.array(D, dtype, order="F")
        block.T.flat[:: len(D) + 1] += shift
        super().__init__(block, generators.mapping.workers.threads)

    @staticmethod
    def bytes_needed(generators: Generators) -> float:
        return generators.diagonals.nbytes


class DenseCholesky(LU):
    """The same interface. It reads the lower triangle, and raises if that is not definite."""

    def __init__(self, block: Array, threads: int) -> None:
        n, self.dtype, self._threads = len(block), block.dtype, threads
        with blas_threads(threads if n**3 > THREADED_WORK else 1):
            potrf = get_lapack_funcs("potrf", (block,))
            self._LU, info = potrf(block, lower=True, clean=False, overwrite_a=True)
        if info:
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        self._count(n / 6)
        self._swaps, self.diagonal = np.arange(n), self._LU.diagonal() ** 2
        self.local_nbytes = self._LU.nbytes

    def _substitute(self, LU: Batch, rhs: Array, adjoint: bool) -> Array:
        x = np.array(rhs, order="F")
        Batch.of([x], x.dtype).solve_triangular(LU, lower=True).solve_triangular(LU.H, lower=False)
        return x

    def inverse_diagonal(self) -> Array:
        with blas_threads(self._threads):
            inverse, _ = get_lapack_funcs("potri", (self._LU,))(self._LU, lower=True)
        self._count(len(inverse) / 3)
        return inverse.diagonal()[:, None].copy()
