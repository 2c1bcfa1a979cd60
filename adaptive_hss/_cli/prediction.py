"""A kernel's fit at new points: its mean, and perhaps its variance."""

from typing import Any

import numpy as np

import adaptive_hss as hss

from .._parallel.rows import as_columns
from .._warnings import warn
from ..problems import polynomial_tail
from .config.matrices import Kernel
from .job import Job
from .system import System

_NEGLIGIBLE = 1e-6  # of the prior variance


def predict(job: Job, system: System, solver: Any, x: np.ndarray) -> np.ndarray:
    """Collective. A column for each right-hand side, and then one of variances if it is wanted."""
    spec, new, K = job.config.matrix, system.new_points, system.kernel
    assert isinstance(spec, Kernel) and new is not None and system.points is not None
    tail = np.empty((len(new), 0))
    if spec.polynomial_degree is not None:
        tail = polynomial_tail(system.points, spec.polynomial_degree, at=new)
    cross, n = K.cross(new, comm=job.comm, threads=job.config.compression.threads), K.shape[0]
    weights = job.rows(system).gather(as_columns(x))
    mean = cross @ weights[:n] + tail @ weights[n:]
    if not (width := job.variances_at_a_time(system)):
        return mean

    prior = K.prior_variance(new)
    variance = prior.copy()
    for start in range(0, len(new), width):
        part = slice(start, start + width)
        rows = np.hstack([cross.entries(part, slice(None)), tail[part]])
        solved = solver.solve(rows.conj().T, **job.config.solve.given("method")).x
        variance[part] -= np.einsum("ij,ji->i", rows, solved)
    if (variance.real < -_NEGLIGIBLE * abs(prior))[prior != 0].any():
        warn(
            f"variances down to {variance.real.min():.2g} are written as 0; the kernel is not "
            "positive definite, or the solve needs a smaller `rtol`",
            hss.AccuracyWarning,
        )
    return np.column_stack([mean, variance.real.clip(min=0)])
