"""Estimate the forward error in x, and refine further while that still falls.

A small residual says little of x if A is ill-conditioned, or if the entries of x differ widely
in size. The correction A^-1 r is the error itself, up to the roundoff in r. So, as in LAPACK's
xGERFSX, its size decides when to stop, and is then the estimate.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._types import Array, Indices, Reals
from .preconditioner import Preconditioner
from .refinement import ACCEPTED, AIM, FEWEST_DIGITS, Refinement, error_goal, ratios, take
from .structured_roundoff import effect_of_structure

PROBES = 3
MULTIPLES = 6  # of x, whose products show the roundoff in its residual
# Beyond so many columns, the probes stand for those whose backward error is at roundoff. But if a
# probe's correction is worth a step, so are theirs: a residual can be far below eps |A| |x|.
MANY_COLUMNS = 16


@dataclass(frozen=True)
class Figures:
    """For each column, in the user's units."""

    x_norms: Reals
    residuals: Reals
    backward_errors: Reals
    converged: Array


@dataclass(frozen=True)
class ForwardError:
    error: float  # relative, of the worst column of x
    figures: Figures
    stalled: bool  # above both the goal and the roundoff
    floor: float = 0.0  # the part of `error` that random changes of A and b at roundoff explain


def figures(state: Refinement, M: Preconditioner) -> Figures:
    system, norms = state.system, state.system.rows.norms
    x_norms = norms(system.c @ state.x)
    r_norms = state.r_norms + state.hidden
    b_norms = state.b_norms
    if system.scaling is not None:
        r_norms = norms(system.unscaled_residual(state.r, state.x)) + state.hidden_unscaled
        b_norms = norms(system.r.inverse @ state.b)
    residuals = ratios(r_norms, b_norms)
    backward_errors = ratios(r_norms, M.unscaled_norm * x_norms + b_norms)
    converged = (residuals <= state.rtol) | (backward_errors <= ACCEPTED * state.roundoff)
    return Figures(x_norms, residuals, backward_errors, converged)


def bound_error(state: Refinement, M: Preconditioner) -> ForwardError | None:
    """Collective: the bound cond |r| / (|A| |x|), if it meets the goal. It takes no solve."""
    system, now = state.system, figures(state, M)
    if not (M.trusted and now.x_norms.any() and (now.residuals <= state.rtol).all()):
        return None
    of_shift = system.rows.norms(system.shifted(np.zeros_like(state.x), state.x))  # it may cancel
    noise = max(state.roundoff, M.factored.noise) * state.sizes + state.roundoff * of_shift
    if not (error := float(_bounds(state, M, noise, now.x_norms).max())) <= error_goal(state.rtol):
        return None
    return ForwardError(error + effect_of_structure(state, M, now.x_norms), now, stalled=False)


def estimate_error(state: Refinement, M: Preconditioner, most_iterations: int) -> ForwardError:
    """Collective."""
    system, now = state.system, figures(state, M)
    if not now.x_norms.any():
        return ForwardError(float(state.b_norms.any()), now, stalled=False)
    goal = error_goal(state.rtol)
    # They spare a solve for most columns of a large block.
    bounds = _bounds(state, M, state.roundoff * state.sizes, now.x_norms)
    worst = np.argsort(-bounds)[: min(PROBES, np.count_nonzero(now.x_norms))]
    doubtful = (bounds > goal) | ~now.converged | (not M.trusted)
    waiting = doubtful & (state.r_norms <= AIM * state.roundoff * state.sizes)
    waiting &= len(bounds) > MANY_COLUMNS and M.resolves_all and system.scaling is None
    doubtful &= ~waiting
    # Rows that were scaled far down hardly show in the backward error, but do in the user's units.
    residuals = np.full(len(bounds), 0 if system.scaling is None else math.inf)
    doubtful |= (state.rtol < now.residuals) & (now.residuals < residuals)
    doubtful[worst] = True
    floor = _effect_of_roundoff(state, M, worst[np.arange(PROBES) % len(worst)], now.x_norms)

    errors, columns = np.where(doubtful, math.inf, 0), np.flatnonzero(doubtful)
    while len(columns):
        correction = _correction(state, M, take(state.r, columns), most_iterations)
        before = errors[columns]
        errors[columns] = ratios(system.rows.norms(system.c @ correction), now.x_norms[columns])
        wanted = (errors[columns] > max(goal, 2 * floor)) | ~now.converged[columns]
        lagging = (state.rtol < now.residuals) & (now.residuals < residuals / 2)
        residuals = np.minimum(residuals, now.residuals)
        step = np.flatnonzero(wanted & (errors[columns] < before / 2) | lagging[columns])
        if not len(step) or state.iterations >= most_iterations or M.finds_singular(state.roundoff):
            break
        limits, has_probe_moved = state.converged_residuals(), np.isin(columns[step], worst).any()
        columns = state.correct(columns[step], take(correction, step), M.norm, limits)
        state.count(1)
        now = figures(state, M)
        if system.has_even_roundoff and M.trusted:  # the next correction may be known to be noise
            settled = (10 * M.contraction * errors[columns] < floor) & now.converged[columns]
            errors[columns[settled]], columns = floor, columns[~settled]
        if len(late := np.flatnonzero(waiting & ~doubtful)) and has_probe_moved:
            errors[late], doubtful[late], columns = math.inf, True, np.union1d(columns, late)
    error = float(errors.max()) + floor
    error += effect_of_structure(state, M, now.x_norms)
    stalled = errors.max() > max(goal, 3 * floor) and state.iterations < most_iterations
    return ForwardError(error if error < math.inf else math.inf, now, bool(stalled), floor)


