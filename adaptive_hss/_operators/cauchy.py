"""The Cauchy-like transform C = F T F* of a Toeplitz matrix, with F the unitary DFT.

Whatever T is, the off-diagonal blocks of C have rank O(log n log 1/tolerance). With
w = exp(2 pi i / n) and s_j = sum_p sign(p) t_p w^(-jp),

    C[j, k] = (s_j - s_k) K[j, k]    for j != k,    K[j, k] = 1 / (n (1 - w^(k - j))).

K is Hermitian and circulant, so a product with C takes four FFTs of length n.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._native.kernels import cauchy_like
from .._types import Array, DType, Indices, Reals
from .diagonals import Diagonals
from .fourier import DFT

TABLED = 8192  # offsets, which are those of nearly all the entries that are read


def cotangents(offsets: Indices, n: int) -> Reals:
    """2 n K[j, j + offset] is 1 + i times this."""
    nearest = offsets - n * np.rint(offsets / n)  # small angles keep their relative accuracy
    return 1 / np.tan(np.pi / n * nearest)


class CauchyLike:
    """A rank holds its own rows of s and of the diagonal, so everything is collective."""

    p = 1  # the size of a block

    def __init__(self, T: Diagonals, frobenius_norm: float, dtype: DType, dft: DFT) -> None:
        self._dft, self._rows = dft, dft.rows
        n, p = T.n, dft.rows.index
        self.dtype, self.norm = np.result_type(dtype, np.complex64), frobenius_norm
        below = T.column[p].astype(np.result_type(T.dtype, float))
        above = np.where(p > 0, T.at(-(-p % n)), 0).astype(below.dtype)  # t_(p - n)
        self._table = np.empty((len(p), 2), self.dtype)
        self._s, self._diagonal = self._table[:, :1], self._table[:, 1:]
        self._diagonal[...] = dft(((n - p) * below + p * above)[:, None]) / math.sqrt(n)
        self._s[...] = s = dft(((p > 0) * below - above)[:, None]) * math.sqrt(n)
        self.spread = math.sqrt(2 / n) * float(dft.rows.norms(s)[0])  # the mean size of s_j - s_k
        self._near_cotangents = np.append(0, self.cotangents(np.arange(1, min(TABLED, n))))
        self._eigenvalues = (((n - 1) / 2 - p[:, None]) / n).astype(self._s.real.dtype)

    def entries(self, I: Indices, J: Indices) -> Array:
        return self.blocks([(I, J)])[0]

    def blocks(self, pairs: Sequence[tuple[Indices, Indices]]) -> list[Array]:
        fetched = self._rows.fetch(self._table, [index for pair in pairs for index in pair])
        reals = [np.ascontiguousarray(rows).view(self._eigenvalues.dtype) for rows in fetched]
        return [
            cauchy_like(reals[2 * i], reals[2 * i + 1], *pair, self._near_cotangents, self._rows.n)
            for i, pair in enumerate(pairs)
        ]

    def s_at(self, wanted: Sequence[Indices], side: int) -> list[Array]:
        return [s[:, 0] for s in self._rows.fetch(self._s, wanted)]

    def cotangents(self, offsets: Indices) -> Reals:
        """Not collective."""
        return cotangents(offsets, self._rows.n)

    def span(self, I: Indices, s: Array, J: Indices) -> Array:
        """Ones, and the cotangent in these rows and columns: each alone and times diag(s)."""
        pairs = np.empty((1 + len(J), 2, len(I)), self.dtype)
        pairs[0, 0], pairs[1:, 0] = 1, self.cotangents(J[:, None] - I)
        np.multiply(pairs[:, 0], s, out=pairs[:, 1])
        return pairs.reshape(2 * len(pairs), len(I)).T

    def apply(self, x: Array, y: Array | None, z: Array | None) -> None:
        Kx = self._circulant(x)
        if y is not None:
            y[...] = self._diagonal * x + self._s * Kx - self._circulant(self._s * x)
        if z is not None:
            s = self._s.conj()
            z[...] = self._diagonal.conj() * x - s * Kx + self._circulant(s * x)

    def _circulant(self, x: Array) -> Array:
        spectrum = self._dft(x, inverse=True)
        spectrum *= self._eigenvalues
        return self._dft(spectrum)
