"""Dense arrays that stay in their file until a part of them is asked for."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np

PANEL_ENTRIES = 1 << 20


@runtime_checkable
class StoredArray(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def whole(self) -> np.ndarray: ...

    def part(self, span: slice, axis: int) -> np.ndarray: ...

    def entries(self, I: np.ndarray, J: np.ndarray) -> np.ndarray:
        """A[I][:, J], for a few indices in any order."""

    def fill(self, out: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
        """Set `out` to A[rows][:, columns], for block-cyclic index sets."""


def panels(count: int, width: int) -> Iterator[slice]:
    """Cut `count` rows of `width` entries into pieces of bounded size."""
    step = max(1, PANEL_ENTRIES // max(width, 1))
    return (slice(start, start + step) for start in range(0, count, step))


@dataclass(frozen=True)
class NpyArray:
    path: Path
    transpose: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return self.whole().shape

    @property
    def dtype(self) -> np.dtype:
        return self.whole().dtype

    def whole(self) -> np.ndarray:
        array = np.load(self.path, mmap_mode="r", allow_pickle=False)
        return array.T if self.transpose else array

    def part(self, span: slice, axis: int) -> np.ndarray:
        return self.whole()[:, span] if axis else self.whole()[span]

    def entries(self, I: np.ndarray, J: np.ndarray) -> np.ndarray:
        return self.whole()[np.ix_(I, J)]

    def fill(self, out: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
        if not self.whole().flags.c_contiguous:  # walk the file in its own order
            NpyArray(self.path, not self.transpose).fill(out.T, columns, rows)
            return
        for panel in panels(len(rows), self.shape[1]):
            # A new mapping for each panel, so that its pages do not stay resident.
            out[panel] = self.entries(rows[panel], columns)
