"""A 2-D grid of ranks and its BLACS context."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._face import face, forwarded
from .._types import Communicator
from .layout import Cyclic, Layout, numroc
from .scalapack import library
from .team import Team

Shape = tuple[int, int]
Ranks = range | tuple[int, ...]  # row by row


@functools.cache
def squarest_grid(count: int) -> Shape:
    rows = max(p for p in range(1, math.isqrt(count) + 1) if count % p == 0)
    return rows, count // rows


def cyclic_layout(ranks: Ranks, grid: Shape, shape: Shape, block: Shape) -> Layout:
    return Layout(Cyclic(shape[0], block[0], grid[0]), Cyclic(shape[1], block[1], grid[1]), ranks)


class Grid:
    """Construction is collective."""

    def __init__(self, team: Team, shape: Shape, ranks: Ranks | None = None) -> None:
        self.team, self.shape, self.ranks = team, shape, ranks or range(team.size)
        self.position = divmod(self.ranks.index(team.rank), shape[1])
        self.blacs_context = _blacs_context(team, shape, tuple(self.ranks))

    def local_shape(self, shape: Shape, block: Shape) -> Shape:
        """Of this rank's part of a block-cyclic matrix."""
        rows, columns = map(numroc, shape, block, self.position, self.shape)
        return rows, columns


class ProcessGrid:
    """The ranks of a communicator, laid out row by row on a 2-D grid.

    Grids of the same ranks and shape share one BLACS context, which lives as long as the
    process. There is nothing to free.

    Parameters
    ----------
    comm : mpi4py communicator
        Construction is collective.
    grid_shape : (int, int), optional
        The default is the grid nearest to a square.

    Attributes
    ----------
    grid_shape, grid_position : (int, int)
    mpi_comm : mpi4py communicator

    Examples
    --------
    >>> from mpi4py import MPI
    >>> import adaptive_hss as hss
    >>> grid = hss.ProcessGrid(MPI.COMM_WORLD, (1, MPI.COMM_WORLD.size))
    >>> grid.grid_position == (0, MPI.COMM_WORLD.rank)
    True
    """

    def __init__(self, comm: Communicator, grid_shape: tuple[int, int] | None = None) -> None:
        if comm is None:
            raise TypeError("comm must be an mpi4py communicator, not None")
        team = Team.of(comm)
        shape = squarest_grid(team.size)
        if grid_shape is not None:
            given = [arguments.count("grid_shape", length) for length in grid_shape]
            if len(given) != 2 or math.prod(given) != team.size:
                raise ValueError(f"grid_shape {grid_shape} does not hold {team.size} ranks")
            shape = given[0], given[1]
        self._inner, self.mpi_comm = Grid(team, shape), comm

    grid_shape = forwarded("shape")
    grid_position = forwarded("position")
    blacs_context = forwarded("blacs_context")


def adopt_grid(context: Any) -> ProcessGrid:
    """A grid with the same positions as another package's, such as scalapy's."""
    if isinstance(context, ProcessGrid):
        return context
    team, ranks = Team.of(context.mpi_comm), np.full(tuple(context.grid_shape), -1)
    for rank, position in enumerate(team.allgather(tuple(context.grid_position))):
        ranks[position] = rank
    if ranks.size != team.size or ranks.min() < 0:
        raise ValueError("the context's grid must hold each rank of its mpi_comm once")
    grid = face(ProcessGrid, Grid(team, (len(ranks), len(ranks.T)), tuple(ranks.ravel().tolist())))
    grid.mpi_comm = context.mpi_comm
    return grid


@functools.cache
def _blacs_context(team: Team, shape: tuple[int, int], ranks: tuple[int, ...]) -> int:
    with team.agreement():
        library()
    blacs = library().holder("sys2blacs_handle_")
    context = np.array([blacs.call("sys2blacs_handle", team.comm.py2f())], np.int32)
    positions = np.asfortranarray(np.reshape(ranks, shape), np.int32)
    blacs.call("blacs_gridmap", context, positions, shape[0], *shape)
    return int(context[0])
