"""The first half of a long FFT: see a vector as an a x b array, and transform its columns.

The array has room for twice the vector's length. The result has a row for each frequency k; a real
vector needs only half of them. Ranks divide the columns to transform them, and then the rows.
"""

import math
import threading
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Protocol

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import as_strided

from .._parallel.peers import transposed
from .._parallel.rows import RowLayout
from .._parallel.threads import Workers
from .._types import Array, DType, Indices

ROW_LENGTH = 10_000  # it stays in cache
STRIP = 2048  # columns of the array that take the dense DFT together
PANEL_ENTRIES = 2**17  # of a rank, in one transposition
BALANCE = 14  # measured: the dense DFT is best with about sqrt(n) / 14 rows
MOST_ROWS = 128  # beyond it, the dense DFT costs more than it saves


class ColumnDFT(Protocol):
    a: int
    b: int
    k: Indices  # this rank's frequencies
    flops: float  # for one vector

    def forward(self, x: Array, copies: int, workers: Workers) -> list[Array]:
        """Room for some results, by vector, frequency and column. The last is that of x."""

    def backward(self, results: list[Array], outs: Sequence[Array], workers: Workers) -> None:
        """It empties `results`."""


def column_dft(rows: RowLayout, dtype: DType) -> ColumnDFT:
    return _Dense(rows.n, dtype) if rows.team.size == 1 else _AcrossRanks(rows, dtype)


class _Scratch(threading.local):
    memory: Array = np.empty(0)


