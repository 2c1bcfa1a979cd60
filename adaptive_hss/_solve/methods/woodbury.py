"""The inverse of a diagonal matrix plus one of rank r, in O(n r^2) flops, on any number of ranks.

With the capacitance matrix C = I + W V* D^-1 U, the Woodbury formula is

    (D + U W V*)^-1 = D^-1 (I - U C^-1 W V* D^-1).

It does not pivot between D and the rest, so a small entry of D can ruin it. Refinement shows that.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._compression.compressor import Limits
from ..._dense.ledger import Ledger, Phase
from ..._hss.dense_lu import LU
from ..._hss.pivots import check_pivots
from ..._operators.scaling import Scaled
from ..._parallel.vectors import apply_promoted
from ..._types import Array, DType
from ..method import Cost, Factored, Forecast, obstacle_without_H
from ..problem import Problem
from ..system import System
from . import flops


@dataclass(frozen=True)
class Woodbury:
    name = "woodbury"

    def obstacle(self, problem: Problem) -> str | None:
        system = problem.system
        if obstacle := obstacle_without_H(problem):
            return obstacle
        if (A := system.exact.low_rank) is None or not 0 < A.rank < problem.n:
            return "A is not a LowRankUpdate of 1 to n - 1 terms"
        if system.rows.team.sum(int(not np.all(A.alpha + system.shift))):
            return "alpha plus the shift must be nonzero in every row"
        return None

    def cost(self, problem: Problem) -> Cost:
        A = problem.system.exact.low_rank
        assert A is not None
        dtype, rows = problem.factor_dtype, problem.n / problem.extent.processes
        entries = (A.rank + 6 * problem.columns + 20) * rows + 3 * A.rank**2
        work = partial(flops.woodbury, problem, A.rank)
        return Cost(dtype, partial(Forecast, entries * dtype.itemsize), work)

    def prepare(self, problem: Problem, limits: Limits) -> tuple[System, Factored]:
        return problem.system, _Capacitance(problem.system, problem.factor_dtype)


class _Capacitance(Factored):
    is_stable = False

    def __init__(self, system: System, dtype: DType) -> None:
        assert system.exact.low_rank is not None
        self._system, self._A, self._dtype = system, system.exact.low_rank, dtype
        self._diagonal = np.asarray(self._A.alpha + system.shift, dtype).reshape(-1, 1)

    def factor(self) -> Mapping[str, Phase]:
        A, D, dtype = self._A, self._diagonal, self._dtype
        with (ledger := Ledger()).phase("factorization"), np.errstate(all="ignore"):
            if self._system.has_vector_shift:
                gram = A.project(A.U / D, A.rank, dtype)
            else:  # which spares a copy of U
                gram = A.project(A.U.astype(dtype, copy=False), A.rank, dtype) / D
            C = np.asfortranarray(np.eye(A.rank) + A.weights[:, None] * gram)  # in double
            self._LU = LU(C, A.workers.threads)
        with A.rows.team.agreement():
            check_pivots(self._LU.diagonal)
        return ledger.total(A.rows.team)

    def solve(self, b: Array, adjoint: bool) -> Array:
        inverse = Scaled(self._system.c.inverse, self._inverse, self._system.r.inverse)
        return apply_promoted(partial(inverse, adjoint=adjoint), self._dtype, b, "b")

    def _inverse(self, b: Array, adjoint: bool) -> Array:
        """Of the unscaled system."""
        A, D = (self._A.adjoint, self._diagonal.conj()) if adjoint else (self._A, self._diagonal)
        x, W = np.asfortranarray(b / D), A.weights.astype(b.dtype)[:, None]
        y = A.project(x, b.shape[1], b.dtype)
        y = W * self._capacitance(y, True) if adjoint else self._capacitance(W * y, False)
        A.expand(-y, 1, b, x)
        return np.divide(x, D, out=x)

    def _capacitance(self, y: Array, adjoint: bool) -> Array:
        return self._LU.solve(y.astype(self._LU.dtype), adjoint).astype(y.dtype)
