"""The inverse of a Toeplitz matrix in O(n^2) flops, which for small n cost less than any H.

Levinson's recursion gives the first and last columns f and l of the inverse, and these give all of
it (Gohberg and Semencul). With L(v) lower triangular Toeplitz, J the reversal and Z the shift,

    f_0 T^-1 = L(f) L(J l)' - L(Z l) L(Z J f)'.

The recursion does not pivot, so a nearly singular leading block can ruin it. Refinement shows that.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.fft

from ..._compression.compressor import Limits
from ..._dense.ledger import Ledger, Phase
from ..._native.levinson import end_columns
from ..._parallel.vectors import apply_promoted
from ..._types import Array, DType
from ..method import Cost, Factored, Forecast, obstacle_without_H
from ..problem import Problem
from ..system import System
from . import flops
from .hss import obstacle_to_toeplitz

PANEL_ENTRIES = 2**14  # of b that a thread transforms at a time, so that they stay in cache


@dataclass(frozen=True)
class Levinson:
    name = "levinson"

    def obstacle(self, problem: Problem) -> str | None:
        if obstacle := obstacle_to_toeplitz(problem):
            return obstacle
        if problem.system.has_vector_shift:
            return "with a vector shift the matrix is no longer Toeplitz"
        return obstacle_without_H(problem, is_serial=True)

    def cost(self, problem: Problem) -> Cost:
        dtype = _double(problem.system)
        columns = problem.columns
        return Cost(
            dtype,
            partial(Forecast, (24 + 20 * columns) * problem.n * dtype.itemsize),
            partial(flops.levinson, problem),
        )

    def prepare(self, problem: Problem, limits: Limits) -> tuple[System, Factored]:
        return problem.system, _GohbergSemencul(problem.system)


class _GohbergSemencul(Factored):
    is_stable = False

    def __init__(self, system: System) -> None:
        assert system.A.structure is not None
        T, self._n, self._dtype = system.A.structure.diagonals, system.A.n, _double(system)
        self._diagonals = np.array(T.all()[::-1], self._dtype)
        self._diagonals[self._n - 1] += system.shift  # the scaling of a Toeplitz matrix keeps it
        self._workers, real = system.A.workers, self._dtype.kind == "f"
        length = scipy.fft.next_fast_len(2 * self._n - 1, real)
        self._fft = partial(np.fft.rfft if real else np.fft.fft, n=length)
        self._ifft = partial(np.fft.irfft if real else np.fft.ifft, n=length)

    def factor(self) -> Mapping[str, Phase]:
        with (ledger := Ledger()).phase("factorization"), np.errstate(all="ignore"):
            f, l = end_columns(self._diagonals)
            factors = [f, -np.append(0, l[:-1]), l[::-1] / f[0], np.append(0, f[:0:-1]) / f[0]]
            self._left, self._right = self._fft(factors).reshape(2, 2, 1, -1)
        return ledger.phases

    def solve(self, b: Array, adjoint: bool) -> Array:
        if adjoint:  # the transpose of any Toeplitz matrix is J T J
            return np.asfortranarray(self.solve(b[::-1].conj(), False)[::-1].conj())
        return np.asfortranarray(apply_promoted(self._inverse, self._dtype, b, "b"), b.dtype)

    def _inverse(self, b: Array) -> Array:
        n, x = self._n, np.empty(b.shape, self._dtype, order="F")

        def solve(span: slice) -> None:
            with np.errstate(all="ignore"):  # each thread has its own state
                halves = self._ifft(self._right * self._fft(b[::-1, span].T))[..., :n][..., ::-1]
                x[:, span] = self._ifft((self._left * self._fft(halves)).sum(axis=0))[:, :n].T

        width = max(PANEL_ENTRIES // n, 2)
        self._workers.map(solve, [slice(j, j + width) for j in range(0, b.shape[1], width)])
        return x


def _double(system: System) -> DType:
    return np.result_type(system.dtype, np.float64)
