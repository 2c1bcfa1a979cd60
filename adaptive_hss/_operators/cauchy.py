"""The Cauchy-like transform C = F T F* of a Toeplitz matrix, with F the unitary DFT.

Whatever T is, the off-diagonal blocks of C have rank O(log n log 1/tolerance). With
w = exp(2 pi i / n) and s_j = sum_p sign(p) t_p w^(-jp),

    C[j, k] = (s_j - s_k) K[j, k]    for j != k,    K[j, k] = 1 / (n (1 - w^(k - j))).

K is Hermitian and circulant, so a product with C takes four FFTs of length n.
"""

import math

import numpy as np
import scipy.fft
from scipy.linalg import norm

from .._native.batch import count_flops
from .._native.kernels import cauchy_like
from .._types import Array, DType, Indices, Reals
from .access import Access
from .convolution import fft_flops
from .panels import column_multiplier
from .readers import LocalReader


class CauchyLike:
    def __init__(self, column: Array, row: Array, frobenius_norm: float, dtype: DType) -> None:
        n, p = len(column), np.arange(len(column))
        self.dtype, self.norm = np.result_type(dtype, np.complex64), frobenius_norm
        below = column.astype(np.result_type(column, float))
        above = np.concatenate([[0], row[:0:-1]], dtype=below.dtype)  # t_(p - n)
        self._diagonal = scipy.fft.fft(((n - p) * below + p * above) / n).astype(self.dtype)
        below[0] = 0
        s = scipy.fft.fft(below - above)
        self.spread = math.sqrt(2 / n) * float(norm(s))  # the root mean square of s_j - s_k
        self._s = s.astype(self.dtype)
        # Angles are taken in (-pi, pi], where the cotangent keeps its relative accuracy.
        half_angles = np.pi / n * np.where(p[1:] > n // 2, p[1:] - n, p[1:])
        self._cotangents = np.append(0, 1 / np.tan(half_angles)).astype(self._s.real.dtype)
        self._eigenvalues = (((n - 1) / 2 - p) / n).astype(self._s.real.dtype)

    def entries(self, I: Indices, J: Indices) -> Array:
        s, diagonal = (v[:, None].view(self._cotangents.dtype) for v in (self._s, self._diagonal))
        return cauchy_like(s, self._cotangents, diagonal, I, J)

    def cotangents(self, offsets: Indices) -> Reals:
        """2 n K[j, j + offset] is 1 + i times this."""
        return self._cotangents[offsets].astype(float)

    def span(self, I: Indices, J: Indices) -> Array:
        """Ones, and the cotangent in these rows and columns: each alone and times diag(s)."""
        pairs = np.empty((1 + len(J), 2, len(I)), self.dtype)
        pairs[0, 0], pairs[1:, 0] = 1, self._cotangents[J[:, None] - I]
        np.multiply(pairs[:, 0], self._s[I], out=pairs[:, 1])
        return pairs.reshape(2 * len(pairs), len(I)).T

    def apply(self, x: Array, y: Array | None, z: Array | None) -> None:
        x, Kx = x.T, self._circulant(x.T)
        if y is not None:
            y.T[...] = self._diagonal * x + self._s * Kx - self._circulant(self._s * x)
        if z is not None:
            s = self._s.conj()
            z.T[...] = self._diagonal.conj() * x - s * Kx + self._circulant(s * x)

    def _circulant(self, x: Array) -> Array:
        spectrum = scipy.fft.ifft(x)
        spectrum *= self._eigenvalues
        count_flops(2 * len(x) * fft_flops(x.shape[1]))
        return scipy.fft.fft(spectrum, overwrite_x=True)


def cauchy_access(C: CauchyLike, T: Access) -> Access:
    return Access(
        C.dtype,
        column_multiplier(T.rows, T.workers, C.apply),
        LocalReader(C.entries, C.dtype, T.team, T.workers),
        T.workers,
        "hermitian" if T.symmetry == "hermitian" else "general",
        scaling=T.scaling,
        cauchy=C,
    )
