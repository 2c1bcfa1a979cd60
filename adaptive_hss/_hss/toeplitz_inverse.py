"""The diagonal of the inverse of any nonsingular Toeplitz matrix T, from two solves.

Let Z shift a vector down, and J reverse it. Then Z T - T Z = b e_n' - e_1 (J b)', where b is Z
times the last column of T. The inverse X has X' = J X J, so with x = X e_1 and y = X b,

    X Z - Z X = y (J x)' - x (J y)'.

The subdiagonal of this matrix holds the steps from each diagonal entry of X to the next. Unlike
the Gohberg-Semencul formula, it does not divide by x_1, which may be zero.
"""

import numpy as np

from .._parallel.rows import RowLayout
from .._types import Array, DType, Map


def toeplitz_inverse_diagonal(
    last_column: Array, solve: Map, rows: RowLayout, dtype: DType
) -> Array:
    """Collective. The column and the result are whole."""
    sides = np.zeros((rows.n, 2), dtype, order="F")
    sides[0, 0], sides[1:, 1] = 1, last_column[:-1]
    solved = rows.gather(solve(np.asfortranarray(rows.take(sides)), False))
    x, y = solved.astype(np.result_type(dtype, np.float64)).T
    return np.cumsum(np.append(x[0], y[1:] * x[:0:-1] - x[1:] * y[:0:-1])).astype(dtype)
