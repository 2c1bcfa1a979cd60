"""A short cut for a small Toeplitz system, where O(n^2) flops cost less than a walk over a tree.

Levinson's recursion gives the first and last columns f and l of the inverse, and these give all of
it (Gohberg and Semencul). With L(v) lower triangular Toeplitz, J the reversal and Z the shift,

    f_0 T^-1 = L(f) L(J l)' - L(Z l) L(Z J f)'.

The recursion does not pivot, so a nearly singular leading block can ruin it. Refinement shows that.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import scipy.fft

from .._native.levinson import end_columns
from .._parallel.blas import blas_threads
from .._parallel.rows import as_columns
from .._types import Array
from .short_cut import ShortCut

LARGEST = 10_000
MOST_COLUMNS = 32  # more are solved faster by GEMMs than by FFTs


def solve_small_toeplitz(column: Array, row: Array, b: Array, rtol: float) -> Array | None:
    """In double precision. None leaves the system to a `Solver`."""
    if len(column) > LARGEST or b.size > MOST_COLUMNS * len(b):
        return None
    dtype = np.result_type(column, b, np.float64)
    with blas_threads(1), np.errstate(all="ignore"):
        T = _Inverted(column.astype(dtype), row.astype(dtype))
        found = T.solve(np.asfortranarray(as_columns(b), dtype), rtol, most_steps=8)
    return None if found is None else found.x.reshape(b.shape)


class _Inverted(ShortCut):
    is_stable = False

    def __init__(self, column: Array, row: Array) -> None:
        self._n, real = len(column), column.dtype.kind == "f"
        length = scipy.fft.next_fast_len(2 * self._n - 1, real)
        self._fft = partial(scipy.fft.rfft if real else scipy.fft.fft, n=length)
        self._ifft = partial(scipy.fft.irfft if real else scipy.fft.ifft, n=length)
        f, l = end_columns(np.concatenate([column[::-1], row[1:]]))
        gap = np.zeros(length + 1 - 2 * self._n)
        self._symbol = self._fft(np.concatenate([column, gap, row[:0:-1]]))
        self._left = self._fft([f, -np.append(0, l[:-1])])[:, None]
        self._right = self._fft([l[::-1] / f[0], np.append(0, f[:0:-1]) / f[0]])[:, None]

    def _times(self, x: Array, adjoint: bool = False) -> Array:
        symbol = self._symbol.conj() if adjoint else self._symbol
        return self._ifft(symbol * self._fft(x.T))[:, : self._n].T

    def _inverse(self, b: Array, adjoint: bool = False) -> Array:
        if adjoint:  # the transpose of any Toeplitz matrix is J T J
            return self._inverse(b[::-1].conj())[::-1].conj()
        halves = self._ifft(self._right * self._fft(b[::-1].T))[..., : self._n][..., ::-1]
        return self._ifft((self._left * self._fft(halves)).sum(axis=0))[:, : self._n].T
