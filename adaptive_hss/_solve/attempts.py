"""The one loop: choose a method, try it, keep the record, and go on while another is due."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _arguments as arguments
from .._compression.failure import Cause, Failure, singular_factors
from .._dense.ledger import Ledger, Phase, add_phases
from .._types import DType
from .._warnings import CompressionWarning, warn
from .choice import SAMPLING, choose, limits
from .iteration import Iteration
from .method import Factored
from .preconditioner import Preconditioner
from .problem import Problem
from .remedy import revised

SUSPECT_CONDITION = 1e-3  # times 1 / roundoff: bad units may be to blame, even if samples hid them

Stage = Callable[[], Failure | None]


@dataclass(frozen=True)
class Attempt:
    """One try with one method, at one tolerance.

    Attributes
    ----------
    method : str
    reason : str
        Why it was chosen.
    rtol : float
        The tolerance of its H, not of the solve; 0 if the method compresses nothing.
    dtype : numpy.dtype
        Of its factors.
    seconds : float
        Spent on these factors so far: to make them, and in all solves with them.
    outcome : str
        "solved", or what went wrong.
    """

    method: str
    reason: str
    rtol: float
    dtype: DType
    seconds: float
    outcome: str


class Attempts:
    """Holds the current factors, and the record of those before them. `run` is collective."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.phases = problem, dict[str, Phase]()
        self.method: Any = None  # of the current attempt
        self.factored: Factored | None = None
        self.preconditioner: Preconditioner | None = None
        self._past: tuple[Attempt, ...] = ()
        self._seconds = 0.0  # of the current attempt

    def run(self, *stages: Stage) -> None:
        """Prepare and probe a factorization, unless there is one, and take it through the stages.

        A failure starts the next attempt. If none would do better, the stages go on regardless.
        """
        while True:
            start = time.perf_counter()
            for stage in (self._prepare, self._probe, self._drop_samples, *stages):
                if (failure := stage()) is None:
                    continue
                if problem := revised(self.problem, self.method, self.factored, failure):
                    break
                if failure.error is not None:
                    self.factored = None
                    raise failure.error
            else:
                self._count_time(start)
                return
            self._count_time(start)
            self._past, self.problem, self._seconds = self.record(failure.text), problem, 0.0
            # A finer product needs no new factors, unless the kernel has proved not to be smooth.
            if failure.cause is not Cause.COARSE_PRODUCT or failure.size == math.inf:
                self.factored = self.preconditioner = None
            problem.options.progress(failure.text)

    def stop_iterating_if(self, is_due: Callable[[Iteration], bool], reason: str) -> None:
        """Go on to factors, unless these are factors already or the method was named."""

        def stage() -> Failure | None:
            M, is_named = self.preconditioner, self.problem.options.method is not None
            ends = isinstance(M, Iteration) and not is_named and is_due(M)
            return Failure(Cause.COARSE_FACTORS, reason) if ends else None

        self.run(stage)

    def record(self, outcome: str) -> tuple[Attempt, ...]:
        """All attempts so far. The current one ends in `outcome`."""
        return *self._past, Attempt(*self._current, self._seconds, outcome)

    def _count_time(self, start: float) -> None:
        self._seconds += float(self.problem.A.team.max(time.perf_counter() - start))

    def _prepare(self) -> Failure | None:
        if self.factored is not None:
            return None
        problem = self.problem
        if problem.options.method is not None:  # it may yet serve another right-hand side
            self.problem = replace(
                problem, failed={k: v for k, v in problem.failed.items() if k != self.method}
            )
        rule = choose(problem)
        self.method = method = rule.method
        cost = method.cost(problem)
        rtol = cost.tolerance.rtol if cost.tolerance else 0.0
        self._current = method.name, rule.reason, rtol, cost.dtype
        is_resumed = problem.journal is not None and problem.journal.latest is not None
        had_no_choice = is_resumed or problem.H is not None or problem.options.method is not None
        is_repeated = bool(self._past) and method.name == self._past[-1].method
        if is_repeated and rtol < self._past[-1].rtol:
            problem.options.progress(f"compressing again, at rtol {rtol:.1e}")
        elif not (method is SAMPLING or had_no_choice):  # sampling reports its own steps
            problem.options.progress(rule.reason)
        if rule.warning and not is_repeated:
            warn(rule.warning, CompressionWarning)
        try:
            system, outcome = method.prepare(problem, limits(method, problem))
        finally:
            problem.memo.clear()  # a compressor cannot be run twice
        tolerance = problem.tolerance if isinstance(outcome, Failure) else cost.tolerance
        self.problem = replace(problem, system=system, tolerance=tolerance, compressor=None)
        if isinstance(outcome, Failure):
            return outcome
        self.factored = outcome
        add_phases(self.phases, outcome.phases)
        return None

    def _probe(self) -> Failure | None:
        """Whether refinement contracts in the direction that the inverse stretches most."""
        problem, factored, ledger = self.problem, self.factored, Ledger()
        assert factored is not None
        if self.preconditioner is not None or not problem.is_solve:
            return None
        if factored.iterative is None or factored.H is not None:
            problem.options.progress("factoring")
        try:
            add_phases(self.phases, factored.factor())
            with ledger.phase("refinement"):
                M = _probed(problem, factored)
        except np.linalg.LinAlgError as error:
            return singular_factors(error)
        add_phases(self.phases, ledger.total(problem.A.team))
        self.preconditioner = M
        if isinstance(M, Iteration) and problem.workload is None and not problem.options.method:
            return M.try_out(problem.system)
        if not M.trusted:
            return Failure(Cause.COARSE_FACTORS, "refinement does not contract", M.condition)
        roundoff = min(problem.options.roundoff, arguments.roundoff(self._current[-1]))
        if M.condition * roundoff > SUSPECT_CONDITION:
            return Failure(Cause.BADLY_SCALED, "the matrix is badly scaled")
        return None

    def _drop_samples(self) -> None:
        """They are kept only until the factors have passed their probe."""
        assert self.factored is not None
        self.factored.compressor = None
        if self.problem.journal is not None:
            self.problem.journal.drop_samples()


def _probed(problem: Problem, factored: Factored) -> Preconditioner:
    """For plain refinement if that contracts, and else for an iteration if one may converge."""
    system, seed = problem.system, problem.options.seed
    if factored.iterative is not None:
        return Iteration(system, factored, seed, factored.iterative)
    M = Preconditioner(system, factored, seed)
    # Only about 1 / sqrt(n) of what a step leaves lies in the worst direction again.
    misses_few_directions = M.contraction < math.sqrt(system.rows.n)
    if M.trusted or factored.if_rough is None or not misses_few_directions:
        return M
    iteration = Iteration(system, factored, seed, factored.if_rough)
    # Inverse iteration is sharper than the few steps of GMRES will be.
    iteration.condition, iteration.unscaled_condition = M.condition, M.unscaled_condition
    return iteration
