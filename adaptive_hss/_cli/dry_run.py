"""`--dry-run`: what a job would do, and how much memory it would take."""

import numpy as np
import scipy.sparse

from .._parallel.memory import resident_bytes
from .._solve.plan import plan
from . import generated
from .config import matrices
from .job import Job
from .report import format_bytes
from .system import System

LIBRARY_BYTES = 20e6  # the buffers of BLAS, and the code that a run loads
MPI_BYTES = 25e6


def show_plan(job: Job, system: System, ranks: int, start_up: float) -> None:
    """`start_up` is the memory that this process had before it built the system."""
    config, display = job.config, job.display
    stored, building = _input_bytes(job, system, ranks, start_up)
    keywords = job.solver_keywords(system)
    if np.ndim(system.shift):  # A may be a smaller model
        keywords["shift"] = system.shift[: system.A.shape[0]]
    foreseen = plan(
        system.A,
        n=system.n,
        ranks=ranks,
        columns=system.columns,
        solve_rtol=config.solve.rtol,
        is_array=system.left_in_file or isinstance(system.A, np.ndarray),
        rtol=config.compression.rtol,
        **keywords,
    )
    base = start_up + LIBRARY_BYTES + MPI_BYTES * (ranks > 1 and job.comm is None)
    peak = "at least " * foreseen.is_a_bound + format_bytes(
        base + max(building, stored + foreseen.peak_bytes)
    )
    what = f"{config.matrix.type}, n = {system.n:,}, {system.dtype}"
    display.line(f"Plan for {what}, on {ranks} rank(s)", "bold")
    for line in (
        *foreseen.lines,
        f"A itself: {format_bytes(stored)} on each rank",
        f"estimate: peak memory {peak} on the largest rank, in all",
    ):
        display.line(f"  {line}")


def _input_bytes(job: Job, system: System, ranks: int, start_up: float) -> tuple[float, float]:
    """What a rank holds of A, and the most while it builds or reads it."""
    if isinstance(spec := job.config.matrix, generated.Generated):
        return generated.stored_bytes(spec, ranks), generated.building_bytes(spec, ranks)
    built = max(resident_bytes() - start_up, 0)
    if isinstance(spec, matrices.Dense) and not scipy.sparse.issparse(system.A):
        part = system.n**2 * system.dtype.itemsize / ranks
        return part, built + part * (ranks > 1)
    return built, built
