"""A bordered matrix: by any method for A and block elimination, or as a whole."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ... import _arguments as arguments
from ..._compression.compressor import Limits
from ..._compression.failure import Cause, Failure, singular_factors
from ..._dense.ledger import add_phases
from ..._hss.schur import Schur
from ..._operators.border import BorderedProduct, BorderScaling
from ..._operators.smooth.fast_product import FastProduct
from ..equilibration import equilibrated
from ..method import Cost, Factored, Forecast, Method
from ..problem import Problem, Tolerance
from ..system import System
from .border_factors import Eliminated, InUsersUnits, eliminated, row_size

# Of the elimination. Beyond it A counts as singular, and is shifted by the root of the roundoff.
LARGEST_ERROR = 1e-4


def around(problem: Problem, interior: Problem) -> Problem:
    """The problem of a bordered matrix, with what has been worked out for that of A."""
    system, A = problem.system, problem.system.exact
    assert A.border is not None and A.interior is not None
    if system.scaling is None and (scaling := _constraint_scaling(system, interior.system)):
        system.memo["scaling"] = scaling
        system = system.with_scaling(scaling)
    system = _with_product_of(system, interior.system)
    return replace(
        problem,
        system=system,
        interior=interior,
        journal=interior.journal,
        tolerance=interior.tolerance,
    )


def _constraint_scaling(system: System, interior: System) -> BorderScaling | None:
    border = system.exact.border
    assert border is not None
    is_free = (border.D.diagonal() == 0) & (border.split(system.shift_column)[1][:, 0] == 0)
    constraints = np.flatnonzero(is_free)
    if not len(constraints) or border.D[np.ix_(constraints, constraints)].any():
        return None
    if border.D[constraints].any() and not border.B[:, constraints].any(axis=0).all():
        return None  # a constraint on the other unknowns of the border alone
    return BorderScaling(border, constraints, row_size(interior))


def _with_product_of(system: System, interior: System) -> System:
    fast, A = interior.fast, system.exact
    assert A.border is not None and (fast is None or isinstance(fast, FastProduct))
    if isinstance(system.fast, BorderedProduct):
        return system.with_product(system.fast.of(fast))
    return system.with_product(
        fast and BorderedProduct(fast, fast.kernel.dtype, A.border, A.workers)
    )


@dataclass(frozen=True)
class _Delegating:
    """It hands a related problem to another method."""

    method: Method

    @property
    def name(self) -> str:
        return self.method.name

    @classmethod
    def _related(cls, problem: Problem) -> Problem:
        raise NotImplementedError

    @classmethod
    def related(cls, problem: Problem) -> Problem:
        if cls not in problem.memo:
            own = cls._related(problem)
            failed = {m.method: why for m, why in problem.failed.items() if type(m) is cls}
            problem.memo[cls] = replace(
                own,
                options=replace(own.options, atol=problem.options.atol),
                tolerance=problem.tolerance,
                compressor=problem.compressor if cls is Elimination else None,
                failed={**own.failed, **failed},
            )
        return problem.memo[cls]

    def obstacle(self, problem: Problem) -> str | None:
        return self.method.obstacle(self.related(problem))

    def cost(self, problem: Problem) -> Cost:
        return self.method.cost(self.related(problem))

    def _factor(self, problem: Problem, limits: Limits) -> tuple[System, Factored | Failure]:
        """In better units, if the method asks for them."""
        system, outcome = self.method.prepare(problem, limits)
        if isinstance(outcome, Failure):
            is_for_units = outcome.cause is Cause.BADLY_SCALED
            if is_for_units and (scaled := equilibrated(system)):
                return self._factor(replace(problem, system=scaled, compressor=None), limits)
            return system, outcome
        try:
            add_phases(phases := dict(outcome.phases), outcome.factor())
        except np.linalg.LinAlgError as error:
            return system, singular_factors(error)
        outcome.phases = phases
        return system, outcome


class Whole(_Delegating):
    """The bordered matrix as any other, in the units that suit its border."""

    @classmethod
    def _related(cls, problem: Problem) -> Problem:
        system = problem.system.with_product(None)
        A = replace(system.A, scaling=None, border=None, interior=None)
        own = System(A, system.shift)
        if system.scaling is not None:
            own = System(A, (system.r @ (system.c @ system.shift_column))[:, 0])
        return replace(problem, system=own, interior=None, extension=None, journal=None, failed={})

    def prepare(self, problem: Problem, limits: Limits) -> tuple[System, Factored | Failure]:
        system, outcome = self._factor(self.related(problem), limits)
        whole = problem.system.with_product(None)
        return whole, outcome if isinstance(outcome, Failure) else InUsersUnits(system, outcome)


class Elimination(_Delegating):
    @classmethod
    def _related(cls, problem: Problem) -> Problem:
        assert problem.interior is not None
        system, fast = problem.interior.system, problem.system.fast
        system = system.with_product(fast.inner if isinstance(fast, BorderedProduct) else None)
        system = system.with_scaling(system.memo.get("scaling", system.scaling))
        return replace(problem.interior, system=system)

    def prepare(self, problem: Problem, limits: Limits) -> tuple[System, Factored | Failure]:
        interior = self.related(problem)
        roundoff = arguments.roundoff(self.method.cost(interior).dtype)
        system, outcome = self._eliminate(problem, interior, limits)
        if isinstance(outcome, Failure) and outcome.error is None:
            return system, outcome
        growth = outcome.growth if isinstance(outcome, Eliminated) else 0
        if isinstance(outcome, Failure) or growth * roundoff > LARGEST_ERROR:
            A, size = interior.system, row_size(interior.system)
            near = System(A.exact, A.shift + math.sqrt(roundoff) * size, A.scaling, A.fast)
            shifted = replace(interior, system=near, compressor=None, journal=None)
            system, outcome = self._eliminate(problem, shifted, limits, is_shifted=True)
        if isinstance(outcome, Failure) and outcome.error is not None:
            return system, Failure(Cause.UNSUITED, outcome.text)  # the whole may yet be regular
        return system, outcome

    def _eliminate(
        self, problem: Problem, interior: Problem, limits: Limits, is_shifted: bool = False
    ) -> tuple[System, Factored | Failure]:
        own, outcome = self._factor(interior, limits)
        system = _with_product_of(problem.system, own)
        if isinstance(outcome, Failure):
            return system, outcome
        if (settings := outcome.iterative) and not settings.is_preconditioned:
            outcome.iterative = replace(settings, is_hermitian=False)
            return system, outcome  # there is no inverse of A to eliminate with
        return system, eliminated(system, InUsersUnits(own, outcome, is_shifted), None)


@dataclass(frozen=True, eq=False)
class Extension:
    """Block elimination with the factors that another solver has made."""

    name: str
    tolerance: Tolerance | None
    factors: InUsersUnits
    earlier: Schur | None

    @classmethod
    def of(cls, problem: Problem, name: str, factored: Factored) -> Extension | None:
        """None if the factors are those of a bordered matrix as a whole."""
        if isinstance(factored, Eliminated):
            return cls(name, problem.tolerance, factored.interior, factored.schur)
        if problem.system.exact.border is not None:
            return None
        return cls(name, problem.tolerance, InUsersUnits(problem.system, factored), None)

    def obstacle(self, problem: Problem) -> str | None:
        return None

    def cost(self, problem: Problem) -> Cost:
        border = problem.system.exact.border
        assert border is not None
        return Cost(
            border.D.dtype, lambda: Forecast(3.0 * border.B.nbytes), tolerance=self.tolerance
        )

    def prepare(self, problem: Problem, limits: Limits) -> tuple[System, Factored | Failure]:
        outcome = eliminated(problem.system, self.factors, self.earlier)
        if isinstance(outcome, Eliminated):
            outcome.phases = outcome.own_phases
        return problem.system, outcome
