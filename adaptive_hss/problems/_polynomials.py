"""The polynomial tail of a radial basis function, or the drift of universal kriging."""

from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import count
from ._scales import Axes


def polynomial_tail(points: ArrayLike, degree: int = 1, at: ArrayLike | None = None) -> np.ndarray:
    """The monomials up to a total degree, as the border of a `Bordered` matrix.

    Each axis is first mapped from the range of `points` to [-1, 1], so that map coordinates and
    dates lose no digits.

    Parameters
    ----------
    points : array_like, shape (n, dim) or (n,)
    degree : int
    at : array_like, shape (m, dim) or (m,), optional
        Evaluate the same polynomials here, for a prediction.

    Returns
    -------
    ndarray
        A row for each point, and a column for each monomial: 1, x, y, x**2, x y, y**2 and so on.

    Examples
    --------
    >>> from adaptive_hss.problems import polynomial_tail
    >>> polynomial_tail([10, 20, 30], degree=2, at=[40])
    array([[1., 2., 4.]])
    """
    axes, degree = Axes(points, None), count("degree", degree, 0)
    low, high = axes.cloud.min(axis=0), axes.cloud.max(axis=0)
    cloud = axes.cloud if at is None else axes.cloud_of(at, "at")
    unit = (cloud - (low + high) / 2) / np.where(high > low, (high - low) / 2, 1)
    factors = (
        list(monomial)
        for total in range(degree + 1)
        for monomial in combinations_with_replacement(range(len(low)), total)
    )
    return np.column_stack([unit[:, monomial].prod(axis=1) for monomial in factors])
