"""What a solve multiplies by: the stored entries of A, a fast product, or A as given."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._operators.access import Access, Cost, Fast
from ..._operators.smooth.fast_product import KEPT_BYTES
from ..._operators.stored import stored, stored_access
from ..._operators.tiles import TileMultiplier
from ..inspection import local_conditioning
from ..problem import Problem
from ..system import System
from .dense import lack_of_memory

STORED_SHARE = 6  # A is stored if that takes at most this many times the entries of a fast product
TILE_BYTES = 1e9  # up to so many on a rank, A is kept even where it gets an H


def stores(problem: Problem) -> bool:
    """Collective: whether A is formed, rather than evaluated in each product."""
    A, fast = problem.system.exact, problem.system.fast
    if A.cost is not Cost.EVALUATED_PASS:
        return False
    has_tiles = isinstance(A.multiplier, TileMultiplier) and not problem.extent.is_array
    if problem.extent.processes > 1 and not has_tiles:
        return False
    if fast is not None and problem.n**2 > STORED_SHARE * fast.size:
        return False
    if stored_bytes(problem) > KEPT_BYTES and fine_product(problem):
        return False  # so much new memory takes longer to get than that product does to build
    return not lack_of_memory(problem, stored_bytes(problem))


def fine_product(problem: Problem) -> Fast | None:
    """The fast product that an ill-conditioned A needs, as its x is far larger than b."""
    fast, workload = problem.system.fast, problem.workload
    if fast is None or workload is None:
        return fast
    if "fine product" not in problem.memo:
        wanted = 0.1 * workload.rtol * (local_conditioning(problem) or 1)
        problem.memo["fine product"] = fast.at_most(max(wanted, 100 * problem.options.roundoff))
    return problem.memo["fine product"]


def stored_bytes(problem: Problem) -> float:
    """On each rank."""
    A = problem.system.exact
    return problem.n**2 * A.dtype.itemsize / problem.extent.processes / (1 + _is_mirrored(A))


def _is_mirrored(A: Access) -> bool:
    """Only a built-in kernel is. A user's symmetry may be false, and residuals would hide that."""
    tiles = A.multiplier
    return A.is_built_in_kernel and isinstance(tiles, TileMultiplier) and tiles.is_mirrored


def in_memory(problem: Problem, system: System) -> System:
    """As tiles, which ranks divide and a symmetry halves, or else as an array that LU can reuse."""
    A, is_stored = system.exact, stores(problem)
    if is_stored and (A.team.size > 1 or _is_mirrored(A)):
        assert isinstance(A.multiplier, TileMultiplier)
        tiles = A.multiplier if _is_mirrored(A) else replace(A.multiplier, mirror=None)
        A = replace(A, multiplier=tiles.keeping_tiles(), cost=Cost.COLUMN_MAJOR_PASS)
    elif is_stored or _copies_array(problem):
        A, system.memo["stored"] = stored_access(stored(A), A.dtype, A.workers, A.symmetry), True
    elif A.team.size == 1 and type(A.array) is np.ndarray and A.array.flags.forc and A.takes_passes:
        A = stored_access(A.array, A.dtype, A.workers, A.symmetry)
    else:
        return system
    return System(A, system.shift, None, None, system.memo)


def _copies_array(problem: Problem) -> bool:
    """A `Solver` that "dense" could serve has its own copy, which that method can take over."""
    is_open = problem.solves and problem.options.method is None and problem.A.team.size == 1
    if not is_open or problem.system.exact.array is None or problem.is_stored:
        return False
    return not lack_of_memory(problem, 2 * stored_bytes(problem))


def kept_tile_bytes(problem: Problem) -> float:
    """Collective: those of A, if a solve by an H keeps it for its further passes; or else 0.

    A built-in kernel is evaluated as fast as it is read. One who asks for an H gets no such copy.
    """
    A, options = problem.system.exact, problem.options
    is_chosen = problem.is_solve and options.named <= {"points", "progress"}
    is_evaluated = A.cost is Cost.EVALUATED_PASS and isinstance(A.multiplier, TileMultiplier)
    if not (is_chosen and is_evaluated) or problem.system.fast or A.is_built_in_kernel:
        return 0.0
    nbytes = 0.0 if problem.extent.is_array else stored_bytes(problem)
    return 0.0 if nbytes > TILE_BYTES or lack_of_memory(problem, nbytes) else nbytes


def with_kept_tiles(problem: Problem) -> System:
    system, A = problem.system, problem.system.exact
    if not kept_tile_bytes(problem):
        return system
    assert isinstance(A.multiplier, TileMultiplier)
    A = replace(A, multiplier=A.multiplier.keeping_tiles(), cost=Cost.COLUMN_MAJOR_PASS)
    return System(A, system.shift, system.scaling, None, system.memo)
