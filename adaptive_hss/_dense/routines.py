"""The PBLAS and ScaLAPACK routines, in all four precisions.

A bad argument to PBLAS ends the process, so callers check shapes first and never pass an empty
matrix. Offsets are 0-based here.
"""

from typing import Any, NamedTuple

import numpy as np

from .._native.batch import count_flops
from .._parallel.grid_matrix import GridMatrix
from .._parallel.scalapack import library
from .._types import Array, Indices

_PREFIX = {"f": "ps", "d": "pd", "F": "pc", "D": "pz"}


class Operand(NamedTuple):
    matrix: GridMatrix
    i: int = 0
    j: int = 0


def call(routine: str, *arguments: Any) -> None:
    """The one place through which every distributed operation passes."""
    expanded: list[Any] = []
    for argument in arguments:
        if isinstance(argument, Operand):
            matrix, i, j = argument
            expanded += [matrix.local, i + 1, j + 1, matrix.descriptor]
        else:
            expanded.append(argument)
    _reset_topologies()
    library().holder(routine + "_").call(routine, *expanded)


def _reset_topologies() -> None:
    """PBLAS keeps its broadcast topologies for the process, not for the grid.

    ScaLAPACK 2.2.1's p?orgqr leaves a ring set. Ranks that called it on a child's grid would then
    disagree with the others in the parent's p?gemm, and wait for ever.
    """
    for scope in (b"R", b"C"):
        library().holder("pb_topset_").call("pb_topset", 0, b"B", scope, b" ")


def gemm(
    ops: tuple[bytes, bytes],
    shape: tuple[int, int, int],
    alpha: float,
    a: Operand,
    b: Operand,
    beta: float,
    c: Operand,
) -> None:
    call(_name("gemm", c.matrix), *ops, *shape, _number(alpha, c), a, b, _number(beta, c), c)
    _count(c.matrix, 2.0 * shape[0] * shape[1] * shape[2])


def copy(op: bytes, shape: tuple[int, int], source: Operand, target: Operand) -> None:
    one, zero = _number(1, target), _number(0, target)
    call(_name("geadd", target.matrix), op, *shape, one, source, zero, target)


def copy_upper(op: bytes, size: int, source: Operand, target: Operand) -> None:
    one, zero = _number(1, target), _number(0, target)
    call(_name("tradd", target.matrix), b"U", op, size, size, one, source, zero, target)


def triangular(
    routine: str, flags: tuple[bytes, ...], shape: tuple[int, int], t: Operand, b: Operand
) -> None:
    """trsm or trmm."""
    call(_name(routine, b.matrix), *flags, *shape, _number(1, b), t, b)
    _count(b.matrix, float(shape[0]) * shape[1] * shape[flags[0] == b"R"])


def getrf(a: GridMatrix) -> Indices:
    """LU in place; returns the row order. A zero pivot is the caller's to find."""
    (m, n), rows = a.shape, a.held(0)
    swaps, info = np.zeros(len(rows) + a.block[0], np.int32), np.zeros(1, np.int32)
    call(_name("getrf", a), m, n, Operand(a), swaps, info)
    _check("getrf", min(int(info[0]), 0))
    _count(a, _qr_flops(a) / 2)
    order = np.arange(m)
    for i, j in enumerate(_whole_vector(a, 0, swaps)[: min(m, n)] - 1):
        order[i], order[j] = order[j], order[i]
    return order


def potrf(a: GridMatrix) -> bool:
    """Cholesky in the lower triangle; returns whether all pivots were positive."""
    n, info = a.shape[0], np.zeros(1, np.int32)
    call(_name("potrf", a), b"L", n, Operand(a), info)
    _check("potrf", min(int(info[0]), 0))
    _count(a, n**3 / 3)
    return not info[0]


def geqrf(a: GridMatrix) -> Array:
    tau = _per_column(a, a.dtype)
    _with_workspace("geqrf", a, (*a.shape, Operand(a), tau))
    return tau


def ungqr(a: GridMatrix, tau: Array) -> None:
    routine = "ungqr" if a.dtype.kind == "c" else "orgqr"
    _with_workspace(routine, a, (*a.shape, a.shape[1], Operand(a), tau))


def geqpf(a: GridMatrix) -> Indices:
    """QR with column pivoting, in place and to the end; returns the column order."""
    pivots, tau = _per_column(a, np.int32), _per_column(a, a.dtype)
    arguments = (*a.shape, Operand(a), pivots, tau)
    _with_workspace("geqpf", a, arguments, real_workspace=a.dtype.kind == "c")
    return _whole_vector(a, 1, pivots) - 1


def _with_workspace(
    routine: str, a: GridMatrix, arguments: tuple[Any, ...], real_workspace: bool = False
) -> None:
    dtypes = [a.dtype, np.finfo(a.dtype).dtype][: 1 + real_workspace]
    info, queries = np.zeros(1, np.int32), [np.zeros(1, dtype) for dtype in dtypes]
    call(_name(routine, a), *arguments, *(x for query in queries for x in (query, -1)), info)
    _check(routine, int(info[0]))
    # The size comes back as a float, which can round down in single precision.
    spaces = [np.zeros(int(float(query[0].real) * 1.001) + 64, query.dtype) for query in queries]
    call(_name(routine, a), *arguments, *(x for work in spaces for x in (work, len(work))), info)
    _check(routine, int(info[0]))
    _count(a, _qr_flops(a))


def _whole_vector(a: GridMatrix, axis: int, local: Array) -> Indices:
    """Assemble a vector that is dealt out like the rows (axis 0) or columns of `a`."""
    whole, held = np.zeros(a.shape[axis], np.int64), a.held(axis)
    if a.grid.position[1 - axis] == 0:
        whole[held] = local[: len(held)]
    return a.grid.team.sum(whole)


def _per_column(a: GridMatrix, dtype: Any) -> Array:
    return np.zeros(a.local.shape[1] + a.block[1], dtype)


def _check(routine: str, info: int) -> None:
    if info != 0:
        raise RuntimeError(f"ScaLAPACK's p?{routine} failed with INFO = {info}")


def _name(routine: str, a: GridMatrix) -> str:
    return _PREFIX[a.dtype.char] + routine


def _number(value: float, like: Operand) -> Array:
    return np.array([value], like.matrix.dtype)


def _qr_flops(a: GridMatrix) -> float:
    short, long = sorted(a.shape)
    return 2.0 * short * short * (long - short / 3)


def _count(a: GridMatrix, flops: float) -> None:
    count_flops(flops * (4 if a.dtype.kind == "c" else 1) / a.grid.team.size)
