"""The top frontal matrix of nested dissection for Poisson's equation in a cube."""

import numpy as np
from numpy.typing import DTypeLike

from .._arguments import count
from ._arguments import precision
from ._ordering import median_split_order


def poisson_schur(k: int, dtype: DTypeLike = np.float64) -> np.ndarray:
    """The Schur complement of the 7-point Laplacian on the middle plane of a k x k x k grid.

    Parameters
    ----------
    k : int
        Grid points along each axis.
    dtype : dtype
        Real or complex, single or double.

    Returns
    -------
    ndarray, shape (k**2, k**2)
        Symmetric positive definite, with the plane's points ordered by recursive bisection.

    Examples
    --------
    >>> from adaptive_hss.problems import poisson_schur
    >>> poisson_schur(1).round(6), poisson_schur(10).shape
    (array([[6.]]), (100, 100))
    """
    k, dtype = count("k", k), precision(dtype)
    A = np.empty((k * k, k * k), dtype)
    line = np.arange(1, k + 1)
    grid = np.column_stack([line.repeat(k), np.tile(line, k)])
    x, y = grid[median_split_order(grid)].T

    # Sine modes diagonalise A, and 2 sin(a) sin(b) = cos(a - b) - cos(a + b). Along each axis, an
    # entry is therefore a direct term less its mirror image in the wall, both from one table.
    angles = np.pi * line / (k + 1)
    cosines = np.cos(np.outer(np.arange(2 * k + 1), angles)) / (k + 1)
    table = cosines @ _eigenvalues(angles) @ cosines.T
    table_rows = (x - 1) * len(table)
    direct, mirrored = table_rows + abs(line[:, None] - y), table_rows + line[:, None] + y
    for i in line:
        along_y = (table[abs(i - line)] - table[i + line]).ravel()
        for row in np.flatnonzero(x == i):
            j = y[row] - 1
            np.subtract(along_y.take(direct[j]), along_y.take(mirrored[j]), out=A[row])
    return A


def _eigenvalues(angles: np.ndarray) -> np.ndarray:
    """Each mode sees a tridiagonal matrix (-1, 2 cosh(t), -1) across the planes."""
    k = len(angles)
    half_gaps = 2 * np.sin(angles / 2) ** 2
    t = np.arccosh(1 + np.add.outer(half_gaps, half_gaps))
    to_walls = (k + 1) // 2, k // 2 + 1
    return np.sinh(t) * sum(1 / np.tanh(steps * t) for steps in to_walls)
