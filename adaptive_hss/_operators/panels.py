"""Multipliers for matrices with a fast product, which take a few columns at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import _arguments as arguments
from .._parallel.rows import RowLayout
from .._parallel.threads import Workers
from .._types import Array, DType, Indices
from .multiplier import Product
from .sketches import Sketch, SparseRows, SparseSign

SHORT = 100_000  # rows, up to which a plain FFT is the fastest, and takes two columns at once
LONGEST_SIDE_BY_SIDE = 2**22  # rows; longer columns take too much work space for each thread

# Writes A x into y and A* x into z; either may be None.
Apply = Callable[[Array, Array | None, Array | None], None]
# Fills the cache that `apply` needs for vectors of a type, before threads would race to fill it.
Prepare = Callable[[DType], object]


@dataclass(frozen=True)
class PanelMultiplier:
    """`apply` is collective and works on this rank's rows, unless it needs `whole_columns`.

    Then the ranks divide the columns of each panel, and call it on their own. `apply_sparse`, if
    given, takes a whole sparse sketch as it is.
    """

    rows: RowLayout
    workers: Workers
    apply: Apply
    panel: int
    whole_columns: bool = False
    apply_sparse: Callable[[SparseRows, Array | None, Array | None], None] | None = None

    def run(self, products: Sequence[Product]) -> None:
        transposing = self.whole_columns and self.rows.team.size > 1
        for product in products:
            if self.apply_sparse and isinstance(product.vectors, SparseSign):
                pattern = product.vectors.pattern(self.rows.index)
                self.apply_sparse(pattern, product.forward, product.adjoint)
                continue
            width = product.output.shape[1]
            for start in range(0, width, self.panel):
                part = slice(start, min(start + self.panel, width))
                y, z = (a if a is None else a[:, part] for a in (product.forward, product.adjoint))
                if transposing:
                    self._on_own_columns(product, part, y, z)
                elif isinstance(product.vectors, Sketch):
                    self.apply(self._draw(product, product.vectors, self.rows.index, part), y, z)
                else:
                    self.apply(product.vectors[:, part], y, z)

    def _on_own_columns(self, product: Product, part: slice, *outs: Array | None) -> None:
        rows, width = self.rows, part.stop - part.start
        transposition = rows.transposition(width)
        if isinstance(product.vectors, Sketch):
            mine = RowLayout.even(rows.team, width).mine
            columns = slice(part.start + mine.start, part.start + mine.stop)
            index = np.arange(rows.n if mine.stop > mine.start else 0)
            x = self._draw(product, product.vectors, index, columns)
        else:
            x = transposition.forward(product.vectors[:, part], product.vectors.dtype)
        y, z = (a if a is None else np.empty(x.shape, a.dtype, order="F") for a in outs)
        with rows.team.agreement():
            if x.shape[1]:
                self.apply(x, y, z)
        for result, out in zip((y, z), outs, strict=True):
            if out is not None:
                out[...] = transposition.backward(result, out.dtype)

    def _draw(self, product: Product, sketch: Sketch, rows: Indices, columns: slice) -> Array:
        return sketch.draw(rows, arguments.real_dtype(product.output.dtype), self.workers, columns)


def column_multiplier(
    rows: RowLayout, workers: Workers, apply: Apply, prepare: Prepare | None = None
) -> PanelMultiplier:
    """For a thread-safe `apply` on whole columns: threads as well as ranks divide them."""
    width = min(max(2**18 // rows.n, 1), 64)  # long columns go one by one, to stay in cache

    def threaded(x: Array, y: Array | None, z: Array | None) -> None:
        def apply_span(span: slice) -> None:
            apply(x[:, span], *(a if a is None else a[:, span] for a in (y, z)))

        if prepare is not None:
            prepare(x.dtype)
        is_one_pair = x.shape[1] <= 2 and rows.n <= SHORT
        workers.map(apply_span, [slice(None)] if is_one_pair else workers.spans(x.shape[1], width))

    if rows.n > LONGEST_SIDE_BY_SIDE:
        return PanelMultiplier(rows, workers, apply, rows.team.size, whole_columns=True)
    panel = 2 * width * int(rows.team.max(workers.threads)) * rows.team.size
    return PanelMultiplier(rows, workers, threaded, panel, whole_columns=True)


def fft_multiplier(
    rows: RowLayout, workers: Workers, apply: Apply, prepare: Prepare | None = None
) -> PanelMultiplier:
    """Several ranks work on each vector together, and one rank's threads on several vectors."""
    if rows.team.size == 1:
        return column_multiplier(rows, workers, apply, prepare)
    return PanelMultiplier(rows, workers, apply, min(max(2**16 // rows.largest_count, 1), 64))
