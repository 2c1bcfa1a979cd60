"""The users' block-cyclic matrix, in scalapy's vocabulary."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import _arguments as arguments
from .._extras import require
from .._face import forwarded, inner
from .._types import Array, Indices
from .grid import ProcessGrid, adopt_grid
from .grid_matrix import BLOCK_SHAPE, GridMatrix


class DistributedMatrix:
    """A zero matrix in ScaLAPACK's 2-D block-cyclic layout.

    Fill it through `local_array`, whose rows and columns are `row_indices()` and
    `col_indices()` of the whole. `desc` is its ScaLAPACK descriptor.

    Parameters
    ----------
    global_shape : (int, int)
    dtype : float32, float64, complex64 or complex128
    block_shape : (int, int)
    context : ProcessGrid, optional
        The default is the squarest grid on COMM_WORLD.

    Examples
    --------
    >>> import adaptive_hss as hss
    >>> A = hss.DistributedMatrix((200, 200))
    >>> A.local_array[...] = 1 + (A.row_indices()[:, None] == A.col_indices())
    >>> print(f"{hss.solve(A, [201] * 200).x[0]:.6f}")
    1.000000
    """

    def __init__(
        self,
        global_shape: tuple[int, int],
        dtype: DTypeLike = np.float64,
        block_shape: tuple[int, int] = BLOCK_SHAPE,
        context: ProcessGrid | None = None,
    ) -> None:
        shape, block = _pair("global_shape", global_shape, 0), _pair("block_shape", block_shape, 1)
        if context is None:
            context = ProcessGrid(require("mpi4py.MPI", "mpi").COMM_WORLD)
        self.context, dtype = adopt_grid(context), arguments.working_dtype("dtype", dtype)
        self._inner = GridMatrix(inner(self.context), shape, dtype, block)

    global_shape = forwarded("shape")
    block_shape = forwarded("block")
    local_array = forwarded("local")
    dtype = forwarded("dtype")
    desc = forwarded("descriptor")

    @classmethod
    def from_global_array(
        cls,
        mat: Any,
        rank: int | None = None,
        block_shape: tuple[int, int] = BLOCK_SHAPE,
        context: ProcessGrid | None = None,
    ) -> DistributedMatrix:
        """Distribute a 2-D array that every rank has or, given `rank`, that only this one has.

        Parameters
        ----------
        mat : array_like, or None on the ranks that lack it
        rank : int, optional
        block_shape, context
            As for the class.

        Returns
        -------
        DistributedMatrix

        Examples
        --------
        >>> import numpy as np
        >>> import adaptive_hss as hss
        >>> hss.DistributedMatrix.from_global_array(np.eye(3)).global_shape
        (3, 3)
        """
        context = cls((0, 0), context=context).context
        team = inner(context).team
        with team.agreement():
            if rank in (None, team.rank):
                mat = arguments.numeric_array("mat", mat, [2])
        shape, dtype = team.broadcast(None if mat is None else (mat.shape, mat.dtype), rank or 0)
        matrix = cls(shape, dtype, block_shape, context)
        if rank is None:
            matrix.local_array[...] = mat[np.ix_(matrix.row_indices(), matrix.col_indices())]
        else:
            spread = inner(matrix)
            spread.take(spread.to(spread.all_on(rank)).backward(mat, dtype))
        return matrix

    def to_global_array(self, rank: int | None = None) -> Array | None:
        """The whole matrix on every rank or, given `rank`, on that one and None on the others.

        Parameters
        ----------
        rank : int, optional

        Returns
        -------
        ndarray or None

        Examples
        --------
        >>> import adaptive_hss as hss
        >>> hss.DistributedMatrix((1, 2)).to_global_array()
        array([[0., 0.]])
        """
        spread, team = self._inner, self._inner.grid.team
        array = spread.to(spread.all_on(rank or 0)).forward(spread.local, spread.dtype)
        if rank is None:
            return team.broadcast(array)
        return array if rank == team.rank else None

    def row_indices(self) -> Indices:
        """The number in the whole matrix of each row of `local_array`.

        Returns
        -------
        ndarray of int

        Examples
        --------
        >>> import adaptive_hss as hss
        >>> A = hss.DistributedMatrix((200, 100))
        >>> len(A.row_indices()) == A.local_array.shape[0]
        True
        """
        return self._inner.held(0)

    def col_indices(self) -> Indices:
        """The number in the whole matrix of each column of `local_array`.

        Returns
        -------
        ndarray of int

        Examples
        --------
        >>> import adaptive_hss as hss
        >>> A = hss.DistributedMatrix((200, 100))
        >>> len(A.col_indices()) == A.local_array.shape[1]
        True
        """
        return self._inner.held(1)


def is_block_cyclic(value: Any) -> bool:
    return all(hasattr(value, name) for name in ("local_array", "context", "block_shape", "desc"))


def adopt(name: str, value: Any) -> DistributedMatrix:
    """Our view of any object with scalapy's attributes."""
    if isinstance(value, DistributedMatrix):
        return value
    local = np.asarray(value.local_array)
    matrix = DistributedMatrix(value.global_shape, local.dtype, value.block_shape, value.context)
    with inner(matrix).grid.team.agreement():
        if any(value.desc[6:8]):
            raise ValueError(f"the first block of {name} must lie on grid position (0, 0)")
        if local.shape != matrix.local_array.shape and (local.size or matrix.local_array.size):
            raise ValueError(
                f"{name}.local_array has shape {local.shape}, "
                f"but its layout calls for {matrix.local_array.shape}"
            )
    if local.size:
        inner(matrix).local = np.asfortranarray(local, matrix.dtype)
    return matrix


def _pair(name: str, value: Any, least: int) -> tuple[int, int]:
    if np.shape(value) != (2,):
        raise ValueError(f"{name} must be two integers, not {value!r}")
    return arguments.count(name, value[0], least), arguments.count(name, value[1], least)
