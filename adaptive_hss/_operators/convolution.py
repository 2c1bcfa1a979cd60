"""Products with a Toeplitz matrix, by embedding it in a circulant one.

One long FFT runs at the speed of memory, and on one rank. So the circulant's length is split as
a b, and a vector is seen as an a x b array. A DFT acts on its columns, and then each row is
transformed, multiplied by the symbol and transformed back while it is in cache.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from .._native.batch import count_flops
from .._native.twiddles import turn
from .._parallel.rows import RowLayout, column_peaks
from .._parallel.team import ALONE, Team
from .._parallel.threads import Workers
from .._types import Array, DType, Reals
from .column_dft import column_dft, fft_flops, roots
from .panels import SHORT

SEGMENT_WIDTHS, SHORTEST_SEGMENT = 8, 1024  # a band's FFTs span so many half-widths, and entries
SEGMENTED_ENTRIES = 2**15  # of a vector that are transformed at a time, and stay in cache


def convolution(
    column: Array, row: Array | None, rows: RowLayout, dtype: DType, workers: Workers
) -> Convolution | ShortConvolution:
    if rows.team.size == 1:
        edges = [column] if row is None else [column, row]
        # Diagonals this small add up to less than the roundoff of the symbol.
        tiny = float(np.finfo(dtype).eps * max(abs(v[:64]).max() for v in edges)) / (8 * rows.n)
        width = max(last_nonzero(edge, tiny) for edge in edges)
        band = column[: width + 1], None if row is None else row[: width + 1]
        if rows.n <= SHORT:
            return ShortConvolution(*band, rows.n + width, dtype)  # it wraps around by the width
        if 4 * (segment := max(SEGMENT_WIDTHS * width, SHORTEST_SEGMENT)) <= rows.n:
            return BandConvolution(*band, segment, dtype)
    return Convolution(column, row, rows, dtype, workers)


class ShortConvolution:
    """A `Convolution` by one plain FFT each way, on one rank."""

    def __init__(self, column: Array, row: Array | None, length: int, dtype: DType) -> None:
        """`column` and `row` end with the band, and the circulant has at least this length."""
        self._width, self._dtype, self._real = len(column) - 1, dtype, dtype.kind == "f"
        self._length = length = scipy.fft.next_fast_len(length, self._real)
        self._fft = partial(scipy.fft.rfft if self._real else scipy.fft.fft, n=length)
        self._ifft = partial(
            scipy.fft.irfft if self._real else scipy.fft.ifft, n=length, overwrite_x=True
        )
        row = column.conj() if row is None else row
        parts = column, np.zeros(length - 2 * self._width - 1), row[:0:-1]
        self._symbol = self._fft(np.concatenate(parts, dtype=dtype, casting="unsafe"))
        self._growth = _growth(abs(self._symbol).max(), length**2)

    def peak(self, shift: complex) -> float:
        symbol = self._symbol
        if self._real and shift.imag:
            symbol = np.append(symbol, symbol[1 : (self._length + 1) // 2][::-1].conj())
        return abs(symbol + shift).argmax() / self._length

    def apply(self, x: Array, y: Array | None, z: Array | None, workers: Workers) -> None:
        scales = _safe_scales(x, self._growth, self._dtype, ALONE)
        jobs = [] if y is None else [(y, self._symbol)]
        jobs += [] if z is None else [(z, self._symbol.conj())]
        self._convolve(np.asarray(x if scales is None else x * scales, self._dtype), jobs, workers)
        for out, _ in jobs if scales is not None else ():
            out /= scales

    def _convolve(self, x: Array, jobs: list[tuple[Array, Array]], workers: Workers) -> None:
        """Each job is an output and its symbol."""
        spectrum = self._fft(x.T)
        for out, symbol in jobs:
            out[...] = self._ifft(spectrum * symbol)[:, : len(x)].T
        count_flops(x.shape[1] * 2 * len(jobs) * fft_flops(len(self._symbol)))


class BandConvolution(ShortConvolution):
    """Overlap-save: a short circulant acts on segments of x, which overlap by the band."""

    def _convolve(self, x: Array, jobs: list[tuple[Array, Array]], workers: Workers) -> None:
        (n, columns), width, step = x.shape, self._width, self._length - 2 * self._width
        count = -(-n // step)

        def convolve(span: slice) -> None:
            start, stop = span.start * step, min(span.stop * step, n)
            padded = np.zeros((columns, (span.stop - span.start) * step + 2 * width), x.dtype)
            known = x[max(start - width, 0) : stop + width].T
            padded[:, max(width - start, 0) :][:, : known.shape[1]] = known
            spectra = self._fft(sliding_window_view(padded, self._length, axis=1)[:, ::step])
            for out, symbol in jobs:
                segments = self._ifft(spectra * symbol)[:, :, width : width + step]
                joined = segments.reshape(columns, segments.shape[1] * step)
                out[start:stop] = joined[:, : stop - start].T

        longest = max(SEGMENTED_ENTRIES // (step * max(columns, 1)), 2)
        workers.map(convolve, workers.spans(count, longest))
        count_flops(columns * count * 2 * len(jobs) * fft_flops(len(self._symbol)))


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

        gain = max(workers.map(transform, self._pairs), default=0.0)
        self._growth = _growth(gain, dft.a * dft.b**2)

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
        scales = _safe_scales(x, self._growth, self._complex, self._team)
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


def last_nonzero(values: Array, tiny: float = 0.0) -> int:
    """Entries up to `tiny` in size count as zero."""
    if abs(values[-1]) > tiny:
        return len(values) - 1
    return int(np.flatnonzero(abs(values) > tiny).max(initial=0))


def _growth(gain: float, terms: int) -> int:
    """The bits by which a sum inside a product can pass the largest entry of x."""
    return math.frexp(max(gain, 1))[1] + terms.bit_length()


def _safe_scales(x: Array, growth: int, dtype: DType, team: Team) -> Reals | None:
    """Powers of two for the columns, if an FFT could overflow although the result does not."""
    excess = team.max(
        np.frexp(column_peaks(x))[1].astype(np.int64) + (growth - np.finfo(dtype).maxexp)
    )
    return np.exp2(-excess.clip(0)) if excess.max() > 0 else None
