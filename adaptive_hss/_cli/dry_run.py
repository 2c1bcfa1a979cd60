"""`--dry-run`: what a job would do, and how much memory it would take."""

import scipy.sparse

from .._parallel.memory import resident_bytes
from . import generated
from .config import matrices
from .forecast import foresee, shortage
from .job import Job
from .report import format_bytes
from .system import System

LIBRARY_BYTES = 20e6  # the buffers of BLAS, and the code that a run loads
MPI_BYTES = 25e6


def show_plan(job: Job, system: System, ranks: int, start_up: float) -> None:
    """`start_up` is the memory that this process had before it built the system."""
    config, display = job.config, job.display
    stored, building = _input_bytes(job, system, ranks, start_up)
    columns = max(system.columns, job.variances_at_a_time(system))
    plans = foresee(job, system, ranks, columns, with_fallback=True)
    base = start_up + LIBRARY_BYTES + MPI_BYTES * (ranks > 1 and job.comm is None)
    what = f"{config.matrix.type}, n = {system.n:,}, {system.dtype}"
    display.line(f"Plan for {what}, on {ranks} rank(s)", "bold")
    display.line(f"  A itself: {format_bytes(stored)} on each rank")
    for title, (plan, foreseen) in zip(("method", "if that is too slow"), plans, strict=False):
        peak = "at least " * foreseen.is_a_bound
        peak += format_bytes(base + max(building, stored + foreseen.nbytes))
        for line in (
            f"{title}: {plan.method}, since {plan.reason}",
            *foreseen.lines,
            f"estimate: peak memory {peak} on the largest rank, in all",
        ):
            display.line(f"  {line}")
    if ranks == job.team.size:  # otherwise the job is meant for other machines
        is_unbuilt = system.full_size not in (None, system.A.shape[0]) or (
            system.left_in_file and ranks > 1  # one rank may map the file
        )
        known = plans[0][1] if columns == 1 else None
        if lack := shortage(job, system, stored * is_unbuilt, known):
            display.line(f"  The job does not fit here: {lack}", "bold")


def _input_bytes(job: Job, system: System, ranks: int, start_up: float) -> tuple[float, float]:
    """What a rank holds of A, and the most while it builds or reads it."""
    if isinstance(spec := job.config.matrix, generated.Generated):
        return generated.stored_bytes(spec, ranks), generated.building_bytes(spec, ranks)
    built = max(resident_bytes() - start_up, 0)
    if isinstance(spec, matrices.Dense) and not scipy.sparse.issparse(system.A):
        part = system.n**2 * system.dtype.itemsize / ranks
        return part, built + part * (ranks > 1)
    return built, built
