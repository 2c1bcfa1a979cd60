"""Roundoff that random changes of the system's entries do not stand for, and what it does to x.

Making nearly dependent constraints orthogonal rounds the user's border, which the system no longer
has. And the roundoff of U W V* x lies in the range of U, where A is nearly singular if anywhere.
"""

from __future__ import annotations

import math

import numpy as np

from .. import _arguments as arguments
from .._operators.border import Border, BorderScaling
from .._operators.low_rank_factors import LowRankFactors
from .._types import Array, Reals
from .preconditioner import Preconditioner
from .refinement import Refinement, ratios, take

DRAWS = 4  # of random signs, for each column


def effect_of_structure(state: Refinement, M: Preconditioner, x_norms: Reals) -> float:
    """Collective: how far x moves, relative to these norms of it in the user's units."""
    system = state.system
    border = system.exact.border if isinstance(system.scaling, BorderScaling) else None
    low_rank = (system.exact.interior or system.exact).low_rank
    if not ((border or low_rank) and x_norms.any()):
        return 0.0
    # The columns that A^-1 stretched least and most.
    order = np.argsort(ratios(x_norms, state.b_norms))
    columns = np.unique(order[x_norms[order] > 0][[0, -1]]).repeat(DRAWS)
    x = system.c @ take(state.x, columns)
    signs, noise = np.hsplit(M.random_vectors(system, 2 * len(columns)), 2), np.zeros_like(x)
    if border:
        noise += _of_border(border, x, signs)
    if low_rank:
        own = slice(low_rank.rows.count)
        noise[own] += state.roundoff * _of_low_rank(low_rank, x[own], signs[0][own])
    moves = M.changes_of_x(system, system.r @ noise) / x_norms[columns]
    return max(math.hypot(*part) for part in moves.reshape(-1, DRAWS)) / math.sqrt(DRAWS)


def _of_border(border: Border, x: Array, signs: list[Array]) -> Array:
    """It is made orthogonal in double precision."""
    terms = abs(border.times(x * signs[0])).reshape(len(x), x.shape[1] // DRAWS, DRAWS)
    sizes = terms.max(axis=2).repeat(DRAWS, axis=1)  # one draw alone may be near zero
    return arguments.roundoff(np.dtype(float)) * sizes * signs[1]


def _of_low_rank(A: LowRankFactors, x: Array, signs: Array) -> Array:
    """In units of roundoff. An entry of V* x is rounded, and so is each of its terms."""
    sums, terms = np.hsplit(A.project(np.hstack([x, x * signs]), 2 * x.shape[1], x.dtype), 2)
    sizes = abs(A.weights)[:, None] * (2 * abs(sums) + abs(terms))
    coefficients = sizes * np.random.default_rng(0).choice([-1, 1], sizes.shape)
    A.expand(coefficients.astype(x.dtype), 0, x, noise := np.empty_like(x))
    return noise
