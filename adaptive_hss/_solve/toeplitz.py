"""SciPy's `solve_toeplitz`: its batches, its empty input and its double precision."""

from typing import Any

import numpy as np
from scipy.linalg import LinAlgWarning

from .. import _arguments as arguments
from .._compression.resumption import ForeignCheckpoint
from .._face import inner
from .._matrix.matrix import HSSMatrix
from .._operators.toeplitz import Toeplitz
from .._parallel.matrix import DistributedMatrix, is_block_cyclic
from .._parallel.row_block import RowBlock
from .._parallel.team import Team
from .._types import Array, DType, Indices
from .._warnings import warn
from .functions import solve
from .solver import Solver


def solve_toeplitz(c_or_cr: Any, b: Any, check_finite: bool = True, **keywords: Any) -> Any:
    """Solve any nonsingular Toeplitz system in near-linear time, with SciPy's arguments.

    Axes before those named below are batch axes, and broadcast against each other. Each distinct
    matrix of a batch is factored once. The work is always done in double precision.

    Parameters
    ----------
    c_or_cr : array_like of shape (..., n), or a tuple of two
        The first column, or the first column and row. The row defaults to ``conj(c)``.
    b : array_like of shape (n,) or (..., n, k), RowBlock or DistributedMatrix
        A distributed b takes no batch of matrices.
    check_finite : bool
        Accepted for SciPy's sake. The check is cheap, and always made.
    **keywords
        Those of `solve`. `rtol` defaults to 0, which refines to a backward error at roundoff.
        `H` and `checkpoint` belong to one matrix, so a batch of several takes neither.

    Returns
    -------
    x : ndarray, RowBlock or DistributedMatrix
        Real if the matrix and b are, and of single precision if both are.

    Examples
    --------
    >>> import adaptive_hss as hss
    >>> hss.solve_toeplitz(([0, 1, 2], [0, 3, 4]), [7, 4, 3]).round(12)
    array([1., 1., 1.])
    """
    keywords.setdefault("rtol", 0.0)
    comm, H = keywords.get("comm"), keywords.get("H")
    team = inner(H).home if comm is None and isinstance(H, HSSMatrix) else Team.of(comm)
    distributed = isinstance(b, RowBlock) or is_block_cyclic(b)
    with team.agreement():
        column, row = _column_and_row(c_or_cr)
        b = b if distributed else arguments.finite("b", arguments.numeric_array("b", b, None))
        dtype = np.result_type(
            arguments.working_dtype("b", column.dtype, (b.local_array if distributed else b).dtype),
            arguments.scalar("shift", keywords.get("shift", 0)),
        )
    for name, shape in (
        ("c_or_cr", column.shape),
        ("b", b.global_shape if distributed else b.shape),
    ):
        if len(seen := team.distinct(tuple(shape))) > 1:
            raise ValueError(f"{name} differs between ranks, in shape: {sorted(seen)}")
    if not distributed:
        return _rounded(
            _solve_batch(column, row, b, np.result_type(dtype, float), team, keywords), dtype
        )
    if column.ndim > 1:
        raise ValueError("a distributed b takes one matrix, not a batch; solve with each in turn")
    return _distributed_as(_solve_one(column, row, b, keywords), dtype)


def _column_and_row(c_or_cr: Any) -> tuple[Array, Array]:
    """Both in one shape and one type."""
    if isinstance(c_or_cr, tuple) and len(c_or_cr) != 2:
        raise ValueError("c_or_cr must be an array, or a tuple of a column and a row")
    given = c_or_cr if isinstance(c_or_cr, tuple) else (c_or_cr,)
    column, *rest = (
        np.atleast_1d(arguments.numeric_array(name, value, None))
        for name, value in zip(("column", "row"), given, strict=False)
    )
    row = rest[0] if rest else column.conj()
    if row.shape[-1] != column.shape[-1]:
        raise ValueError(
            f"the matrix must be square, but column has {column.shape[-1]} entries "
            f"and row has {row.shape[-1]}"
        )
    arguments.finite("column", column)
    arguments.finite("row", row[..., 1:])
    shape = (*_batch_shape(column=column.shape[:-1], row=row.shape[:-1]), column.shape[-1])
    dtype = arguments.working_dtype("column", column.dtype, row.dtype)
    column, row = (np.broadcast_to(v.astype(dtype, copy=False), shape) for v in (column, row))
    return column, row


