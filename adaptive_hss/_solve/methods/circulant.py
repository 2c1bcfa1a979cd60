"""Strang's circulant preconditioner for a Toeplitz matrix, on one process.

It copies the central diagonals. Its size m is the next length at which the FFT is fast, and the
preconditioner is the leading n x n block of its inverse.
"""

from __future__ import annotations

import numpy as np
import scipy.fft

from ..._types import Array
from ..system import System


class Circulant:
    def __init__(self, system: System) -> None:
        assert system.A.structure is not None
        T, self._n, self._threads = system.A.structure.view, system.A.n, system.A.workers.threads
        self._is_real = system.dtype.kind == "f"
        self._m = m = scipy.fft.next_fast_len(self._n, self._is_real)
        column, half = np.zeros(m, system.dtype), min((m + 1) // 2, self._n)
        column[:half], column[m - half + 1 :] = T[:half, 0], T[0, half - 1 : 0 : -1]
        column[0] += np.mean(system.shift)
        eigenvalues = (scipy.fft.rfft if self._is_real else scipy.fft.fft)(column)
        is_hermitian = system.A.symmetry == "hermitian" and not np.iscomplexobj(system.shift)
        eigenvalues = eigenvalues.real if is_hermitian else eigenvalues
        # At a zero of the symbol, the eigenvalue of T is a fraction of those beside it.
        sizes = abs(eigenvalues)
        beside = np.pad(sizes, 1, "reflect" if self._is_real else "wrap")
        floors = np.minimum(beside[:-2], beside[2:]) / 4 + sizes.max() * np.finfo(sizes.dtype).eps
        eigenvalues = np.where(sizes < floors, floors, eigenvalues)
        self.is_definite = is_hermitian and bool(eigenvalues.min() > 0)
        with np.errstate(all="ignore"):
            self._inverse = 1 / eigenvalues
            self.condition = float(sizes.max() * abs(self._inverse).max())

    def solve(self, b: Array) -> Array:
        if self._is_real and b.dtype.kind == "c":
            return self.solve(b.real) + 1j * self.solve(b.imag)
        fft, ifft = (
            (scipy.fft.rfft, scipy.fft.irfft) if self._is_real else (scipy.fft.fft, scipy.fft.ifft)
        )
        spectrum = fft(b.T, self._m, workers=self._threads)
        spectrum *= self._inverse
        return np.asfortranarray(
            ifft(spectrum, self._m, overwrite_x=True, workers=self._threads)[:, : self._n].T
        )
