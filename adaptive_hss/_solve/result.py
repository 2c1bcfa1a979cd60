"""The outcome of a solve, and the warnings and errors that keep a poor one from being silent."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import LinAlgWarning

from .._hss.matrix import HSSMatrix
from .._warnings import AccuracyWarning, warn
from .ladder import TRUSTED_CONTRACTION, Ladder
from .refinement import Refinement


@dataclass(frozen=True)
class Result:
    """A solution, and how good it is. With several right-hand sides, figures are the worst.

    Attributes
    ----------
    x : ndarray, RowBlock or DistributedMatrix
        In the layout of b.
    residual : float
        ``|b - A x| / |b|`` in the 2-norm.
    backward_error : float
        ``|b - A x| / (|A| |x| + |b|)``, with an estimate of ``|A|_2`` from below.
    iterations : int
        GMRES steps; each is one ULV solve and one product with A.
    converged : bool
        Whether the residual reached `rtol`, or the backward error reached roundoff.
    condition : float
        An estimate of the 2-norm condition number, from below.
    H : HSSMatrix
        The last preconditioner's matrix.
    """

    x: Any
    residual: float
    backward_error: float
    iterations: int
    converged: bool
    condition: float
    H: HSSMatrix


def judge(state: Refinement, ladder: Ladder, x: Any, rtol: float, roundoff: float) -> Result:
    diagnosis, converged = ladder.diagnosis, state.converged
    residual, backward_error = state.worst_residual, state.worst_backward_error
    H = ladder.preconditioner.H
    resolves_all = H.error < 100 * ladder.tightest
    # H cannot show a condition beyond its own accuracy; there, a failed contraction tells.
    unresolved = diagnosis.contraction > TRUSTED_CONTRACTION and resolves_all
    if diagnosis.condition * roundoff > 0.5 or unresolved:
        message = (
            "the matrix is singular to working precision "
            f"(ill-conditioned: condition number {diagnosis.condition:.1e} or more)"
        )
        if residual > max(rtol, 1e-2) and (converged or resolves_all):
            raise np.linalg.LinAlgError(f"{message}; the residual stays at {residual:.1e}")
        warn(f"{message}; x may have no correct digit", LinAlgWarning)
    if not converged:
        warn(
            f"the residual is {residual:.2e}, above rtol={rtol:.1e}, after {state.iterations} "
            f"iterations; the backward error is {backward_error:.1e}, the condition number "
            f"at least {diagnosis.condition:.1e}, and the error of H {H.error:.1e}",
            AccuracyWarning,
        )
    return Result(x, residual, backward_error, state.iterations, converged, diagnosis.condition, H)
