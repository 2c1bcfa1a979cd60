"""The factors of an H that is one dense block: LAPACK's LU, without the walk over a tree."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from .._native.batch import count_flops
from .._parallel.blas import blas_threads
from .._types import Array, DType
from .generators import Generators
from .pivots import Pivots
from .shifted import Shift

THREADED_WORK = 2e6  # multiplications from which BLAS gains from threads


class DenseLU:
    def __init__(self, generators: Generators, shift: Shift, dtype: DType) -> None:
        (D,) = generators.diagonals.get(np.zeros(1, np.int64))
        self._threads, n = generators.mapping.workers.threads, len(D)
        block = np.array(D, dtype, order="F")
        block.T.flat[:: n + 1] += shift
        with blas_threads(self._threads):
            self._LU, self._swaps, _ = get_lapack_funcs("getrf", (block,))(block, overwrite_a=True)
        self._count(n / 3)
        self.local_nbytes = self._LU.nbytes + self._swaps.nbytes
        self.pivots = Pivots(1)
        parity = 1 - 2 * int(np.count_nonzero(self._swaps != np.arange(n)) % 2)
        self.pivots.record(np.zeros(1, np.int64), self._LU.diagonal()[None], np.array([n]), parity)

    @staticmethod
    def bytes_needed(generators: Generators) -> float:
        return generators.diagonals.nbytes

    def solve(self, rhs: Array, adjoint: bool) -> Array:
        LU, large = self._LU.astype(rhs.dtype, copy=False), len(rhs) * rhs.size > THREADED_WORK
        with blas_threads(self._threads if large else 1):
            # SciPy shifts the swaps in place during the call, so threads must not share them.
            x, _ = get_lapack_funcs("getrs", (LU,))(LU, self._swaps.copy(), rhs, 2 * adjoint)
        self._count(rhs.shape[1])
        return x

    def inverse_diagonal(self) -> Array:
        getri, query = get_lapack_funcs(("getri", "getri_lwork"), (self._LU,))
        work = int(1.01 * query(len(self._LU))[0].real)
        with blas_threads(self._threads):
            inverse, _ = getri(self._LU, self._swaps.copy(), work)
        self._count(2 * len(inverse) / 3)
        return inverse.diagonal()[:, None].copy()

    def _count(self, columns: float) -> None:
        count_flops((8 if self._LU.dtype.kind == "c" else 2) * self._LU.size * columns)
