"""A short cut for one solve with an array that is small, or plainly does not compress."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from .. import _arguments as arguments
from .._matrix.matrix import HSSMatrix
from .._operators.binding import bind
from .._operators.scaling import Scaling
from .._parallel.blas import blas_threads
from .._parallel.rows import as_columns
from .._parallel.team import ALONE
from .._types import Array
from . import dense
from .result import Result
from .short_cut import ShortCut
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
        found = system.solve(
            np.asfortranarray(as_columns(b), dtype), rtol, min(max_iterations, MOST_STEPS)
        )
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


class _Factored(ShortCut):
    """By LAPACK's equilibration and LU."""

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

    def _scaled_condition(self, start: Array) -> float | None:
        if self.scaling is None:
            return None
        return math.sqrt(len(start)) * self._power(self._scaled_inverse, start, 2)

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
