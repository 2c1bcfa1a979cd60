"""What products by FFT do to x, and how exact residuals undo it.

The symbol of the circulant is rounded once, so every product is with the same A + E, and refinement
converges to the solution for that matrix. Unlike the roundoff of a dense product, E x has the
frequencies of x. If those are the ones that A damps, x loses up to sqrt(n) times more than by LU.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import norm

from .._operators.scaling import diagonals
from .._types import Array
from .forward_error import ForwardError, figures
from .preconditioner import Preconditioner
from .refinement import Refinement, error_goal, ratios
from .system import System

LAGS = (1, 2)  # no wave is orthogonal to both of these shifts of itself
MARGIN = 2  # since E is random, and larger than its mean near a peak of the symbol
EXACT_ROWS, EXACT_STEPS = 20_000, 10  # the most for residuals in extra precision
LOST_DIGITS = 500  # the error in x, in units of roundoff, that is worth them


def after_symbol_error(state: Refinement, M: Preconditioner, forward: ForwardError) -> ForwardError:
    """Collective: refine the effect of E away where that pays, and else add it to the estimate."""
    if not (size := symbol_roundoff(state)) or not M.norm:
        return forward
    if (bias := size * M.condition / M.norm) > 3 * forward.error:  # else this bound will do
        bias = effect_of_symbol(state, size, M.solve)
    error = forward.error + bias
    is_wanted = state.rtol == 0 or bias > max(error_goal(state.rtol), 10 * forward.floor)
    is_possible = M.trusted and offers_exact_residuals(state.system)
    if not (is_wanted and is_possible and error > LOST_DIGITS * state.roundoff):
        return replace(forward, error=error)
    left = _refine_in_extra_precision(state, M, error)
    return replace(forward, error=forward.floor + left, figures=figures(state, M))


def symbol_roundoff(state: Refinement) -> float:
    """The size of E at a frequency. It is 0 for a matrix without FFTs."""
    system = state.system
    A = system.A.interior or system.A
    if A.transformable is not None:
        row = A.transformable.norm / math.sqrt(A.n)
    elif A.stencil is not None:
        row = float(norm(A.stencil.values.ravel()))
    else:
        return 0.0
    return MARGIN * state.roundoff * row


def effect_of_symbol(state: Refinement, size: float, solve: Callable[[Array], Array]) -> float:
    """Collective: |A^-1 E x| / |x| for an E of that size, in the column that A^-1 stretched most.

    Shifts of x stand for E x, as they too keep its frequencies. Each rank shifts its own rows.
    """
    system, rows = state.system, state.system.rows
    worst = ratios(rows.norms(state.x), state.b_norms).argmax(0, keepdims=True)
    # A scaling that keeps the structure is part of the symbol; any other surrounds the FFTs.
    r, c = diagonals(None if system.A.transformable else system.scaling, rows)
    x = c @ state.x[:, worst]
    x[rows.index >= (system.A.interior or system.A).n] = 0
    Ex = np.array([np.roll(x[:, 0], lag) for lag in LAGS]).T
    Ex *= size
    moves = rows.norms(system.c @ solve(r @ Ex))
    x_norms = rows.norms(system.c @ state.x[:, worst]).repeat(len(LAGS))
    return float(ratios(moves, x_norms).max())


def offers_exact_residuals(system: System) -> bool:
    return system.is_toeplitz and system.rows.team.size == 1 and system.A.n <= EXACT_ROWS


def _refine_in_extra_precision(state: Refinement, M: Preconditioner, error: float) -> float:
    """Returns the relative error that is left in x, which had about `error`.

    Levinson's recursion keeps the digits of x where the entries are graded, or are small integers.
    With exact residuals, refinement recovers them for any matrix.
    """
    system, previous = state.system, math.inf
    assert system.A.structure is not None
    x_norms, shift = system.rows.norms(system.c @ state.x), np.asarray(system.shift).item()
    for _ in range(EXACT_STEPS):
        r = system.A.structure.exact_residual(state.x, state.b, shift)
        correction = M.solve(np.asfortranarray(r, state.x.dtype))
        size = float(ratios(system.rows.norms(system.c @ correction), x_norms).max())
        if not size < previous / 2:
            left = size  # the correction is not applied
            break
        state.x, previous = state.x + correction, size
        left = size * max(M.contraction, error)
        if left < LOST_DIGITS / 10 * state.roundoff:
            break
    state.move_to(system)  # for the residual of the new x
    return left if math.isfinite(left) else error
