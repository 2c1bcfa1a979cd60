"""Block Toeplitz matrices."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._parallel.rows import RowLayout, column_norms
from .._parallel.team import Team
from .._parallel.threads import Workers
from .._types import Array, Indices, Symmetry
from .access import Access, Stored
from .base import InputOperator
from .block_cauchy import BlockCauchyLike, ChannelDFT
from .panels import column_multiplier
from .readers import LocalReader
from .scaling import Scaling
from .stencil import Stencil

LARGEST_SPREAD = 100  # of the channels' norms, that is left alone


class BlockToeplitz(InputOperator):
    """A matrix of n x n blocks that are constant along its diagonals, with products by FFT.

    Unknown ``i * p + a`` is channel a of block i. Any nonsingular matrix can be solved with: it
    may be indefinite or nonsymmetric, and its leading blocks may be singular.

    Parameters
    ----------
    column : array_like, shape (n, p, p)
        The blocks (i, 0).
    row : array_like, shape (n, p, p), optional
        The blocks (0, j), of which the first is ignored. The default is the adjoint of each block
        of `column`.

    Examples
    --------
    >>> import numpy as np
    >>> import adaptive_hss as hss
    >>> A = hss.BlockToeplitz([[[0, 1], [1, 0]], [[2, 0], [3, 0]]])
    >>> A.entries(slice(None), slice(None))
    array([[0., 1., 2., 3.],
           [1., 0., 0., 0.],
           [2., 0., 0., 1.],
           [3., 0., 1., 0.]])
    >>> hss.solve(A, A @ np.arange(1, 5)).x.round(9)
    array([1., 2., 3., 4.])
    """

    def __init__(self, column: Any, row: Any = None) -> None:
        column = arguments.numeric_array("column", column, None)
        if column.ndim != 3 or column.shape[1] != column.shape[2] or not column.size:
            raise ValueError(
                f"column must have shape (n, p, p), for n square blocks, not {column.shape}"
            )
        row = column.conj().swapaxes(1, 2) if row is None else row
        if (row := arguments.numeric_array("row", row, None)).shape != column.shape:
            raise ValueError(f"row must have the shape of column, {column.shape}, not {row.shape}")
        parts = arguments.finite("column", column), arguments.finite("row", row[:0:-1])
        dtype = arguments.working_dtype("column", column.dtype, row.dtype)
        self._stencil = Stencil(np.concatenate(parts[::-1], dtype=dtype))
        super().__init__(dtype, (self._stencil.n,) * 2)

    def _entries(self, I: Indices, J: Indices) -> Array:
        return self._stencil.entries(I, J)

    def _access(self, team: Team, workers: Workers) -> Access:
        return stencil_access(self._stencil, team, workers)


def stencil_access(stencil: Stencil, team: Team, workers: Workers) -> Access:
    """With the Fourier transform if there is one axis and no mask, and else with the points."""
    multiplier, values, mask = stencil.multiplier(team, workers), stencil.values, stencil.mask
    has_transform = len(stencil.grid) == 1 and mask is None
    stored = [values.reshape(len(values), -1), *([] if mask is None else [mask.reshape(-1, 1) * 1])]
    return Access(
        stencil.dtype,
        multiplier,
        LocalReader(stencil.entries, stencil.dtype, team, workers),
        workers,
        stencil.symmetry,
        stencil=stencil,
        blocks=_Blocks(stencil, multiplier.rows) if has_transform else None,
        stored=lambda: list(map(Stored, stored)),
    )


@dataclass(frozen=True)
class _Blocks:
    """The `Transformable` of a block Toeplitz matrix."""

    stencil: Stencil
    rows: RowLayout

    @property
    def dft(self) -> ChannelDFT:
        return ChannelDFT(self.rows, self.stencil.p)

    @functools.cached_property
    def _channel_norms(self) -> Array:
        """Of all entries between each two channels."""
        (n,), p = self.stencil.grid, self.stencil.p
        copies = np.sqrt(n - abs(np.arange(1 - n, n)))[:, None]
        return column_norms(self.stencil.values.reshape(-1, p * p) * copies).reshape(p, p)

    @property
    def norm(self) -> float:
        return float(np.hypot.reduce(self._channel_norms, axis=None))

    def transformed(self, A: Access) -> Access:
        C = BlockCauchyLike(self.stencil.values, self.norm, A.dtype)
        symmetry: Symmetry = "hermitian" if A.symmetry == "hermitian" else "general"
        multiplier = column_multiplier(A.rows, A.workers, C.apply)
        reader = LocalReader(C.entries, C.dtype, A.team, A.workers)
        return Access(C.dtype, multiplier, reader, A.workers, symmetry, scaling=A.scaling, cauchy=C)

    def balancing(self) -> Scaling | None:
        """A power of two for each channel, by Ruiz's iteration. It commutes with the transform."""
        norms, (r, c) = self._channel_norms, np.ones((2, self.stencil.p))
        if not (norms.any(axis=0).all() and norms.any(axis=1).all()):
            return None
        for _ in range(30):
            scaled = r[:, None] * norms * c
            r, c = r / np.sqrt(scaled.max(axis=1)), c / np.sqrt(scaled.max(axis=0))
        if r.max() / r.min() * (c.max() / c.min()) < LARGEST_SPREAD:
            return None
        c = r if self.stencil.symmetry != "general" else c
        r, c = np.exp2(np.rint(np.log2([r, c])))[:, self.rows.index % self.stencil.p]
        return Scaling(r, c, self.rows)

    def scaled(self, A: Access, scaling: Scaling) -> Access:
        r, c = scaling.layout.at(scaling.pairs, np.arange(self.stencil.p)).T
        values = (r[:, None] * self.stencil.values * c).astype(A.dtype)
        return stencil_access(Stencil(values), A.team, A.workers)
