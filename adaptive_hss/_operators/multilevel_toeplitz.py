"""Multilevel Toeplitz matrices."""

from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._parallel.team import Team
from .._parallel.threads import Workers
from .._types import Array, Indices
from .access import Access
from .base import InputOperator
from .block_toeplitz import stencil_access
from .stencil import Stencil


class MultilevelToeplitz(InputOperator):
    """A convolution on the cells of a grid, or on some of them, with products by FFT.

    Parameters
    ----------
    stencil : array_like, shape (2 n1 - 1, 2 n2 - 1, ...)
        ``A[i, j] = stencil[i - j + n - 1]``, for the cells i and j of a grid of shape n. Its centre
        is the diagonal of A. The cells are numbered in C order.
    mask : array_like of bool, shape (n1, n2, ...), optional
        True for the cells that have an unknown. So x belongs to ``grid[mask]``.

    Examples
    --------
    >>> import numpy as np
    >>> import adaptive_hss as hss
    >>> i, j = np.ogrid[-1:2, -2:3]
    >>> A = hss.MultilevelToeplitz(0.5 ** np.hypot(i, j), [[True, False, True], [True] * 3])
    >>> A.shape, A.entries([0], [0, 1, 2])
    ((5, 5), array([[1.  , 0.25, 0.5 ]]))
    """

    def __init__(self, stencil: Any, mask: Any = None) -> None:
        values = arguments.finite("stencil", arguments.numeric_array("stencil", stencil, None))
        if not values.ndim or not all(length % 2 for length in values.shape):
            raise ValueError(
                "stencil must have an odd length along each axis, 2 n - 1 for n cells, but its "
                f"shape is {values.shape}"
            )
        dtype = arguments.working_dtype("stencil", values.dtype)
        kept = None if mask is None else _checked_mask(mask, values.shape)
        self._stencil = Stencil(values[..., None, None].astype(dtype), kept)
        super().__init__(dtype, (self._stencil.n,) * 2)

    def _entries(self, I: Indices, J: Indices) -> Array:
        return self._stencil.entries(I, J)

    def _access(self, team: Team, workers: Workers) -> Access:
        return stencil_access(self._stencil, team, workers)


def _checked_mask(mask: Any, lengths: tuple[int, ...]) -> Array | None:
    kept, grid = np.array(mask), tuple((length + 1) // 2 for length in lengths)
    if kept.shape != grid:
        raise ValueError(
            f"mask must have the shape of the grid, which is {grid} for a stencil of shape "
            f"{lengths}, not {kept.shape}"
        )
    if kept.dtype.kind not in "biuf" or not np.isin(kept, (0, 1)).all():
        raise ValueError("mask must hold only True and False, or 1 and 0")
    if not kept.any():
        raise ValueError("mask keeps no cell")
    return None if kept.all() else kept.astype(bool)
