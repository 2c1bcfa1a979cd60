"""The entries of a Toeplitz matrix, read from its first column and row without a copy of them."""

from __future__ import annotations

import numpy as np

from .._dense import Batch
from .._types import Array, Indices


class Diagonals:
    """The entry (i, j) lies on the diagonal at offset i - j."""

    def __init__(self, column: Array, row: Array | None = None) -> None:
        """Both are contiguous and of one type. row[0] is ignored, and no `row` is conj(column)."""
        self.column, self.n, self.dtype = _read_only(column), len(column), column.dtype
        self._above = self.column if row is None else _read_only(row)
        self._is_conjugated = row is None and self.dtype.kind == "c"

    def __reduce__(self) -> tuple[type[Diagonals], tuple[Array, Array | None]]:
        return Diagonals, (self.column, None if self._above is self.column else self._above)

    def row(self, span: slice = slice(None)) -> Array:
        """Consecutive entries of the first row."""
        values = self._above[span].conj() if self._is_conjugated else self._above[span]
        if len(values) and not span.start and values[0] != self.column[0]:
            values = np.concatenate([self.column[:1], values[1:]])
        return _read_only(values)

    def at(self, offsets: Indices) -> Array:
        above = self._above[abs(offsets)]
        above = above.conj() if self._is_conjugated else above
        return np.where(offsets < 0, above, self.column[abs(offsets)])

    def between(self, start: int, stop: int) -> Array:
        """At the offsets in range(start, stop)."""
        below = self.column[max(start, 0) : max(stop, 0)]
        if start >= 0:
            return below
        return np.concatenate([self.row(slice(max(1 - stop, 1), 1 - start))[::-1], below])

    def all(self) -> Array:
        """From the upper right corner to the lower left one."""
        return self.between(1 - self.n, self.n)

    def entries(self, I: Indices, J: Indices) -> Array:
        return self.blocks(*(Batch.of([index], np.dtype(np.int64)) for index in (I, J)))[0]

    def blocks(self, I: Batch, J: Batch) -> Batch:
        return Batch.toeplitz_blocks(self.column, self._above, self._is_conjugated, I, J)


def _read_only(values: Array) -> Array:
    view = values.view()
    view.flags.writeable = False
    return view
