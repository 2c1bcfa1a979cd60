"""A short cut for one solve with an array that is small, or plainly does not compress.

A `Solver`'s own steps could then cost more than the LU. This takes LAPACK's equilibration and LU,
and the same measures of x as `polish`. Whatever is doubtful or faulty goes to the `Solver`.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from .. import _arguments as arguments
from .._matrix.matrix import HSSMatrix
from .._native.sketch import fill
from .._operators.binding import bind
from .._operators.scaling import Scaling
from .._parallel.blas import blas_threads
from .._parallel.rows import as_columns, column_norms
from .._parallel.team import ALONE
from .._types import Array
from . import dense
from .refinement import ACCEPTED, FEWEST_DIGITS, error_goal, ratios
from .result import Result
from .system import LARGEST_SPREAD

MOST_STEPS = 4
LEAST_PIVOT = 1e-4  # of a block that counts as of full rank, in an equilibrated matrix


def solve_directly(
    A: Any, b: Any, rtol: float, max_iterations: int, keywords: dict[str, Any]
) -> Result | None:
    if not (type(A) is type(b) is np.ndarray and keywords.keys() <= {"rng", "shift"}):
        return None
    if not np.isscalar(keywords.get("shift", 0)):
        return None
    is_system = A.ndim == 2 and 1 <= b.ndim <= 2 and len(A) == A.shape[1] == len(b) and b.size
    if not (is_system and {A.dtype.char, b.dtype.char} <= set("fdFDl")):
        return None
    if len(A) > dense.SMALL and not (_has_high_rank(A) and dense.fits(bind(A, ALONE, None))):
        return None
    shift = arguments.scalar("shift", keywords.get("shift", 0))
    dtype = np.result_type(arguments.working_dtype("A", A.dtype, b.dtype), shift)
    with blas_threads(ALONE.default_threads()), np.errstate(all="ignore"):
        array = dense.column_major(A, arguments.working_dtype("A", A.dtype))
        M = array + shift * np.eye(len(A), dtype=dtype, order="F") if shift else array
        system = _Factored(M.astype(dtype, copy=False))
        found = system.solve(np.asfortranarray(as_columns(b), dtype), rtol, max_iterations)
    if found is None:
        return None
    x, residual, backward_error, steps, condition, error = found
    if len(A) > dense.SMALL:
        dense.warn_of_full_rank()
    H = partial(_one_block, array, system.scaling)  # few callers look at it
    x, history = x.reshape(b.shape), tuple({0: 1.0, steps: residual}.items())
    return Result(x, residual, backward_error, steps, True, condition, H, error, history)


def _has_high_rank(A: Array) -> bool:
    """Whether evenly spaced rows and columns show a rank that no compression would pay for."""
    widest = max(int(dense.WIDEST_SAMPLE * len(A)), 1)
    for k in (min(48, widest), widest):  # the first is enough to dismiss a smooth kernel
        index = np.arange(2 * k) * len(A) // (2 * k)
        part = A[np.ix_(index, index)].astype(np.result_type(A, np.float32))
        geequb, getrf = get_lapack_funcs(("geequb", "getrf"), (part,))
        r, c, *_, info = geequb(part)
        if info or not np.isfinite(part).all():
            return False
        if abs(getrf(r[:k, None] * part[:k, k:] * c[k:])[0].diagonal()).min() < LEAST_PIVOT:
            return False
    return True


def _one_block(array: Array, scaling: Scaling | None) -> HSSMatrix:
    return HSSMatrix(dense.as_one_block(bind(array, ALONE, None), scaling, None))


class _Factored:
    def __init__(self, M: Array) -> None:
        self._M, self.scaling = M, None
        self._gemm, self._gemv = get_blas_funcs(("gemm", "gemv"), (M,))
        geequb, getrf, self._getrs = get_lapack_funcs(("geequb", "getrf", "getrs"), (M,))
        r, c, row_ratio, column_ratio, _, _ = geequb(M)
        self._r, self._c = 1.0, 1.0
        if 0 < min(row_ratio, column_ratio) * LARGEST_SPREAD < 1:
            self.scaling = Scaling(r.astype(float), c.astype(float))
            self._r, self._c, M = r[:, None], c[:, None], r[:, None] * M * c
        self._LU, self._swaps, _ = getrf(M, overwrite_a=self.scaling is not None)

    def solve(self, b: Array, rtol: float, most_steps: int) -> tuple[Any, ...] | None:
        n, roundoff = len(b), arguments.roundoff(b.dtype)
        signs = np.empty((n, 6), b.real.dtype, order="F")
        fill(signs, 0, np.arange(n), 0, False)
        start = signs[:, :1].astype(b.dtype)
        norm, growth = self._power(self._times, start, 4), self._power(self._inverse, start, 2)
        scaled_growth = norm * growth
        if self.scaling is not None:
            scaled_growth = math.sqrt(n) * self._power(self._scaled_inverse, start, 2)
        if not scaled_growth * roundoff < 0.01:
            return None
        x, b_norms = self._inverse(b), column_norms(b)
        goal, previous = error_goal(rtol), math.inf
        floor = self._effect_of_roundoff(x, signs)
        for step in range(1, min(most_steps, MOST_STEPS) + 1):
            r = b - self._times(x)
            correction, r_norms, x_norms = self._inverse(r), column_norms(r), column_norms(x)
            error = float(ratios(column_norms(correction), x_norms).max())
            residuals = ratios(r_norms, b_norms)
            backward = ratios(r_norms, norm * x_norms + b_norms)
            converged = ((residuals <= rtol) | (backward <= ACCEPTED * roundoff)).all()
            if converged and (error <= max(goal, 3 * floor) or error > previous / 2):
                figures = float(residuals.max()), float(backward.max()), step, max(norm * growth, 1)
                sound = error + floor <= FEWEST_DIGITS / 3 and np.isfinite(x_norms + b_norms).all()
                return (x, *figures, error + floor) if sound else None
            x, previous = x + correction, error
        return None

    def _effect_of_roundoff(self, x: Array, signs: Array) -> float:
        """On the largest entries that the columns of x have, relative to their norms."""
        units = x * ratios(np.ones(x.shape[1]), column_norms(x))
        terms = self._times((abs(units).max(axis=1, keepdims=True) * signs[:, :3]).astype(x.dtype))
        noise = 2 * arguments.roundoff(x.dtype) * abs(terms) * signs[:, 3:]
        return math.hypot(*column_norms(self._inverse(noise.astype(x.dtype)))) / math.sqrt(3)

    def _times(self, x: Array, adjoint: bool = False) -> Array:
        if x.shape[1] == 1:  # gemm would first pack all of M
            return self._gemv(1, self._M, x[:, 0], trans=2 * adjoint)[:, None]
        return self._gemm(1, self._M, x, trans_a=2 * adjoint)

    def _scaled_inverse(self, b: Array, adjoint: bool) -> Array:
        return self._getrs(self._LU, self._swaps, b, 2 * adjoint)[0]

    def _inverse(self, b: Array, adjoint: bool = False) -> Array:
        if self.scaling is None:
            return self._scaled_inverse(b, adjoint)
        first, last = (self._c, self._r) if adjoint else (self._r, self._c)
        return last * self._scaled_inverse(first * b, adjoint)

    @staticmethod
    def _power(apply: Any, x: Array, steps: int) -> float:
        """The 2-norm of a map, from below."""
        length = float(column_norms(x)[0])
        for step in range(steps):
            x = apply(x / length, step % 2 == 0)
            length = float(column_norms(x)[0])
        return length
