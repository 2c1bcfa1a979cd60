"""Products with a Toeplitz matrix, by embedding it in a circulant one.

One long FFT runs at the speed of memory, and on one rank. So the circulant's length is split as
a b, and a vector is seen as an a x b array. A DFT acts on its columns, and then each row is
transformed, multiplied by the symbol and transformed back while it is in cache.
"""

import math

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from .._native.batch import count_flops
from .._native.twiddles import turn
from .._parallel.rows import RowLayout, column_peaks
from .._parallel.threads import Workers
from .._types import Array, DType, Reals
from .column_dft import column_dft, fft_flops, roots


class Convolution:
    """All vectors hold this rank's `rows`, and everything is collective."""

    def __init__(
        self, column: Array, row: Array | None, rows: RowLayout, dtype: DType, workers: Workers
    ) -> None:
        """`dtype` is that of the products. No `row` means a Hermitian matrix."""
        self._team, self._real, self._complex = (
            rows.team,
            dtype.kind == "f",
            np.result_type(dtype, 1j),
        )
        self._dft = dft = column_dft(rows, dtype)
        # SciPy's FFT vectorises over two rows.
        self._pairs = [slice(i, i + 2) for i in range(0, len(dft.k), 2)]
        step = math.isqrt(dft.b) + 1
        self._fine, self._coarse = (
            roots(np.outer(dft.k, np.arange(step) * unit), dft.a * dft.b) for unit in (1, step)
        )

        # The upper triangle is the adjoint of a lower one.
        sides = column[:, None] if row is None else np.array([column, row.conj()]).T
        corner = rows.team.sum(column[: int(rows.mine.start == 0)].sum())
        (lines,) = dft.forward(sides, 1, workers)
        self._symbol = np.empty(
            (len(dft.k), dft.b), self._complex if row is not None else np.finfo(dtype).dtype
        )

        def transform(pair: slice) -> float:
            lower, *upper = self._spectrum(lines, pair)
            both = lower + upper[0].conj() if upper else 2 * lower.real
            self._symbol[pair] = both - (corner if upper else corner.real)
            return float(abs(self._symbol[pair]).max())

        # No sum inside a product passes the largest entry of x by more than this many bits.
        gain = max(workers.map(transform, self._pairs), default=0.0)
        self._growth = math.frexp(max(gain, 1))[1] + (dft.a * dft.b**2).bit_length()

    def peak(self, shift: complex) -> float:
        """The frequency, in turns for each index, at which the shifted symbol is largest."""
        shift, a, b = shift if shift.imag else shift.real, self._dft.a, self._dft.b
        mirrors = [shift, shift.conjugate()] if self._real and shift.imag else [shift]
        peaks = [(-1.0, 0.0)]
        for sign, value in zip((1, -1), mirrors, strict=False):
            for k, symbol in zip(self._dft.k, self._symbol, strict=True):
                j = (sizes := abs(symbol + value)).argmax()
                peaks.append((sizes[j], sign * (k + a * j) / (a * b)))
        return self._team.merged(max(peaks), max)[1]

    def apply(self, x: Array, y: Array | None, z: Array | None, workers: Workers) -> None:
        jobs = [(out, adjoint) for out, adjoint in ((z, True), (y, False)) if out is not None]
        workers, dft = workers if len(self._pairs) > 2 else Workers(1), self._dft
        scales = self._safe_scales(x)
        results = dft.forward(x if scales is None else x * scales, len(jobs), workers)

        def convolve(pair: slice) -> None:
            spectrum, symbol = self._spectrum(results[-1], pair), self._symbol[pair]
            for (_, adjoint), result in zip(jobs, results, strict=True):
                product = spectrum * (symbol.conj() if adjoint else symbol)
                self._turn(result, pair, scipy.fft.ifft(product, overwrite_x=True), back=True)

        workers.map(convolve, self._pairs)
        dft.backward(results, [out for out, _ in jobs], workers)
        for out, _ in jobs if scales is not None else ():
            out /= scales
        count_flops(x.shape[1] * (1 + len(jobs)) * (dft.flops + len(dft.k) * fft_flops(dft.b)))

    def _safe_scales(self, x: Array) -> Reals | None:
        """Powers of two for the columns, if an FFT could overflow although the result does not."""
        bits = np.frexp(column_peaks(x))[1] + self._growth - np.finfo(self._complex).maxexp
        excess = self._team.max(bits.clip(0).astype(np.int64))
        return np.exp2(-excess) if excess.any() else None

    def _spectrum(self, lines: Array, pair: slice) -> Array:
        values = np.empty((len(lines), len(self._fine[pair]), self._dft.b), self._complex)
        self._turn(lines, pair, values, back=False)
        return scipy.fft.fft(values, overwrite_x=True)

    def _turn(self, lines: Array, pair: slice, values: Array, back: bool) -> None:
        """Between lines and `values`, by the roots of order a b at the powers k j."""
        rows = slice(2 * pair.start, 2 * pair.stop) if lines.dtype.kind == "f" else pair
        real = values.real.dtype
        turn(
            lines[:, rows].view(real), values.view(real), self._coarse[pair], self._fine[pair], back
        )


def toeplitz_view(diagonals: Array) -> Array:
    """The n x n read-only view whose entry (i, j) is diagonals[n - 1 + i - j]."""
    return sliding_window_view(diagonals, (len(diagonals) + 1) // 2)[:, ::-1]