def _batch_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listing = " and ".join(f"{shape} of {name}" for name, shape in shapes.items())
        raise ValueError(f"the batch shapes {listing} do not broadcast") from None


def _solve_batch(
    column: Array, row: Array, b: Array, dtype: DType, team: Team, keywords: dict[str, Any]
) -> Array:
    if b.ndim == 0:
        raise ValueError("b must have shape (n,) or (..., n, k), but is one number")
    n, core = column.shape[-1], b.shape[-2:]
    if core[0] != n:
        hint = "; a batch of vectors has shape (..., n, 1)" if core[-1] == n else ""
        raise ValueError(f"b has {core[0]} rows, but the matrix has {n}{hint}")
    batch = _batch_shape(c_or_cr=column.shape[:-1], b=b.shape[:-2])
    if 0 in batch + core:
        return np.empty(batch + core, dtype)
    if not batch:
        return _solve_one(column, row, b, keywords).astype(dtype, copy=False)

    columns, rows = column.reshape(-1, n), row.reshape(-1, n)
    # Matrices that are equal on one rank can differ by roundoff on another.
    firsts = team.broadcast(_first_equals(columns, rows))
    for name in ("H", "checkpoint"):
        if firsts.any() and keywords.get(name) is not None:
            raise ValueError(
                f"{name} belongs to one matrix, but the batch has {len(set(firsts))} different "
                f"ones; solve with each in turn, and give each its own {name}"
            )
    matrix_of = np.broadcast_to(firsts.reshape(column.shape[:-1]), batch).ravel()
    order = np.argsort(matrix_of, kind="stable")
    x, b = np.empty(batch + core, dtype), np.broadcast_to(b, batch + core)
    for members in np.split(order, np.flatnonzero(np.diff(matrix_of[order])) + 1):
        first, places = matrix_of[members[0]], np.unravel_index(members, batch)
        sides = np.moveaxis(b[places], 0, -1)
        solved = _solve_one(columns[first], rows[first], sides.reshape(n, -1), keywords)
        x[places] = np.moveaxis(solved.reshape(sides.shape), -1, 0)
    return x


def _first_equals(columns: Array, rows: Array) -> Indices:
    """For each matrix, the position of the first that equals it."""
    seen: dict[bytes, int] = {}
    diagonals = np.hstack([columns, rows[:, 1:]]) + 0.0  # the sum turns -0.0 into 0.0
    return np.array([seen.setdefault(d.tobytes(), i) for i, d in enumerate(diagonals)])


def _solve_one(column: Array, row: Array, b: Any, keywords: dict[str, Any]) -> Any:
    """In double: at single roundoff, common autocorrelations leave x no digit."""
    dtype = np.result_type(column, np.float64)
    T = Toeplitz(column.astype(dtype, copy=False), row.astype(dtype, copy=False), copy=False)
    try:
        return solve(T, b, **keywords).x
    except ForeignCheckpoint:
        if dtype == column.dtype:
            raise
    # A checkpoint may hold work in single precision. Its H is then the first preconditioner.
    of_solver = {k: v for k, v in keywords.items() if k not in ("rtol", "max_iterations")}
    H = Solver(Toeplitz(column, row), _solves=0, **of_solver).H
    return solve(T, b, H=H, **{k: v for k, v in keywords.items() if k not in ("H", "checkpoint")}).x


def _rounded(x: Array, dtype: DType) -> Array:
    largest, limits = float(abs(x).max(initial=0)), np.finfo(dtype)
    if largest > float(limits.max) or (x.dtype != dtype and 0 < largest < float(limits.tiny)):
        warn(f"x is of size {largest:.0e}, outside the range of {dtype}", LinAlgWarning)
    with np.errstate(over="ignore"):
        return x.astype(dtype, copy=False)


def _distributed_as(x: RowBlock | DistributedMatrix, dtype: DType) -> RowBlock | DistributedMatrix:
    if x.dtype == dtype:
        return x
    if isinstance(x, RowBlock):
        return RowBlock(x.local_array.astype(dtype), inner(x).team.comm)
    rounded = DistributedMatrix(x.global_shape, dtype, x.block_shape, x.context)
    rounded.local_array[...] = x.local_array
    return rounded
