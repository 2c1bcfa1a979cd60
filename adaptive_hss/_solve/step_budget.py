"""Whether an iteration still costs less than the next method: in one solve, and over many."""

from __future__ import annotations

import math

import numpy as np

from .._operators.access import Origin
from .._types import Reals
from .krylov import GMRES, KrylovProcess
from .method import Iterative
from .refinement import ratios
from .system import System

FIRST_STEPS = 6  # before the rate is judged
# Steps that are taken without asking what the next method would cost: with cheap products, with
# passes over A, and with a fast product or the user's, where asking costs a dozen steps or more.
FREE_STEPS, FREE_PASSES, FREE_FAST_STEPS = 24, 40, 60
HOPELESS_STEPS = 1000  # left, by the rate so far, at which no budget is asked for
# Convergence can start late, so a part of the budget is always spent if there is a preconditioner,
# or if a large A has cheap products. It also tends to speed up, so the steps that are left may pass
# the budget by a factor.
PATIENCE, PATIENT_ROWS, OPTIMISM = 0.15, 3000, 1.5
# A stencil has long plateaus. So it gets more, unless a sparse LU costs at most so many steps.
STENCIL_PATIENCE, CHEAP_LU_STEPS = 0.5, 1000
BASIS_VECTOR = 0.1  # what each adds to a step of GMRES on a sparse matrix, as a part of it
FACTORED_STEPS = 5  # passes over A that cost about as much as a solve with factors


class StepBudget:
    """The steps that cost as much as the next method. Asking for them is collective."""

    def __init__(self, settings: Iterative, system: System) -> None:
        self._settings = settings
        self._free_steps = FREE_PASSES if system.exact.takes_passes else FREE_STEPS
        if system.fast is not None or system.exact.products is Origin.USER:
            self._free_steps = FREE_FAST_STEPS
        is_cheap = not system.exact.takes_passes and system.exact.n >= PATIENT_ROWS
        # In budgets of one solve. Steps without a preconditioner are the less likely to pay.
        self._patience = PATIENCE * (settings.solves if settings.is_preconditioned else is_cheap)
        if settings.is_sparse and system.exact.products is Origin.USER:
            self._patience = STENCIL_PATIENCE
        self._most_steps = 0  # of any run that has converged
        self._spent = 0.0  # by all of those, beyond what solves with factors would have cost

    def allows_more(self, process: KrylovProcess, targets: Reals, steps: int) -> bool:
        """Whether the steps that are left, at the rate of the last half, are within the budget.

        `process` is the current cycle, and `steps` counts all cycles of this run.
        """
        settings, residuals, taken = self._settings, process.residuals, len(process.residuals) - 1
        if not np.isfinite(residuals[-1]).all():
            return False
        if taken < FIRST_STEPS or steps < self._most_steps or settings.budget is None:
            return True
        if taken % 2 ** (taken // 32).bit_length():  # judging takes longer as the cycle grows
            return True
        excess = np.log(ratios(np.array(residuals), targets).max(axis=1, initial=1))
        best = np.minimum.accumulate(excess[1:])  # the first step of CG can raise the residual
        gain = (best[taken // 2 - 1] - best[-1]) / (taken - taken // 2)
        left = best[-1] / gain if gain > 0 else math.inf
        if steps + left <= self._free_steps:
            return True
        if settings.is_sparse and isinstance(process, GMRES):
            steps += round(BASIS_VECTOR * taken**2 / 2)
            left *= 1 + BASIS_VECTOR * (taken + left / 2)
        if not self._patience and left > HOPELESS_STEPS:
            return False
        has_costly_lu = settings.is_sparse and settings.budget() > CHEAP_LU_STEPS
        if steps < (STENCIL_PATIENCE if has_costly_lu else self._patience) * settings.budget():
            return True
        # Once a run has converged, a single solve may spend what was foreseen for all.
        needed = (left + steps / 2) / OPTIMISM / (settings.solves if self._most_steps else 1)
        if needed < settings.budget():
            return True
        return needed < math.inf and bool(settings.last_budget and needed < settings.last_budget())

    def record(self, steps: int, columns: int) -> None:
        """A run that has converged."""
        self._most_steps = max(self._most_steps, steps)
        self._spent += self._extra_cost(steps, columns)

    def is_exceeded_by(self, columns: int) -> bool:
        """Whether the solves so far and one more would cost more than the next method.

        Changing then keeps the total within about twice that of the better choice.
        """
        settings = self._settings
        if settings.budget is None or not self._most_steps:
            return False
        total = self._spent + self._extra_cost(self._most_steps, columns)
        return total > settings.solves * settings.budget()

    def _extra_cost(self, steps: int, columns: int) -> float:
        """Over that of a solve with factors, in the steps of the budget."""
        step = max(1 + (columns - self._settings.columns) * self._settings.column_cost, 0)
        return max(steps - FACTORED_STEPS, 0) * step
