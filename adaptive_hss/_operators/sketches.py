"""Random matrices. They are real, and R R^T averages to the identity times the width."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from .._dense import Batch
from .._native.batch import count_flops
from .._native.sketch import add_sparse_product, fill
from .._parallel.threads import Workers
from .._types import Array, DType, Indices, Reals


@dataclass(frozen=True)
class Sketch:
    """`width` columns, from `start` on, of the endless random matrix that `seed` names."""

    seed: int
    start: int
    width: int
    # For some rows, if they are scaled. It may be collective, as `draw` and `pattern` then are.
    weights: Callable[[Indices], Reals] | None = field(default=None, compare=False)
    name: ClassVar[str]

    def fill(self, out: Array, rows: Indices, first_column: int = 0) -> None:
        """Draw these rows into `out`, from one of this sketch's columns on, without weights."""
        self._fill_real(out.real, rows, first_column)
        if out.dtype.kind == "c":
            out.imag = 0

    def _fill_real(self, out: Array, rows: Indices, first_column: int) -> None:
        raise NotImplementedError

    def _fill_densely(self, out: Array, rows: Indices, first_column: int, gaussian: bool) -> None:
        fill(out, self.seed, rows, self.start + first_column, gaussian)

    def _weigh(self, values: Array, rows: Indices) -> Array:
        if self.weights is not None:
            values *= self.weights(rows)[:, None]
        return values

    def draw(
        self, rows: Indices, dtype: DType, workers: Workers, part: slice = slice(None)
    ) -> Array:
        first, last, _ = part.indices(self.width)
        R = np.empty((len(rows), last - first), dtype, order="F")

        def draw_span(span: slice) -> None:
            self.fill(R[span], rows[span], first)

        worth_threads = R.size > 2**16
        workers.map(draw_span, workers.spans(len(rows), 2**17) if worth_threads else [slice(None)])
        return self._weigh(R, rows)

    @staticmethod
    def subtract_products(parts: Sequence[Any], out: Any, a: Any, R: Batch, rows: Batch) -> None:
        """out -= a R for each matrix. R has these rows of the sketches `parts`, side by side."""
        out.add_product(a, R, -1)


class Gaussian(Sketch):
    name = "gaussian"

    def _fill_real(self, out: Array, rows: Indices, first_column: int) -> None:
        self._fill_densely(out, rows, first_column, gaussian=True)


class Uniform(Sketch):
    """As good as Gaussian for finding a range, and much cheaper to draw."""

    name = "uniform"

    def _fill_real(self, out: Array, rows: Indices, first_column: int) -> None:
        self._fill_densely(out, rows, first_column, gaussian=False)


@dataclass(frozen=True)
class SparseRows:
    """Rows of a sparse sketch: the columns and the values of their entries."""

    columns: Array
    values: Reals

    def __getitem__(self, span: slice) -> SparseRows:
        return SparseRows(self.columns[span], self.values[span])

    def add_to(self, out: Array, scale: complex) -> None:
        """out += scale R."""
        out[np.arange(len(out))[:, None], self.columns] += scale * self.values

    def __neg__(self) -> SparseRows:
        return SparseRows(self.columns, -self.values)

    def add_product(self, out: Array, a: Array) -> None:
        """out += a R."""
        add_sparse_product(out, a, self.columns, self.values)
        count_flops(2.0 * a.size * self.columns.shape[1] * (1 + (a.dtype.kind == "c")))


class SparseSign(Sketch):
    """The columns form a few chunks, and each row has one signed entry in every chunk."""

    name = "sparse"
    CHUNKS: ClassVar[int] = 4

    def pattern(self, rows: Indices) -> SparseRows:
        plain = self._plain_pattern(rows)
        return SparseRows(plain.columns, self._weigh(plain.values, rows))

    def _plain_pattern(self, rows: Indices) -> SparseRows:
        chunks = min(self.CHUNKS, self.width)
        edges = np.arange(chunks + 1) * self.width // chunks
        lengths, draws = np.diff(edges), np.empty((len(rows), chunks))
        fill(draws, self.seed, rows, self.start, False)
        columns = edges[:-1] + np.abs(draws) / np.sqrt(3) * lengths
        return SparseRows(columns.astype(np.int32), np.copysign(np.sqrt(lengths), draws))

    @staticmethod
    def subtract_products(parts: Sequence[Any], out: Any, a: Any, R: Batch, rows: Batch) -> None:
        edges = np.cumsum([part.width for part in parts])[:-1]
        for target, block, index in zip(out, a, rows, strict=True):
            for part, columns in zip(parts, np.hsplit(target, edges), strict=True):
                (-part.pattern(index[:, 0])).add_product(columns, block)

    def _fill_real(self, out: Array, rows: Indices, first_column: int) -> None:
        pattern = self._plain_pattern(rows)
        columns, values = pattern.columns, pattern.values
        i, chunk = np.nonzero((first_column <= columns) & (columns < first_column + out.shape[1]))
        out[...] = 0
        out[i, columns[i, chunk] - first_column] = values[i, chunk]


SKETCHES = {kind.name: kind for kind in (Gaussian, Uniform, SparseSign)}
