"""Take users' vectors in any layout, and give results back in the same one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._face import inner
from .._types import Array
from .matrix import DistributedMatrix, adopt, is_block_cyclic
from .row_block import RowBlock
from .rows import RowLayout, as_columns
from .team import Team


@dataclass(frozen=True)
class Vectors:
    local: Array  # this rank's rows, 2-D; it may be the user's own memory
    restore: Callable[[Array], Any]  # from such rows to the user's layout


def home_team(value: Any) -> Team | None:
    """The ranks that a distributed vector or matrix lies on."""
    if isinstance(value, RowBlock):
        return inner(value).team
    return Team.of(value.context.mpi_comm) if is_block_cyclic(value) else None


def accept(name: str, x: Any, rows: RowLayout) -> Vectors:
    team, home = rows.team, home_team(x)
    if home is not None and home is not team and max(home.size, team.size) > 1:
        raise ValueError(f"{name} is distributed over other ranks than the matrix; pass its comm")
    if home is None:
        with team.agreement():
            x = arguments.numeric_array(name, x, [1, 2])
        if not is_replicated(x, team):
            raise ValueError(f"{name} differs between ranks; wrap local rows in hss.RowBlock")
    shape = x.shape if home is None else tuple(x.global_shape)
    if shape[0] != rows.n:
        raise ValueError(f"{name} has {shape[0]} rows, but the matrix has {rows.n}")
    if home is None:
        return Vectors(rows.take(as_columns(x)), lambda y: rows.gather(y).reshape(shape))
    return _from_row_block(x, rows) if isinstance(x, RowBlock) else _from_grid(adopt(name, x), rows)


def is_replicated(x: Array, team: Team) -> bool:
    """Whether all ranks have the same array, up to the roundoff of computing it on each.

    It is collective, and looks at a hundred entries.
    """
    if team.size == 1:
        return True
    if len(team.distinct((x.shape, x.dtype))) > 1:
        return False
    own = x.flat[:: x.size // 101 + 1].astype(complex)
    with np.errstate(all="ignore"):
        gap, size = (abs(v).max(initial=0) for v in (own - team.broadcast(own), own))
        gap, size = team.max(np.array([gap, size]))
    return not gap > 1e-4 * size


def _from_row_block(x: RowBlock, rows: RowLayout) -> Vectors:
    exchange = rows.exchange_from(inner(x))

    def restore(y: Array) -> RowBlock:
        return RowBlock(exchange.backward(y).reshape(x.local_array.shape), inner(x).team.comm)

    return Vectors(exchange.forward(as_columns(x.local_array)), restore)


def _from_grid(x: DistributedMatrix, rows: RowLayout) -> Vectors:
    blocks = RowLayout(rows.team, rows.offsets)
    to_blocks, exchange = inner(x).to(blocks.layout(x.global_shape[1])), rows.exchange_from(blocks)

    def restore(y: Array) -> DistributedMatrix:
        result = DistributedMatrix(x.global_shape, y.dtype, x.block_shape, x.context)
        inner(result).take(to_blocks.backward(exchange.backward(y), y.dtype))
        return result

    return Vectors(exchange.forward(to_blocks.forward(x.local_array, x.dtype)), restore)


def apply_promoted(operation: Callable[[Array], Array], dtype: Any, x: Array, name: str) -> Array:
    """Apply a linear map of type `dtype` to x, with NumPy's promotion.

    A real map sees the real and imaginary parts of x as separate columns.
    """
    if x.dtype == dtype and x.shape[1] and x.flags.f_contiguous and x.flags.aligned:
        return operation(x)
    result = arguments.working_dtype(name, dtype, x.dtype)
    if x.shape[1] == 0:
        return np.empty(x.shape, result)
    if result.kind == np.dtype(dtype).kind:
        return operation(np.require(x, result, ["F", "A"]))
    width = x.shape[1]
    parts = np.empty((len(x), 2 * width), arguments.real_dtype(result), order="F")
    parts[:, :width], parts[:, width:] = x.real, x.imag
    parts = operation(parts)
    y = np.empty(x.shape, result, order="F")
    y.real, y.imag = parts[:, :width], parts[:, width:]
    return y
