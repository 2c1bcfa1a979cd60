"""A 2-D block-cyclic matrix, in scalapy's vocabulary."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import _arguments as arguments
from .._extras import require
from .._types import Array, DType, Indices
from .grid import ProcessGrid, cyclic_layout
from .redistribute import Layout, redistribute

BLOCK_SHAPE = (32, 32)


class DistributedMatrix:
    """A zero matrix in ScaLAPACK's 2-D block-cyclic layout.

    Fill it through `local_array`, whose rows and columns are `row_indices()` and
    `col_indices()` of the whole.

    Parameters
    ----------
    global_shape : (int, int)
    dtype : float32, float64, complex64 or complex128
    block_shape : (int, int)
    context : ProcessGrid, optional
        The default is the squarest grid on COMM_WORLD.
    """

    def __init__(
        self,
        global_shape: tuple[int, int],
        dtype: DTypeLike = np.float64,
        block_shape: tuple[int, int] = BLOCK_SHAPE,
        context: ProcessGrid | None = None,
    ) -> None:
        self.global_shape = _pair("global_shape", global_shape, least=0)
        self.block_shape = _pair("block_shape", block_shape, least=1)
        if context is None:
            context = ProcessGrid(require("mpi4py.MPI", "mpi").COMM_WORLD)
        self.context = ProcessGrid._adopt(context)
        shape = self._count(0), self._count(1)
        if shape[0] * shape[1] >= 2**31:
            raise MemoryError("ScaLAPACK cannot index 2^31 entries on one rank; use more ranks")
        self._local = np.zeros(shape, arguments.working_dtype("dtype", dtype), order="F")

    @classmethod
    def from_global_array(
        cls,
        mat: Any,
        rank: int | None = None,
        block_shape: tuple[int, int] = BLOCK_SHAPE,
        context: ProcessGrid | None = None,
    ) -> DistributedMatrix:
        """Distribute a 2-D array that every rank has or, given `rank`, that only this one has."""
        context = cls((0, 0), context=context).context
        team = context._team
        with team.agreement():
            if rank in (None, team.rank):
                mat = arguments.numeric_array("mat", mat, [2])
        shape, dtype = team.broadcast(None if mat is None else (mat.shape, mat.dtype), rank or 0)
        matrix = cls(shape, dtype, block_shape, context)
        if rank is None:
            matrix.local_array[...] = mat[np.ix_(matrix.row_indices(), matrix.col_indices())]
        else:
            matrix._receive(mat, cyclic_layout(np.array([[rank]]), shape, block_shape))
        return matrix

    def to_global_array(self, rank: int | None = None) -> Array | None:
        """The whole matrix on every rank or, given `rank`, on that one and None on the others."""
        team = self.context._team
        whole = cyclic_layout(np.array([[rank or 0]]), self.global_shape, self.block_shape)
        array = redistribute(team, self._local, self._layout(), whole, self.dtype)
        if rank is None:
            return team.broadcast(array)
        return array if rank == team.rank else None

    @property
    def local_array(self) -> Array:
        return self._local

    @property
    def dtype(self) -> DType:
        return self._local.dtype

    @property
    def desc(self) -> Array:
        """The ScaLAPACK descriptor."""
        shapes, leading = (*self.global_shape, *self.block_shape), max(len(self._local), 1)
        return np.array([1, self.context.blacs_context, *shapes, 0, 0, leading], np.int32)

    def row_indices(self) -> Indices:
        return self._held(0)

    def col_indices(self) -> Indices:
        return self._held(1)

    def _count(self, axis: int) -> int:
        """ScaLAPACK's numroc: how many rows or columns this rank holds."""
        block, grid = self.block_shape[axis], self.context
        turns, rest = divmod(self.global_shape[axis], block * grid.grid_shape[axis])
        return turns * block + min(max(rest - grid.grid_position[axis] * block, 0), block)

    def _held(self, axis: int) -> Indices:
        index, grid = np.arange(self.global_shape[axis]), self.context
        owner = index // self.block_shape[axis] % grid.grid_shape[axis]
        return index[owner == grid.grid_position[axis]]

    def _layout(self) -> Layout:
        return cyclic_layout(self.context._ranks, self.global_shape, self.block_shape)

    def _receive(self, source: Array | None, layout: Layout) -> DistributedMatrix:
        """Take over the entries of a matrix that lies on the same ranks in another layout."""
        self._local = redistribute(self.context._team, source, layout, self._layout(), self.dtype)
        return self


def is_block_cyclic(value: Any) -> bool:
    return all(hasattr(value, name) for name in ("local_array", "context", "block_shape", "desc"))


def adopt(name: str, value: Any) -> DistributedMatrix:
    """Our view of any object with scalapy's attributes."""
    if isinstance(value, DistributedMatrix):
        return value
    local = np.asarray(value.local_array)
    matrix = DistributedMatrix(value.global_shape, local.dtype, value.block_shape, value.context)
    with matrix.context._team.agreement():
        if any(value.desc[6:8]):
            raise ValueError(f"the first block of {name} must lie on grid position (0, 0)")
        if local.shape != matrix.local_array.shape and (local.size or matrix.local_array.size):
            raise ValueError(
                f"{name}.local_array has shape {local.shape}, "
                f"but its layout calls for {matrix.local_array.shape}"
            )
    if local.size:
        matrix._local = np.asfortranarray(local, matrix.dtype)
    return matrix


def _pair(name: str, value: Any, least: int) -> tuple[int, int]:
    if np.shape(value) != (2,):
        raise ValueError(f"{name} must be two integers, not {value!r}")
    return arguments.count(name, value[0], least), arguments.count(name, value[1], least)
