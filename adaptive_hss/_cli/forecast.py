"""The plan of a job, and its refusal if the plan does not fit in memory."""

import math
from dataclasses import replace

import numpy as np

from .._compression.options import as_tree
from .._operators.binding import bind, team_for
from .._parallel.blas import blas_threads
from .._parallel.memory import available_bytes, require_memory
from .._solve.choice import KRYLOV, choose
from .._solve.functions import Plan, planned
from .._solve.method import Forecast
from .._solve.posing import for_solve
from .._solve.problem import Extent, Workload
from .config import matrices
from .job import Job
from .report import format_bytes
from .system import System

OVERESTIMATE = 1.2  # the largest estimate over the true peak, in `benchmarks/memory.py plans`


def foresee(
    job: Job, system: System, ranks: int, columns: int, with_fallback: bool = False
) -> list[tuple[Plan, Forecast]]:
    """Collective: the first attempt, and perhaps what follows it if that is an iteration.

    `system.A` may be a smaller model of the job's matrix.
    """
    keywords, config = job.solver_keywords(system), job.config
    team = team_for(system.A, keywords.pop("comm"))
    with team.guard(), blas_threads(1):
        A = bind(system.A, team, keywords.pop("threads", None), keywords.pop("symmetry", None))
        is_array = system.left_in_file or isinstance(system.A, np.ndarray)
        extent = Extent(system.n, ranks, is_array, None, Workload(columns, config.solve.rtol))
        if A.n < system.n and np.ndim(system.shift):
            keywords["shift"] = system.shift[: A.n]
        if A.n < system.n and "tree" in keywords:
            extent = extent._replace(tree=as_tree(keywords.pop("tree"), system.n))
        if config.checkpoint:
            keywords["checkpoint"] = job.checkpoint
        keywords["compression_rtol"] = config.compression.rtol
        problem = for_solve(A, keywords.pop("_workload"), extent, **keywords)
        plans = [planned(problem)]
        if with_fallback and plans[0][0].method == KRYLOV.name and config.solve.method is None:
            failed = {choose(problem).method: "it may be too slow"}
            plans.append(planned(replace(problem, failed=failed)))
    return plans


def require_room(job: Job, system: System) -> None:
    """Collective: raise MemoryError on all ranks if the job cannot fit."""
    if job.config.check_memory and (lack := shortage(job, system)):
        raise MemoryError(
            f"the job does not fit: {lack}. Use more memory or more nodes, or a looser "
            "`compression.rtol`. To try all the same, set `check_memory: false`"
        )


def require_room_for_points(job: Job) -> None:
    """Collective. Even a plan draws all random points, and sorts a copy of them."""
    spec = job.config.matrix
    if isinstance(spec, matrices.Kernel) and (points := spec.random_points):
        needed = 8 * points.n * (2 * points.dim + 1)
        require_memory(job.team, needed, f"drawing {points.n:,} points", "Use fewer points")


def shortage(
    job: Job, system: System, unbuilt: float = 0, known: Forecast | None = None
) -> str | None:
    """Collective: what the job needs and what is free, in words, if it surely cannot fit.

    `unbuilt` is the bytes of A that a rank has yet to allocate. `known` is the plan for one
    column, if there is one already. Refinement takes fewer columns at a time if memory is short.
    """
    compression, team = job.config.compression, job.team
    if compression.load or compression.atol or compression.max_rank is not None:
        return None  # the plan does not know these ranks
    free = -team.max(-available_bytes(team))

    def fits(needed: float) -> bool:
        return unbuilt + needed / OVERESTIMATE <= free

    if known is None and fits(_generous_bytes(job, system)):
        return None
    foreseen = known or foresee(job, system, team.size, columns=1)[0][1]
    if fits(peak := team.max(foreseen.nbytes - foreseen.optional)):
        return None
    return (
        f"it needs {'at least' if foreseen.is_a_bound else 'about'} {format_bytes(unbuilt + peak)} "
        f"more{' on a rank' * (team.size > 1)}, but {format_bytes(free)} are free"
    )


def _generous_bytes(job: Job, system: System) -> float:
    """More than usual jobs of this type and size take. A job with that much room needs no plan."""
    match job.config.matrix:
        case matrices.Qchem() | matrices.SimpleToeplitz():
            entries_per_row = 64.0
        case matrices.Toeplitz():
            entries_per_row = 1024.0
        case _:
            entries_per_row = 48 * math.sqrt(system.n)
    return system.n * entries_per_row * system.dtype.itemsize / job.team.size
