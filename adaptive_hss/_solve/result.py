"""The outcome of a solve, and the warnings and errors that keep a poor one from being silent."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.linalg import LinAlgWarning

from .. import _arguments as arguments
from .._matrix.matrix import HSSMatrix
from .._operators.border import BorderScaling
from .._warnings import AccuracyWarning, warn
from .attempts import Attempt, Attempts
from .forward_error import ForwardError
from .method import OnFirstUse
from .refinement import FEWEST_DIGITS, Refinement


class _LazyField:
    """A field that may be given as `OnFirstUse`."""

    def __set__(self, result: Any, H: HSSMatrix | OnFirstUse[HSSMatrix]) -> None:
        vars(result)["H"] = H

    def __get__(self, result: Any, kind: type) -> HSSMatrix:
        if result is None:
            raise AttributeError("H has no default")
        return H() if isinstance(H := vars(result)["H"], OnFirstUse) else H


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
        Steps of refinement; each is one solve with the factors and one product with A.
    converged : bool
        Whether the residual reached `rtol`, or the backward error reached roundoff.
    condition : float
        An estimate of the 2-norm condition number, from below.
    H : HSSMatrix
        The last preconditioner's matrix. If the method needed none, it is made on first use,
        from A as it is then.
    error_estimate : float
        An estimate of ``|x - x_true| / |x|``. Above 1e-3 it comes with a warning.
    history : tuple of (int, float)
        The iterations at which the residual was measured, and its values. If A was equilibrated,
        all but the last are those of the scaled system.
    attempts : tuple
        What was tried, in order. Each has `method`, the `reason` for it, the `rtol` and `dtype` of
        its factors, `seconds`, and an `outcome`, which is "solved" or says what went wrong.
    verified : bool
        True if `residual` comes from A itself. False if it is an estimate, since it comes from
        the fast product of a large smooth kernel.

    Examples
    --------
    >>> import numpy as np
    >>> import adaptive_hss as hss
    >>> result = hss.solve(np.array([[2.0, 1.0], [0.0, 4.0]]), [1, 1])
    >>> result.x, result.converged, result.verified
    (array([0.375, 0.25 ]), True, True)
    >>> [(attempt.method, attempt.outcome) for attempt in result.attempts]
    [('dense', 'solved')]
    """

    x: Any
    residual: float
    backward_error: float
    iterations: int
    converged: bool
    condition: float
    H: _LazyField = _LazyField()
    error_estimate: float = math.nan
    history: tuple[tuple[int, float], ...] = ()
    attempts: tuple[Attempt, ...] = ()
    verified: bool = True

    def __repr__(self) -> str:
        """Without H, which may have yet to be made, by all ranks together."""
        shown = (field.name for field in fields(self) if field.name != "H")
        return f"Result({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"


def judge(
    state: Refinement, forward: ForwardError, attempts: Attempts, H: OnFirstUse[HSSMatrix], x: Any
) -> Result:
    M, rtol, error, figures = attempts.preconditioner, state.rtol, forward.error, forward.figures
    assert M is not None
    converged = state.converged and bool(figures.converged.all())
    residual = float(figures.residuals.max(initial=0))
    backward_error = float(figures.backward_errors.max(initial=0))
    condition = f"condition number {M.condition:.1e} or more"
    condition += "" if state.system.scaling is None else " after equilibration"
    if M.finds_singular(state.roundoff):
        message = f"the matrix is singular to working precision (ill-conditioned: {condition})"
        is_narrow = arguments.roundoff(state.system.A.dtype) > state.roundoff
        hint = ". The factors have the single precision of A: convert A to double" * is_narrow
        if state.worst_residual > max(rtol, 1e-2) and (converged or M.resolves_all):
            raise np.linalg.LinAlgError(f"{message}; the residual stays at {residual:.1e}{hint}")
        warn(f"{message}; x may have no correct digit{hint}", LinAlgWarning)
        error = max(error, 1.0)
    elif converged and error > FEWEST_DIGITS:
        cause = f"the matrix is ill-conditioned ({condition})"
        if M.condition * state.roundoff < FEWEST_DIGITS / 100 and state.system.scaling is not None:
            cause = "in these units, some large entries of x have almost no effect on b"
            if isinstance(state.system.scaling, BorderScaling):
                cause += ", as where constraints are nearly dependent"
        if M.factored.noise > 1000 * state.roundoff:
            cause = (
                f"the products with A are accurate to about {M.factored.noise:.0e}, at {condition}"
            )
        warn(
            f"x is not determined: its relative error is about {error:.0e}; {cause}", LinAlgWarning
        )
    if not converged:
        largest = float(state.b_norms.max()) / float(M.norm) * float(M.condition)
        overflows = largest > float(np.finfo(state.x.dtype).max)
        of_H = f", and the error of H is {M.factored.error:.1e}" if M.factored.error else ""
        hint = f". The norm of b or x may lie outside the range of {state.x.dtype}: scale b"
        warn(
            f"the residual is {max(residual, state.worst_residual):.2e}, above rtol={rtol:.1e}, "
            f"after {state.iterations} iterations; the backward error is {backward_error:.1e}, "
            f"with {condition}{of_H}{hint * overflows}",
            AccuracyWarning,
        )
    steps, history = state.iterations, tuple((state.history | {state.iterations: residual}).items())
    record = attempts.record("solved" if converged else "the residual was not reached")
    sizes = residual, backward_error, steps, converged, M.unscaled_condition
    return Result(x, *sizes, H, error, history, record, state.is_verified)
