"""A kernel between two sets of points, as a SciPy `LinearOperator`."""

from __future__ import annotations

import copy
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import _arguments as arguments
from .._parallel.blas import blas_threads
from .._parallel.row_block import RowBlock
from .._parallel.rows import RowLayout
from .._parallel.team import Team
from .._parallel.threads import Workers
from .._parallel.vectors import accept, home_team
from .._types import Array, Communicator, DType, Indices
from .base import Behind, Operator
from .points import same_on_all_ranks
from .readers import Entries
from .smooth.rectangular import RectangularProduct


class RectangularKernel(Operator):
    """A kernel from source points to target points, with a product in near-linear time.

    The kernel must be smooth wherever a target is away from a source. Small products are exact.
    Large ones use an H^2 matrix, and each is checked against exact rows. If it misses `rtol`, the
    H^2 matrix is rebuilt more finely, and in the end all entries are read.

    Parameters
    ----------
    entries : callable
        ``entries(I, J)`` returns the block of the targets I and the sources J.
    targets, sources : array_like, shape (m, dim) and (n, dim)
    dtype : float32, float64, complex64 or complex128
    rtol : float, optional
        The error of each product, relative to its norm: 1e-8, or 1e-4 in single precision. Where
        the terms of the sum cancel beyond that, it is a hundred times their roundoff.
    exact : bool
        True reads all entries in every product. The kernel then need not be smooth.
    thread_safe : bool
        Whether several threads may call `entries` at once.
    comm : mpi4py communicator, optional
        Its ranks divide the work, and products are collective. An array gives an array on every
        rank, and distributed vectors give a `RowBlock`.
    threads : int, optional

    Examples
    --------
    >>> import numpy as np
    >>> import adaptive_hss as hss
    >>> z, x = np.array([0.5, 4.0]), np.arange(3.0)
    >>> A = hss.RectangularKernel(lambda I, J: abs(z[I, None] - x[J]), z, x)
    >>> A @ np.ones(3), A.T @ np.ones(2)
    (array([2.5, 9. ]), array([4.5, 3.5, 3.5]))
    """

    _side, _is_conjugated = 0, False  # of a transpose or an adjoint, which shares the product

    def __init__(
        self,
        entries: Entries,
        targets: Any,
        sources: Any,
        dtype: DTypeLike = float,
        *,
        rtol: float | None = None,
        exact: bool = False,
        thread_safe: bool = False,
        comm: Communicator | None = None,
        threads: int | None = None,
    ) -> None:
        self._team = team = Team.of(comm)
        with team.agreement():
            if not callable(entries):
                raise TypeError(f"entries must be callable, not {type(entries).__name__}")
            dtype = arguments.working_dtype("dtype", dtype)
            z, x = _cloud("targets", targets), _cloud("sources", sources)
            if z.shape[1] != x.shape[1]:
                raise ValueError(
                    f"targets have {z.shape[1]} coordinates, but sources have {x.shape[1]}"
                )
            default = 1e-8 if np.finfo(dtype).bits == 64 else 1e-4
            rtol = default if rtol is None else arguments.tolerance("rtol", rtol)
            rtol = 0.0 if arguments.choice("exact", exact, (True, False)) else rtol
            count = arguments.count(
                "threads", team.default_threads() if threads is None else threads
            )
        team.require_same(targets=z.shape, sources=x.shape, dtype=dtype, rtol=rtol)
        super().__init__(dtype, (len(z), len(x)))
        points = same_on_all_ranks(z, team), same_on_all_ranks(x, team)
        checked, workers = partial(_block, entries, dtype), Workers(count if thread_safe else 1)
        self._product = RectangularProduct(checked, dtype, points, rtol, team, workers)

    def entries(self, I: Any, J: Any) -> Array:
        """The submatrix ``A[I][:, J]``, which is exact. It is not collective.

        Parameters
        ----------
        I, J : array_like of int, or slice

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import numpy as np
        >>> import adaptive_hss as hss
        >>> z, x = np.array([0.5, 4.0]), np.arange(3.0)
        >>> A = hss.RectangularKernel(lambda I, J: abs(z[I, None] - x[J]), z, x)
        >>> A.entries([1], slice(None))
        array([[4., 3., 2.]])
        """
        rows, columns = map(arguments.indices, "IJ", (I, J), self.shape)
        block = np.array(self._product.block(self._side)(rows, columns))
        return block.conj() if self._is_conjugated else block

    @property
    def _inner(self) -> Behind:
        return Behind(self._team)

    def _times(self, x: Any, adjoint: bool) -> Any:
        if adjoint:
            return self.H.dot(x)
        team, (m, n) = self._team, self.shape
        with team.guard(), blas_threads(1):
            with team.agreement():
                x = x if home_team(x) else arguments.numeric_array("x", x, [1, 2])
                if (shape := tuple(x.global_shape if home_team(x) else x.shape))[0] != n:
                    raise ValueError(f"x has {shape[0]} rows, but the matrix has {n} columns")
            columns = RowLayout.even(team, n)
            whole = arguments.finite("x", columns.gather(accept("x", x, columns).local))
            whole = np.asfortranarray(whole, arguments.working_dtype("x", self.dtype, whole.dtype))
            y = self._product.times(whole.conj() if self._is_conjugated else whole, self._side)
            y = (y.conj() if self._is_conjugated else y).reshape(m, *shape[1:])
            return RowBlock(RowLayout.even(team, m).take(y), team.comm) if home_team(x) else y

    def _adjoint(self) -> RectangularKernel:
        return self._copy(_is_conjugated=not self._is_conjugated).T

    def _transpose(self) -> RectangularKernel:
        return self._copy(shape=self.shape[::-1], _side=1 - self._side)

    def _copy(self, **changes: Any) -> RectangularKernel:
        other = copy.copy(self)
        other.__dict__.update(changes)
        return other


def _cloud(name: str, value: Any) -> Array:
    points = arguments.finite(name, arguments.numeric_array(name, value, [1, 2]))
    if points.dtype.kind == "c":
        raise TypeError(f"{name} must hold real numbers; give each coordinate a column")
    return np.array(points if points.ndim == 2 else points[:, None], float)


def _block(entries: Entries, dtype: DType, I: Indices, J: Indices) -> Array:
    if not (len(I) and len(J)):
        return np.zeros((len(I), len(J)), dtype)
    block = arguments.numeric_array("the result of entries", entries(I.copy(), J.copy()), None)
    if block.shape != (len(I), len(J)):
        raise ValueError(
            f"entries returned shape {block.shape} where {len(I), len(J)} was expected"
        )
    if block.dtype.kind == "c" and dtype.kind != "c":
        raise TypeError(f"entries returned complex values, but dtype is {dtype}")
    return block.astype(dtype, copy=False)
