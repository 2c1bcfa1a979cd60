"""Substitution with a triangular array, on one process."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from ..._compression.compressor import Limits
from ..._dense.ledger import Phase
from ..._hss.pivots import check_pivots
from ..._operators.scaling import Scaled
from ..._operators.stored import stored_access
from ..._parallel.blas import THREADED_WORK, blas_threads
from ..._parallel.vectors import apply_promoted
from ..._types import Array
from ..method import Cost, Factored, Forecast, obstacle_without_H
from ..problem import Problem
from ..system import System
from .banded import bandwidths, is_triangular
from .dense import lack_of_memory


@dataclass(frozen=True)
class Triangular:
    name = "triangular"

    def obstacle(self, problem: Problem) -> str | None:
        if obstacle := obstacle_without_H(problem, is_serial=True):
            return obstacle
        if not (problem.extent.is_array and is_triangular(problem)):
            return "A is not a triangular array"
        return lack_of_memory(problem, self.cost(problem).forecast().nbytes)

    def cost(self, problem: Problem) -> Cost:
        n, dtype = problem.n, problem.factor_dtype
        copies = _needs_copy(problem) + (problem.workload is None)
        entries = n * (n * copies + 6 * problem.columns + 20)
        return Cost(dtype, partial(Forecast, entries * dtype.itemsize))

    def prepare(self, problem: Problem, limits: Limits) -> tuple[System, Factored]:
        system, (_, upper) = problem.system, bandwidths(problem) or (0, 0)
        T = system.exact.array
        assert T is not None
        if problem.workload is None:  # a `Solver`, whose user may change A later
            A, T = system.exact, np.array(T, system.exact.dtype)
            own = stored_access(T, A.dtype, A.workers, A.symmetry)
            system = System(own, system.shift, system.scaling, None, system.memo)
        if _needs_copy(problem):
            T = np.array(T, problem.factor_dtype)
            T[np.diag_indices(len(T))] += system.shift
        return system, _Substitution(system, T, is_lower=not upper)


def _needs_copy(problem: Problem) -> bool:
    system, T = problem.system, problem.system.exact.array
    assert T is not None
    is_usable = T.dtype == problem.factor_dtype and T.flags.forc and T.flags.aligned
    return not is_usable or bool(np.any(system.shift))


class _Substitution(Factored):
    def __init__(self, system: System, T: Array, is_lower: bool) -> None:
        self._system, self._T, self._is_lower = system, T, is_lower

    def factor(self) -> Mapping[str, Phase]:
        check_pivots(self._T.diagonal())
        return {}

    def solve(self, b: Array, adjoint: bool) -> Array:
        inverse = Scaled(self._system.c.inverse, self._substitute, self._system.r.inverse)
        return apply_promoted(partial(inverse, adjoint=adjoint), self._T.dtype, b, "b")

    def _substitute(self, b: Array, adjoint: bool) -> Array:
        """With the unscaled matrix, since a scaling by powers of two changes no digit."""
        x = (b.conj() if adjoint else b).astype(self._T.dtype, copy=False)
        is_large = len(x) * x.size > THREADED_WORK
        with blas_threads(self._system.A.workers.threads if is_large else 1):
            # SciPy would copy a row-major T for its conjugate transpose.
            x = solve_triangular(self._T, x, int(adjoint), self._is_lower, check_finite=False)
        return (x.conj() if adjoint else x).astype(b.dtype, copy=False)