class _Dense:
    """A small GEMM, which skips the zero padding. Real and imaginary rows may alternate."""

    def __init__(self, n: int, dtype: DType) -> None:
        # An entry costs the GEMM a flops, and the FFT more as its rows outgrow the cache.
        a = math.ceil(min(2 * n / ROW_LENGTH, math.sqrt(n) / BALANCE, MOST_ROWS))
        self.a = a = a - (a - 2) % 4 if a > 8 else a  # so that all frequencies come in pairs
        self.b, is_real = _row_length(n, a), dtype.kind == "f"
        self.k = k = np.arange(a // 2 + 1 if is_real else a)
        dft = roots(np.outer(k, np.arange(-(-n // self.b))), a)
        if is_real:  # each row also stands for its mirror
            counts = np.repeat(np.where((k == 0) | (2 * k == a), 1, 2), 2)
            dft = np.stack([dft.real, dft.imag], axis=1).reshape(2 * len(k), -1)
        self._dft, self._scratch = dft.astype(dtype), _Scratch()
        self._inverse = (dft.conj().T * (counts if is_real else 1) / a).astype(dtype)
        self.flops = (2.0 if is_real else 8.0) * dft.size * self.b

    def forward(self, x: Array, copies: int, workers: Workers) -> list[Array]:
        space = self._work_space((copies, x.shape[1], len(self._dft), self.b))

        def transform(rectangle: tuple[slice, Array]) -> None:
            columns, part = rectangle
            np.matmul(self._dft[:, : part.shape[1]], part, out=space[-1][..., columns])

        workers.map(transform, self._rectangles(np.asfortranarray(x, self._dft.dtype)))
        return list(space)

    def backward(self, results: list[Array], outs: Sequence[Array], workers: Workers) -> None:
        def transform(task: tuple[Array, tuple[slice, Array]]) -> None:
            result, (columns, part) = task
            np.matmul(self._inverse[: part.shape[1]], result[..., columns], out=part)

        pairs = [(results.pop(0), out) for out in outs]
        workers.map(transform, [(r, part) for r, out in pairs for part in self._rectangles(out)])

    def _work_space(self, shape: tuple[int, ...]) -> Array:
        """Each thread keeps its own: for long columns, new pages of memory are slow to get."""
        if len(self._scratch.memory) < math.prod(shape):
            self._scratch.memory = np.empty(math.prod(shape), self._dft.dtype)
        return self._scratch.memory[: math.prod(shape)].reshape(shape)

    def _rectangles(self, x: Array) -> list[tuple[slice, Array]]:
        """Views of each column as strips of rows of length b, the last of which is short."""
        (height, rest), (step, across) = divmod(len(x), self.b), x.strides
        strides = across, self.b * step, step
        edges = sorted({*range(0, self.b, STRIP), rest, self.b})
        return [
            (slice(i, j), as_strided(x[i:], (x.shape[1], height + (i < rest), j - i), strides))
            for i, j in pairwise(edges)
        ]


class _AcrossRanks:
    """An FFT between two transpositions, for a few columns of the array at a time."""

    def __init__(self, rows: RowLayout, dtype: DType) -> None:
        self._team, self._dtype, n = rows.team, dtype, rows.n
        rank, ranks, self._is_real = rows.team.rank, rows.team.size, dtype.kind == "f"
        self._height = height = -(-n // (ranks * ROW_LENGTH))  # a rank's rows of the array
        self.a = a = scipy.fft.prev_fast_len(2 * ranks * height - 1, real=True)
        self.b, self._frequencies = _row_length(n, a), a // 2 + 1 if self._is_real else a
        self._share = -(-self._frequencies // ranks)
        self.k = np.arange(self._frequencies)[rank * self._share :][: self._share]
        whole_rows = np.minimum(np.arange(ranks + 1) * height * self.b, n)
        self._to_array = RowLayout(rows.team, whole_rows).exchange_from(rows)
        step = max(PANEL_ENTRIES // height, 1)
        self._panels = [slice(j, j + step) for j in range(0, self.b, step)]
        self.flops = fft_flops(a) * self.b / ranks / (1 + self._is_real)

    def forward(self, x: Array, copies: int, workers: Workers) -> list[Array]:
        fft = scipy.fft.rfft if self._is_real else scipy.fft.fft
        transform = partial(fft, n=self.a, axis=0, workers=workers.threads)
        array = np.zeros((width := x.shape[1], self._height, self.b), self._dtype)
        array.reshape(width, -1)[:, : self._to_array.count] = self._to_array.forward(x).T
        shape, dtype = (width, len(self.k), self.b), np.result_type(self._dtype, 1j)
        results = [np.empty(shape, dtype) for _ in range(copies)]
        self._on_columns(transform, array, self._height, results[-1], self._share)
        return results

    def backward(self, results: list[Array], outs: Sequence[Array], workers: Workers) -> None:
        def transform(strip: Array) -> Array:
            fft = scipy.fft.irfft if self._is_real else scipy.fft.ifft
            return fft(strip[: self._frequencies], self.a, axis=0, workers=workers.threads)

        for out in outs:
            array = np.empty((width := out.shape[1], self._height, self.b), self._dtype)
            self._on_columns(transform, results.pop(0), self._share, array, self._height)
            out[...] = self._to_array.backward(
                array.reshape(width, -1)[:, : self._to_array.count].T
            )

    def _on_columns(
        self,
        transform: Callable[[Array], Array],
        old: Array,
        height: int,
        new: Array,
        new_height: int,
    ) -> None:
        """Ranks trade blocks of one size, so they pad their rows to these heights."""
        ranks = self._team.size
        for panel in self._panels:
            source, target = (array[..., panel].swapaxes(0, 1) for array in (old, new))
            columns = math.prod(source.shape[1:])  # of all vectors
            blocks = np.zeros((height, ranks, -(-columns // ranks)), old.dtype)
            blocks.reshape(height, -1)[: len(source), :columns] = source.reshape(
                len(source), columns
            )
            strip = transposed(self._team, blocks.swapaxes(0, 1)).reshape(ranks * height, -1)
            strip = transform(strip)[: ranks * new_height]
            strip = np.pad(strip, ((0, ranks * new_height - len(strip)), (0, 0)))
            blocks = transposed(self._team, strip.reshape(ranks, new_height, -1)).swapaxes(0, 1)
            target[...] = blocks.reshape(new_height, -1)[: len(target), :columns].reshape(
                target.shape
            )


def _row_length(n: int, a: int) -> int:
    return scipy.fft.next_fast_len(-(-(2 * n - 1) // a), real=True)


def roots(powers: Array, order: int) -> Array:
    """exp(-2 pi i powers / order), with the angles reduced exactly."""
    return np.exp(-2j * np.pi / order * ((powers + order // 2) % order - order // 2))


def fft_flops(length: int) -> float:
    return 5 * length * math.log2(length)
