"""Toeplitz matrices."""

from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._parallel.team import Team
from .._parallel.threads import Workers
from .._types import Array, Indices
from .access import Access
from .base import InputOperator
from .toeplitz_structure import ToeplitzStructure


class Toeplitz(InputOperator):
    """The matrix ``scipy.linalg.toeplitz(column, row)``, with products by FFT.

    Parameters
    ----------
    column : array_like, shape (n,)
    row : array_like, shape (n,), optional
        Its first entry is ignored. The default is ``conj(column)``.

    Examples
    --------
    >>> import adaptive_hss as hss
    >>> hss.Toeplitz([1, 2, 3], [1, 4, 5]).entries(slice(None), slice(None))
    array([[1., 4., 5.],
           [2., 1., 4.],
           [3., 2., 1.]])
    """

    def __init__(self, column: Any, row: Any = None) -> None:
        column = arguments.finite("column", arguments.numeric_array("column", column, [1]))
        row = column.conj() if row is None else arguments.numeric_array("row", row, [1])
        if len(column) == 0:
            raise ValueError("column is empty")
        if len(row) != len(column):
            raise ValueError(
                f"the matrix must be square, but column has {len(column)} entries "
                f"and row has {len(row)}"
            )
        dtype = arguments.working_dtype("column", column.dtype, row.dtype)
        super().__init__(dtype, (len(column),) * 2)
        diagonals = np.concatenate([arguments.finite("row", row[:0:-1]), column], dtype=dtype)
        self._structure = ToeplitzStructure(diagonals)

    @property
    def column(self) -> Array:
        return self._structure.column

    @property
    def row(self) -> Array:
        return self._structure.row

    def _entries(self, I: Indices, J: Indices) -> Array:
        return self._structure.view[np.ix_(I, J)]

    def _access(self, team: Team, workers: Workers) -> Access:
        return self._structure.access(team, workers)
