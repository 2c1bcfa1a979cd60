"""`--dry-run`: what a job would do, and whether it would fit."""

import numpy as np
import scipy.sparse

from .._solve.plan import plan
from .config import matrices
from .job import Job
from .report import format_bytes
from .system import System


def show_plan(job: Job, system: System, ranks: int) -> None:
    config, display = job.config, job.display
    lines = plan(
        system.A,
        ranks=ranks,
        is_array=system.left_in_file or isinstance(system.A, np.ndarray),
        rtol=config.compression.rtol,
        **job.solver_keywords(system),
    )
    what = f"{config.matrix.type}, n = {system.n:,}, {system.dtype}"
    display.line(f"Plan for {what}, on {ranks} rank(s)", "bold")
    for line in lines:
        display.line(f"  {line}")
    if entries := _stored_entries(job, system, ranks):
        display.line(f"  A itself: {format_bytes(entries * system.dtype.itemsize)} on each rank")


def _stored_entries(job: Job, system: System, ranks: int) -> float:
    """How much of A a rank holds, for the types where that is more than a few vectors."""
    match spec := job.config.matrix:
        case matrices.Dense() if not scipy.sparse.issparse(system.A):
            return system.n**2 / ranks
        case matrices.LowRankUpdate():
            return 2 * spec.n * spec.rank / ranks
        case matrices.Schur():
            return system.n**2
    return 0
