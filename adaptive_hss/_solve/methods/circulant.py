"""Circulant preconditioners, on one process.

Their size m is the next length at which the FFT is fast, and the preconditioner is the leading
n x n block of their inverse.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.fft

from ..._operators.diagonals import Diagonals
from ..._types import Array, DType
from ..system import System


class Circulant:
    """For a Toeplitz matrix. Strang's copies the central diagonals, and is better if they decay.

    T. Chan's averages all of them. It is definite whenever A is, as for a sample autocovariance.
    """

    def __init__(self, system: System) -> None:
        assert system.A.structure is not None
        T = system.A.structure.diagonals
        self._n, self._threads = T.n, system.A.workers.threads
        self._is_real = system.dtype.kind == "f"
        self._m = m = scipy.fft.next_fast_len(self._n, self._is_real)
        is_hermitian = system.A.symmetry == "hermitian" and not np.iscomplexobj(system.shift)
        shift = np.mean(system.shift)
        eigenvalues = _eigenvalues(_strang(T, m, system.dtype), shift, is_hermitian)
        if is_hermitian and not eigenvalues.min() > 0:
            averaged = _eigenvalues(_chan(T, m, system.dtype), shift, is_hermitian)
            eigenvalues = averaged if averaged.min() > 0 else eigenvalues
        self.is_definite = is_hermitian and bool(eigenvalues.min() > 0)
        with np.errstate(all="ignore"):
            self._inverse = 1 / eigenvalues
            self.condition = float(abs(eigenvalues).max() * abs(self._inverse).max())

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


def _strang(T: Diagonals, m: int, dtype: DType) -> Array:
    column, half = np.zeros(m, dtype), min((m + 1) // 2, T.n)
    column[:half], column[m - half + 1 :] = T.column[:half], T.between(1 - half, 0)
    return column


def _chan(T: Diagonals, m: int, dtype: DType) -> Array:
    column, weights = np.zeros(m, dtype), 1 - np.arange(T.n) / T.n
    column[: T.n] = weights * T.column
    column[m - T.n + 1 :] += weights[:0:-1] * T.between(1 - T.n, 0)
    return column


def _eigenvalues(column: Array, shift: np.number, is_hermitian: bool) -> Array:
    """Of the circulant with this first column, plus the shift."""
    is_real = column.dtype.kind == "f"
    values = (scipy.fft.rfft if is_real else scipy.fft.fft)(column)
    values += shift
    values = values.real if is_hermitian else values
    # At a zero of the symbol, the eigenvalue of T is a fraction of those beside it.
    sizes = abs(values)
    beside = np.pad(sizes, 1, "reflect" if is_real else "wrap")
    floors = np.minimum(beside[:-2], beside[2:]) / 4 + sizes.max() * np.finfo(sizes.dtype).eps
    return np.where(sizes < floors, floors, values)


class StencilCirculant:
    """T. Chan's, for a block or multilevel Toeplitz matrix. It ignores a mask's gaps."""

    def __init__(self, system: System) -> None:
        stencil = system.A.stencil
        assert stencil is not None
        C = stencil.nearest_circulant(np.mean(system.shift).item())
        is_hermitian = stencil.symmetry == "hermitian" and not np.iscomplexobj(system.shift)
        if stencil.p == 1:
            sizes, lowest = abs(C.spectrum), C.spectrum.real.min()
        else:
            sizes = np.linalg.svdvals(C.spectrum)
            lowest = np.linalg.eigvalsh(C.spectrum).min() if is_hermitian else 0
        self.is_definite = is_hermitian and bool(lowest > 0)
        floor = np.finfo(sizes.dtype).eps * sizes.max() or 1  # a singular block must not fail
        self.condition = float(sizes.max() / max(sizes.min(), floor))
        blocks = C.spectrum + floor * (sizes.min() < floor) * np.eye(stencil.p, dtype=sizes.dtype)
        self._inverse = replace(C, spectrum=1 / blocks if stencil.p == 1 else np.linalg.inv(blocks))

    def solve(self, b: Array) -> Array:
        if self._inverse.is_real and b.dtype.kind == "c":
            return self.solve(b.real) + 1j * self.solve(b.imag)
        return np.asfortranarray(self._inverse(b), b.dtype)
