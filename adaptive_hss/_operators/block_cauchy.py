"""The Cauchy-like transform of a block Toeplitz matrix, by the DFT of each of its p channels.

It is that of `cauchy`, with a p x p block in the place of each number s_j. So its off-diagonal
blocks have p times the rank. Every rank holds all of s.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from .._parallel.rows import RowLayout
from .._types import Array, DType, Indices, Reals
from .cauchy import cotangents
from .stencil import block_products


@dataclass(frozen=True)
class ChannelDFT:
    """Unitary, and collective."""

    rows: RowLayout
    p: int

    def __call__(self, x: Array, inverse: bool = False) -> Array:
        channels = self.rows.gather(x).T.reshape(x.shape[1], -1, self.p)
        y = (scipy.fft.ifft if inverse else scipy.fft.fft)(channels, axis=1, norm="ortho")
        return self.rows.take(y.reshape(x.shape[1], -1).T)


class BlockCauchyLike:
    def __init__(self, blocks: Array, frobenius_norm: float, dtype: DType) -> None:
        """Block (i, j) of the Toeplitz matrix is blocks[n - 1 + i - j]."""
        n, self.p = (len(blocks) + 1) // 2, blocks.shape[1]
        self.dtype, self.norm = np.result_type(dtype, np.complex64), frobenius_norm
        k, below = np.arange(n)[:, None, None], blocks[n - 1 :].astype(complex)
        above = np.concatenate([0 * below[:1], blocks[: n - 1]])  # t_(k - n)
        self._diagonal = scipy.fft.fft((n - k) * below + k * above, None, 0, "forward")
        s = scipy.fft.fft((k > 0) * below - above, axis=0)
        self.spread = math.sqrt(2 / n) * float(np.linalg.norm(s))  # the mean size of s_j - s_k
        self._n, self._s, self._diagonal = (
            n,
            s.astype(self.dtype),
            self._diagonal.astype(self.dtype),
        )
        self._eigenvalues = (((n - 1) / 2 - k[:, 0]) / n).astype(self._s.real.dtype)
        kernel = np.append(0, 1 + 1j * cotangents(np.arange(1, n), n)) / (2 * n)
        self._kernel = kernel.astype(self.dtype)  # K[j, j + offset], for negative offsets too

    def entries(self, I: Indices, J: Indices) -> Array:
        (j, a), (k, b) = np.divmod(I, self.p), np.divmod(J, self.p)
        offsets = k[:, None] - j
        block = self._s[j, a].T.take(b, axis=0) - self._s[k, :, b].take(a, axis=1)
        block *= self._kernel[offsets]
        columns, rows = np.nonzero(offsets == 0)
        block[columns, rows] = self._diagonal[j[rows], a[rows], b[columns]]
        return block.T

    def s_at(self, wanted: Sequence[Indices], side: int) -> list[Array]:
        """The rows of s for these unknowns, or on side 1 its columns."""
        s = self._s.swapaxes(1, 2) if side else self._s
        return [s[np.divmod(I, self.p)] for I in wanted]

    def cotangents(self, offsets: Indices) -> Reals:
        return cotangents(offsets, self._n)

    def span(self, I: Indices, s: Array, J: Indices) -> Array:
        """Ones, and the cotangent in the block columns J: each in one channel, and times s."""
        j, a = np.divmod(I, self.p)
        P = np.vstack([np.ones(len(I)), self.cotangents(J[:, None] - j)]).astype(s.real.dtype)
        return (
            (P[:, None] * np.vstack([np.arange(self.p)[:, None] == a, s.T])).reshape(-1, len(I)).T
        )

    def apply(self, x: Array, y: Array | None, z: Array | None) -> None:
        """For whole columns."""
        u = x.T.reshape(x.shape[1], -1, self.p)
        Ku = self._circulant(u)
        for out, adjoint in (y, False), (z, True):
            if out is not None:
                commutator = block_products(self._s, Ku, adjoint)
                commutator -= self._circulant(block_products(self._s, u, adjoint))
                v = block_products(self._diagonal, u, adjoint) + (-1) ** adjoint * commutator
                out[...] = v.reshape(len(v), -1).T

    def _circulant(self, u: Array) -> Array:
        return scipy.fft.fft(scipy.fft.ifft(u, axis=1) * self._eigenvalues, axis=1)
