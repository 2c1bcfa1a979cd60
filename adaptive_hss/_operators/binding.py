"""From any accepted kind of matrix to an `Access`, on the ranks and threads that will use it."""

import dataclasses
import functools
from typing import Any

import numpy as np
import scipy.sparse

from .. import _arguments as arguments
from .._face import inner
from .._parallel.matrix import adopt, is_block_cyclic
from .._parallel.team import ALONE, Team
from .._parallel.threads import Workers
from .._parallel.vectors import home_team, is_replicated
from .._types import Array, Communicator
from . import base
from .access import Access, Cost
from .arrays import dense_access, sparse_access
from .block_cyclic import block_cyclic_access
from .linear_operator import home_of, is_linear_operator, linear_operator_access
from .tiles import TileMultiplier


def team_for(A: Any, comm: Communicator | None) -> Team:
    """The ranks of `comm` or, without it, those that A is distributed over."""
    if comm is not None:
        return Team.of(comm)
    if isinstance(A, Access):
        return A.team
    return home_of(A) if is_linear_operator(A) else home_team(A) or ALONE


def bind(A: Any, team: Team, threads: int | None, symmetry: Any = None) -> Access:
    """Collective. A matrix that is bound already stays as it is."""
    if isinstance(A, Access):
        return A
    count = team.default_threads() if threads is None else arguments.count("threads", threads)
    arguments.choice("symmetry", symmetry, arguments.SYMMETRIES)
    bound = _access(A, team, Workers(count), symmetry)
    rebind = functools.partial(bind, A, team, count, symmetry)
    return dataclasses.replace(bound, symmetry=symmetry or bound.symmetry, rebind=rebind)


def _access(A: Any, team: Team, workers: Workers, symmetry: Any) -> Access:
    if isinstance(A, base.InputOperator):
        bound = inner(A).bind(team, workers)
    elif is_linear_operator(A):
        bound = linear_operator_access(A, team, workers, symmetry)
    elif is_block_cyclic(A):
        bound = block_cyclic_access(inner(adopt("A", A)), team, workers)
    else:
        with team.agreement():
            bound = (sparse_access if scipy.sparse.issparse(A) else dense_access)(A, team, workers)
    if team.size == 1:
        return bound
    if len(kinds := team.distinct((bound.n, str(bound.dtype), scipy.sparse.issparse(A)))) > 1:
        raise ValueError(f"A differs in size or type between ranks: {sorted(kinds)}")
    if not all(is_replicated(part, team) for part in _replicated_parts(bound)):
        raise ValueError(
            "A differs between ranks; each needs all of it, or use a DistributedMatrix"
        )
    # The strides of a rank's own copy of an array must not decide which collectives run.
    if len(team.distinct(bound.cost)) > 1 and isinstance(bound.multiplier, TileMultiplier):
        tiles = dataclasses.replace(bound.multiplier, stored=False)
        return dataclasses.replace(bound, multiplier=tiles, cost=Cost.EVALUATED_PASS)
    return bound


def _replicated_parts(A: Access) -> list[Array]:
    """Entries from all over a matrix that every rank was given whole, and from its corner."""
    if A.structure is not None:
        T = A.structure.diagonals
        offsets = np.linspace(1 - T.n, T.n - 1, 100).astype(np.int64)
        return [T.at(offsets), T.between(-min(7, T.n - 1), min(8, T.n))]
    return [] if A.array is None else [A.array, A.array[:8, :8]]


def multiply(
    A: Any, x: Any, *, comm: Communicator | None = None, threads: int | None = None
) -> Any:
    """``A @ x`` for any matrix that `compress` accepts, with the work divided over `comm`.

    Parameters
    ----------
    A : array_like or operator
    x : array_like of shape (n,) or (n, k), RowBlock or DistributedMatrix
    comm : mpi4py communicator, optional
        Makes the call collective.
    threads : int, optional
        For each rank, as in `compress`.

    Returns
    -------
    like x
        The exact product, also of a kernel that has a fast one.

    Examples
    --------
    >>> import numpy as np, adaptive_hss as hss
    >>> hss.multiply(hss.Toeplitz([4.0, 2.0, 1.0]), np.ones(3)).round(6)
    array([7., 8., 7.])
    """
    team = team_for(A, comm)
    with team.guard():
        bound = bind(A, team, threads)
        return base.apply_to(x, bound.rows, bound.times, bound.dtype)
