"""The paper's two Toeplitz matrices."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

import adaptive_hss as hss

from .._arguments import count
from ._arguments import positive, precision


def qchem_toeplitz(n: int, h: float = 0.1, dtype: DTypeLike = np.float64) -> hss.Toeplitz:
    """The kinetic energy matrix of quantum chemistry in a basis of sinc functions.

    It is symmetric positive definite, with a condition number of about ``n**2``.

    Parameters
    ----------
    n : int
        Order of the matrix.
    h : float
        Grid spacing.
    dtype : dtype
        Real or complex, single or double.

    Returns
    -------
    Toeplitz
        ``pi**2 / (6 h**2)`` on the diagonal, ``(-1)**(i - j) / ((i - j) h)**2`` off it.

    Examples
    --------
    >>> from adaptive_hss.problems import qchem_toeplitz
    >>> qchem_toeplitz(1000, h=1.0).entries([0], [0, 1, 2]).round(3)
    array([[ 1.645, -1.   ,  0.25 ]])
    """
    n, h, dtype = count("n", n), positive(h, "h"), precision(dtype)
    column = np.full(n, np.pi**2 / 6)
    column[1:] = 1 / np.arange(1.0, n) ** 2
    column[1::2] *= -1
    column /= h**2
    return hss.Toeplitz(column.astype(dtype, copy=False), copy=False)


def simple_toeplitz(n: int, dtype: DTypeLike = np.float64) -> hss.Toeplitz:
    """A diagonally dominant matrix whose off-diagonal blocks have rank 2.

    Parameters
    ----------
    n : int
        Order of the matrix.
    dtype : dtype
        Real or complex, single or double.

    Returns
    -------
    Toeplitz
        ``n**2`` on the diagonal, ``i - j`` off it.

    Examples
    --------
    >>> from adaptive_hss.problems import simple_toeplitz
    >>> simple_toeplitz(10).entries([1], [0, 1, 2])
    array([[  1., 100.,  -1.]])
    """
    n = count("n", n)
    column = np.arange(n).astype(precision(dtype))
    row = -column
    column[0] = row[0] = float(n) ** 2
    return hss.Toeplitz(column, row, copy=False)
