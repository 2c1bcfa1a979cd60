"""Toeplitz matrices."""

from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._parallel.team import Team
from .._parallel.threads import Workers
from .._types import Array, Indices
from .access import Access
from .base import InputOperator
from .diagonals import Diagonals
from .toeplitz_structure import ToeplitzStructure


class Toeplitz(InputOperator):
    """The matrix ``scipy.linalg.toeplitz(column, row)``, with products by FFT.

    Parameters
    ----------
    column : array_like, shape (n,)
    row : array_like, shape (n,), optional
        Its first entry is ignored. The default is ``conj(column)``.
    copy : bool
        False keeps the arrays themselves, if they are contiguous and of one floating-point type.
        They must then not be changed while the matrix or a `Solver` of it is in use.

    Examples
    --------
    >>> import adaptive_hss as hss
    >>> hss.Toeplitz([1, 2, 3], [1, 4, 5]).entries(slice(None), slice(None))
    array([[1., 4., 5.],
           [2., 1., 4.],
           [3., 2., 1.]])
    """

    def __init__(self, column: Any, row: Any = None, *, copy: bool = True) -> None:
        column = arguments.finite("column", arguments.numeric_array("column", column, [1]))
        given = [column] if row is None else [column, arguments.numeric_array("row", row, [1])]
        if len(column) == 0:
            raise ValueError("column is empty")
        if len(given[-1]) != len(column):
            raise ValueError(
                f"the matrix must be square, but column has {len(column)} entries "
                f"and row has {len(given[-1])}"
            )
        if row is not None:
            arguments.finite("row", given[1][1:])
        dtype = arguments.working_dtype("column", column.dtype, given[-1].dtype)
        super().__init__(dtype, (len(column),) * 2)
        kept = (np.array(v, dtype) if copy else np.require(v, dtype, ["C", "A"]) for v in given)
        self._structure = ToeplitzStructure(Diagonals(*kept))

    @property
    def column(self) -> Array:
        return self._structure.diagonals.column

    @property
    def row(self) -> Array:
        return self._structure.diagonals.row()

    def _entries(self, I: Indices, J: Indices) -> Array:
        return self._structure.diagonals.entries(I, J)

    def _access(self, team: Team, workers: Workers) -> Access:
        return self._structure.access(team, workers)
