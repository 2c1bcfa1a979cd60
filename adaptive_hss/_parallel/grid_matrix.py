"""A 2-D block-cyclic matrix."""

from __future__ import annotations

import numpy as np

from .._types import Array, DType, Indices
from .grid import Grid, cyclic_layout
from .layout import Cyclic, Layout
from .redistribute import Redistribution

BLOCK_SHAPE = (32, 32)


class GridMatrix:
    """It starts as zero. `local` has the rows `held(0)` and the columns `held(1)`."""

    def __init__(
        self, grid: Grid, shape: tuple[int, int], dtype: DType, block: tuple[int, int] = BLOCK_SHAPE
    ) -> None:
        self.grid, self.shape, self.dtype, self.block = grid, shape, dtype, block
        rows, columns = grid.local_shape(shape, block)
        if rows * columns >= 2**31:
            raise MemoryError("ScaLAPACK cannot index 2^31 entries on one rank; use more ranks")
        self.local = np.zeros((rows, columns), dtype, order="F")

    @property
    def axes(self) -> list[Cyclic]:
        return list(map(Cyclic, self.shape, self.block, self.grid.shape))

    @property
    def descriptor(self) -> Array:
        shapes, leading = (*self.shape, *self.block), max(len(self.local), 1)
        return np.array([1, self.grid.blacs_context, *shapes, 0, 0, leading], np.int32)

    @property
    def layout(self) -> Layout:
        return cyclic_layout(self.grid.ranks, self.grid.shape, self.shape, self.block)

    def held(self, axis: int) -> Indices:
        return self.axes[axis].held(self.grid.position[axis])

    def to(self, layout: Layout) -> Redistribution:
        """The move to another layout on the same ranks."""
        return Redistribution(self.grid.team, self.layout, layout)

    def take(self, local: Array) -> GridMatrix:
        """Take over this rank's entries. An empty part may have any shape."""
        if self.local.size:
            self.local = local
        return self

    def all_on(self, rank: int) -> Layout:
        return cyclic_layout(range(rank, rank + 1), (1, 1), self.shape, self.block)