def _bounds(state: Refinement, M: Preconditioner, noise: Reals, x_norms: Reals) -> Reals:
    """cond |r| / (|A| |x|) for each column, if the residuals may be wrong by `noise`."""
    residuals = state.r_norms + state.hidden + noise
    return state.system.stretch * M.condition / M.norm * ratios(residuals, x_norms)


def _correction(state: Refinement, M: Preconditioner, r: Array, most_iterations: int) -> Array:
    """A^-1 r, to a digit or so."""
    if M.trusted or M.resolves_all:
        return M.solve(r)
    inner = Refinement(state.system, r, 0.03, state.roundoff)  # H is coarse, and must stay so
    inner.run(M, most_iterations, patient=True)
    return inner.x


def _effect_of_roundoff(
    state: Refinement, M: Preconditioner, columns: Indices, x_norms: Reals
) -> float:
    """How far x moves when the entries of A change by roundoff, or by the noise in its products.

    No residual need show that.
    """
    system, root_n = state.system, math.sqrt(state.system.rows.n)
    if system.has_even_roundoff:
        assert system.A.structure is not None
        row = math.hypot(system.A.structure.norm / root_n, abs(complex(system.shift)))
        terms = row + state.b_norms[columns] / x_norms[columns]
        return state.roundoff * float(terms.max()) / root_n * M.inverse_size
    signs = M.random_vectors(system, 2 * PROBES)
    x = take(state.x, columns)
    terms = M.times(system, x * signs[:, :PROBES])  # of the size of each row's sum
    sizes = max(state.roundoff, M.factored.noise / 2) * abs(terms)  # `noise` is between products
    sizes += state.roundoff * abs(take(state.b, columns)) + state.hidden[columns] / root_n
    of_shift = system.shifted(np.zeros_like(x), x)  # it may cancel in `terms`
    sizes += state.roundoff * abs(of_shift)
    moves = M.changes_of_x(system, sizes * signs[:, PROBES:]) / x_norms[columns]
    effect = math.hypot(*moves) / math.sqrt(PROBES)
    # In a very regular matrix the rows round alike, which can move x sqrt(n) times as far.
    if root_n * effect > FEWEST_DIGITS:
        effect = max(effect, _effect_of_actual_roundoff(state, M, columns[0], x_norms))
    return effect


def _effect_of_actual_roundoff(
    state: Refinement, M: Preconditioner, column: int, x_norms: Reals
) -> float:
    """The products of A with multiples of x differ by their roundoff alone."""
    system, factors = state.system, np.linspace(0.71, 0.99, MULTIPLES, dtype=state.x.real.dtype)
    products = system.times(np.asfortranarray(state.x[:, [column]] * factors)) / factors
    moves = M.changes_of_x(system, np.diff(products)) / x_norms[column]
    return math.hypot(*moves) / math.sqrt(2 * len(moves))  # each holds two errors
