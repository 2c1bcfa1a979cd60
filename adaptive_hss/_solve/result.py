"""The outcome of a solve, and the warnings and errors that keep a poor one from being silent."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import LinAlgWarning

from .._matrix.matrix import HSSMatrix
from .._warnings import AccuracyWarning, warn
from .polish import Outcome
from .preconditioner import Preconditioner
from .refinement import FEWEST_DIGITS, Refinement


class _MadeWhenAsked:
    """A field that may be given as a function which makes it."""

    def __set__(self, result: Any, H: HSSMatrix | partial[HSSMatrix]) -> None:
        vars(result)["H"] = H

    def __get__(self, result: Any, kind: type) -> HSSMatrix:
        if result is None:
            raise AttributeError("H has no default")
        if isinstance(H := vars(result)["H"], partial):
            vars(result)["H"] = H = H()
        return H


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
    error_estimate : float
        An estimate of ``|x - x_true| / |x|``. Above 1e-3 it comes with a warning.
    history : tuple of (int, float)
        The iterations at which the residual was measured, and its values. If A was equilibrated,
        all but the last are those of the scaled system.
    """

    x: Any
    residual: float
    backward_error: float
    iterations: int
    converged: bool
    condition: float
    H: _MadeWhenAsked = _MadeWhenAsked()
    error_estimate: float = math.nan
    history: tuple[tuple[int, float], ...] = ()


def judge(state: Refinement, M: Preconditioner, H: HSSMatrix, x: Any, outcome: Outcome) -> Result:
    rtol, error, figures = state.rtol, outcome.error, outcome.figures
    converged = state.converged and bool(figures.converged.all())
    residual = float(figures.residuals.max(initial=0))
    backward_error = float(figures.backward_errors.max(initial=0))
    condition = f"condition number {M.condition:.1e} or more"
    condition += "" if state.system.scaling is None else " after equilibration"
    if M.finds_singular(state.roundoff):
        message = f"the matrix is singular to working precision (ill-conditioned: {condition})"
        if state.worst_residual > max(rtol, 1e-2) and (converged or M.resolves_all):
            raise np.linalg.LinAlgError(f"{message}; the residual stays at {residual:.1e}")
        warn(f"{message}; x may have no correct digit", LinAlgWarning)
        error = max(error, 1.0)
    elif converged and error > FEWEST_DIGITS:
        cause = f"the matrix is ill-conditioned ({condition})"
        if M.condition * state.roundoff < FEWEST_DIGITS / 100 and state.system.scaling is not None:
            cause = "in these units, some large entries of x have almost no effect on b"
        if M.H.stats.noise > 1000 * state.roundoff:
            cause = (
                f"the products with A are accurate to about {M.H.stats.noise:.0e}, at {condition}"
            )
        warn(
            f"x is not determined: its relative error is about {error:.0e}; {cause}", LinAlgWarning
        )
    if not converged:
        largest = float(state.b_norms.max()) / float(M.norm) * float(M.condition)
        overflows = largest > float(np.finfo(state.x.dtype).max)
        hint = f". The norm of b or x may lie outside the range of {state.x.dtype}: scale b"
        warn(
            f"the residual is {max(residual, state.worst_residual):.2e}, above rtol={rtol:.1e}, "
            f"after {state.iterations} iterations; the backward error is {backward_error:.1e}, "
            f"with {condition}, and the error of H is {M.H.error:.1e}{hint * overflows}",
            AccuracyWarning,
        )
    steps, history = state.iterations, tuple((state.history | {state.iterations: residual}).items())
    return Result(
        x, residual, backward_error, steps, converged, M.unscaled_condition, H, error, history
    )
