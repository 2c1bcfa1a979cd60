"""What a solve does with each factorization: refine, estimate the error, and verify."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

from .._compression.failure import Cause, Failure
from .._dense.ledger import Ledger
from .._types import Array
from .attempts import Attempts
from .column_basis import ColumnBasis
from .forward_error import ForwardError, bound_error, estimate_error, figures
from .iteration import UNDETERMINED, Iteration
from .preconditioner import Preconditioner
from .refinement import Refinement
from .symbol_error import after_symbol_error

_STALLED = Failure(Cause.COARSE_FACTORS, "refinement stalls")


class Stages:
    """The iterate outlives an attempt, unless the system's units change. All is collective."""

    state: Refinement
    forward: ForwardError

    def __init__(
        self,
        attempts: Attempts,
        b: Array,
        rtol: float,
        roundoff: float,
        most_iterations: int,
        set_up_seconds: float | None,
    ) -> None:
        """`set_up_seconds` is None for all but the first solve with a `Solver`."""
        self._attempts = attempts
        self._b = b
        self._goal = (rtol, roundoff)
        self._most = most_iterations
        self._start = time.perf_counter() - (set_up_seconds or 0)
        self._is_first, self.ledger = set_up_seconds is not None, Ledger()
        self._restart()

    def all(self) -> list[Callable[[], Failure | None]]:
        return [self._refine, self._distrust, self._recover_digits, self._verify]

    def start_from(self, basis: ColumnBasis) -> None:
        """Solve for the basis, and combine those solutions."""
        b, Q = self._b, basis.Q.astype(self._b.dtype)
        self._b = Q
        self._restart()
        self._attempts.run(self._refine, self._verify)
        self._b, few = b, self.state
        self._restart()
        self.state.combine(few, basis.W.astype(b.dtype), self._M.norm)

    @property
    def _M(self) -> Preconditioner:
        assert self._attempts.preconditioner is not None
        return self._attempts.preconditioner

    def _restart(self) -> None:
        system, progress = self._attempts.problem.system, self._attempts.problem.options.progress
        self.state = Refinement(system, system.r @ self._b, *self._goal, progress)

    def _refine(self) -> Failure | None:
        system, M = self._attempts.problem.system, self._M
        is_last = M.factored.is_stable and not M.factored.can_tighten
        with self.ledger.phase("refinement"):
            if system.scaling is not self.state.system.scaling:
                self._restart()
            elif system is not self.state.system:
                self.state.move_to(system)
            if isinstance(M, Iteration):
                return self._iterate(M)
            if failure := self.state.run(M, self._most, patient=is_last):
                return failure
            if not (self.state.converged or self.state.iterations >= self._most or is_last):
                return _STALLED
            # A sharp estimate takes as long as the solve, which matters once the set-up is past.
            bound = None if self._is_first else bound_error(self.state, M)
            self.forward = bound or estimate_error(self.state, M, self._most)
            self._is_stalled = self.forward.stalled and M.factored.is_doubtful
        return _STALLED if self._is_stalled else None

    def _iterate(self, M: Iteration) -> Failure | None:
        before, self._is_stalled = self.state.iterations, False
        if (failure := M.run(self.state, self._most)) is None:
            self.forward = M.forward_error(self.state)
            is_converged = self.state.converged and self.forward.figures.converged.all()
            if self.forward.stalled or not is_converged:
                failure = UNDETERMINED
            elif M.may_need_scaling(self.state, self.forward.error):
                failure = Failure(Cause.BADLY_SCALED, "the matrix is badly scaled")
        if failure and failure.cause is not Cause.COARSE_PRODUCT:
            self._most += self.state.iterations - before  # the next method has its own steps
        return failure

    def _distrust(self) -> None:
        """If no better factors can be had, the error is estimated without relying on these."""
        M = self._M
        is_of_H = M.factored.product is not None and not isinstance(M, Iteration)
        if is_of_H and self.forward.stalled and not M.finds_singular(self.state.roundoff):
            M.trusted = M.resolves_all = False  # ULV has lost digits that H has; GMRES finds them
        elif self._is_stalled:
            M.trusted &= M.resolves_all
        else:
            return
        self.forward = estimate_error(self.state, M, self._most)

    def _recover_digits(self) -> None:
        if not isinstance(self._M, Iteration):
            self.forward = after_symbol_error(self.state, self._M, self.forward)

    def _verify(self) -> Failure | None:
        if self.state.is_verified:
            return None
        with self.ledger.phase("refinement"):
            failure = self.state.verify(self._M, time.perf_counter() - self._start, self._is_first)
        self.forward = replace(self.forward, figures=figures(self.state, self._M))
        return failure
