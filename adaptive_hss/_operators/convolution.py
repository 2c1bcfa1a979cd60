"""Products with a Toeplitz matrix, by embedding it in a circulant one.

One long FFT runs at the speed of memory. So the circulant's length is split as a b, and a vector
is seen as an a x b array: a small dense DFT, which skips the zero padding, acts on the columns,
and then each row is transformed, multiplied by the symbol and transformed back while it is in
cache. A real vector needs only half of the rows.
"""

import math
import threading
from itertools import pairwise

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from .._native.batch import count_flops
from .._native.twiddles import turn
from .._parallel.threads import Workers
from .._types import Array, DType

ROW_LENGTH = 10_000
STRIP = 2048  # columns of the array that take the dense DFT together
MOST_ROWS = 128  # beyond it, the dense DFT costs more than it saves


class _Scratch(threading.local):
    memory: Array = np.empty(0)


class Convolution:
    def __init__(self, column: Array, row: Array | None, dtype: DType, workers: Workers) -> None:
        """`dtype` is that of the products. No `row` means a Hermitian matrix."""
        n, self._dtype, self._real = len(column), dtype, dtype.kind == "f"
        self._a = a = min(-(-2 * n // ROW_LENGTH), MOST_ROWS)
        self._b = b = scipy.fft.next_fast_len(-(-(2 * n - 1) // a), real=True)
        k, self._complex = np.arange(a // 2 + 1 if self._real else a), np.result_type(dtype, 1j)
        self._pairs = [slice(i, i + 2) for i in k[::2]]  # SciPy's FFT vectorises over two rows
        step = math.isqrt(b) + 1
        self._fine, self._coarse = (
            _roots(np.outer(k, np.arange(step) * unit), a * b) for unit in (1, step)
        )
        dft = _roots(np.outer(k, np.arange(-(-n // b))), a)
        if self._real:  # real and imaginary parts alternate; each row also stands for its mirror
            counts = np.repeat(np.where((k == 0) | (2 * k == a), 1, 2), 2)
            dft = np.stack([dft.real, dft.imag], axis=1).reshape(2 * len(k), -1)
        self._dft, self._scratch = dft.astype(dtype), _Scratch()
        self._inverse_dft = (dft.conj().T * (counts if self._real else 1) / a).astype(dtype)

        # The upper triangle is the adjoint of a lower one.
        self._symbol = np.empty(
            (len(k), b), self._complex if row is not None else np.finfo(dtype).dtype
        )
        sides = column[:, None] if row is None else np.array([column, row.conj()]).T
        rows = self._down_columns(sides, 1, workers)[0]

        def transform(pair: slice) -> None:
            lower, *upper = self._spectrum(rows, pair)
            both = lower + upper[0].conj() if upper else 2 * lower.real
            self._symbol[pair] = both - (column[0] if upper else column[0].real)

        workers.map(transform, self._pairs)

    def peak(self, shift: complex) -> float:
        """The frequency, in turns for each index, at which the shifted symbol is largest."""
        shift = shift if shift.imag else shift.real
        mirrors = [shift, shift.conjugate()] if self._real and shift.imag else [shift]
        peaks = []
        for sign, value in zip((1, -1), mirrors, strict=False):
            for k, symbol in enumerate(self._symbol):
                j = (sizes := abs(symbol + value)).argmax()
                peaks.append((sizes[j], sign * (k + self._a * j) / (self._a * self._b)))
        return max(peaks)[1]

    def apply(self, x: Array, y: Array | None, z: Array | None, workers: Workers) -> None:
        jobs = [(out, adjoint) for out, adjoint in ((z, True), (y, False)) if out is not None]
        workers = workers if len(self._pairs) > 2 else Workers(1)
        results = self._down_columns(x, len(jobs), workers)

        def convolve(pair: slice) -> None:
            spectrum, symbol = self._spectrum(results[-1], pair), self._symbol[pair]
            for (_, adjoint), result in zip(jobs, results, strict=True):
                product = spectrum * (symbol.conj() if adjoint else symbol)
                self._turn(result, pair, scipy.fft.ifft(product, overwrite_x=True), back=True)

        def up_columns(task: tuple[Array, tuple[slice, Array]]) -> None:
            result, (columns, part) = task
            np.matmul(self._inverse_dft[: part.shape[1]], result[..., columns], out=part)

        workers.map(convolve, self._pairs)
        outputs = zip(jobs, results, strict=True)
        workers.map(up_columns, [(r, p) for (out, _), r in outputs for p in self._rectangles(out)])
        dense = (2 if self._real else 8) * self._dft.size * self._b
        count_flops(x.shape[1] * (1 + len(jobs)) * (dense + len(self._symbol) * fft_flops(self._b)))

    def _down_columns(self, x: Array, copies: int, workers: Workers) -> Array:
        """Room for some transforms of x. The last has had the dense DFT."""
        space = self._work_space((copies, x.shape[1], len(self._dft), self._b))

        def transform(rectangle: tuple[slice, Array]) -> None:
            columns, part = rectangle
            np.matmul(self._dft[:, : part.shape[1]], part, out=space[-1][..., columns])

        workers.map(transform, self._rectangles(np.asfortranarray(x, self._dtype)))
        return space

    def _work_space(self, shape: tuple[int, ...]) -> Array:
        """Each thread keeps its own: for long columns, fresh pages are dear."""
        if len(self._scratch.memory) < math.prod(shape):
            self._scratch.memory = np.empty(math.prod(shape), self._dtype)
        return self._scratch.memory[: math.prod(shape)].reshape(shape)

    def _rectangles(self, x: Array) -> list[tuple[slice, Array]]:
        """Views of each column as strips of rows of length b, the last of which is short."""
        (height, rest), (step, across) = divmod(len(x), self._b), x.strides
        strides = across, self._b * step, step
        edges = sorted({*range(0, self._b, STRIP), rest, self._b})
        return [
            (slice(i, j), as_strided(x[i:], (x.shape[1], height + (i < rest), j - i), strides))
            for i, j in pairwise(edges)
        ]

    def _spectrum(self, rows: Array, pair: slice) -> Array:
        values = np.empty((len(rows), len(self._fine[pair]), self._b), self._complex)
        self._turn(rows, pair, values, back=False)
        return scipy.fft.fft(values, overwrite_x=True)

    def _turn(self, rows: Array, pair: slice, values: Array, back: bool) -> None:
        """Between rows and `values`, by the roots of order a b at the powers k j."""
        parts = (rows[:, 0::2], rows[:, 1::2]) if self._real else (rows.real, rows.imag)
        real, imaginary = (part[:, pair] for part in parts)
        turn(real, imaginary, values.view(real.dtype), self._coarse[pair], self._fine[pair], back)


def _roots(powers: Array, order: int) -> Array:
    """exp(-2 pi i powers / order), with the angles reduced exactly."""
    return np.exp(-2j * np.pi / order * ((powers + order // 2) % order - order // 2))


def fft_flops(length: int) -> float:
    return 5 * length * math.log2(length)


def toeplitz_view(diagonals: Array) -> Array:
    """The n x n read-only view whose entry (i, j) is diagonals[n - 1 + i - j]."""
    return sliding_window_view(diagonals, (len(diagonals) + 1) // 2)[:, ::-1]
