"""The unitary discrete Fourier transform F, of vectors whose rows are distributed."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.fft

from .._native.batch import count_flops
from .._parallel.rows import RowLayout
from .._parallel.threads import Workers
from .._types import Array, DType
from .column_dft import fft_flops, roots
from .convolution import Convolution
from .multiplier import Product
from .panels import fft_multiplier


class DFT:
    """SciPy's, on one rank."""

    def __init__(self, rows: RowLayout) -> None:
        self.rows = rows

    @staticmethod
    def on(rows: RowLayout) -> "DFT":
        return DFT(rows) if rows.team.size == 1 else _Chirp(rows)

    def __call__(self, x: Array, inverse: bool = False) -> Array:
        count_flops(x.shape[1] * fft_flops(len(x)))
        return (scipy.fft.ifft if inverse else scipy.fft.fft)(x.T, norm="ortho").T


class _Chirp(DFT):
    """Bluestein's, for any length on many ranks.

    Since 2 j k = j^2 + k^2 - (j - k)^2, F is a Toeplitz matrix between two diagonal ones.
    """

    def __init__(self, rows: RowLayout) -> None:
        super().__init__(rows)
        self._chirp = roots(rows.index**2, 2 * rows.n)
        self._convolutions: dict[DType, Convolution] = {}

    def __call__(self, x: Array, inverse: bool = False) -> Array:
        dtype, workers = np.result_type(x, np.complex64), Workers(1)
        if dtype not in self._convolutions:
            column = self._chirp.conj() / math.sqrt(self.rows.n)
            self._convolutions[dtype] = Convolution(column, column, self.rows, dtype, workers)
        chirp = (self._chirp.conj() if inverse else self._chirp).astype(dtype, copy=False)
        y = np.multiply(x, chirp[:, None], order="F")
        forward, adjoint = (None, y) if inverse else (y, None)
        self._convolutions[dtype].apply(y, forward, adjoint, workers)
        return np.multiply(y, chirp[:, None], out=y)


class Transform(Protocol):
    """A unitary map on the rows of some vectors."""

    @property
    def rows(self) -> RowLayout: ...

    def __call__(self, x: Array, inverse: bool = False) -> Array: ...


@dataclass(frozen=True)
class FourierBasis:
    dft: Transform
    workers: Workers

    def forward(self, x: Array) -> Array:
        return self._in_panels(x, inverse=False)

    def backward(self, x: Array) -> Array:
        return self._in_panels(x, inverse=True)

    def _in_panels(self, x: Array, inverse: bool) -> Array:
        def apply(columns: Array, out: Array | None, _: Array | None) -> None:
            np.copyto(np.asarray(out), self.dft(columns, inverse))

        y = self.dft.rows.empty(x.shape[1], np.result_type(x, np.complex64))
        fft_multiplier(self.dft.rows, self.workers, apply).run([Product(x, y)])
        return y
