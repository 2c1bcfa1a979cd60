"""A bordered matrix: by any method for A and block elimination, or as a whole."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ... import _arguments as arguments
from ..._compression.compressor import Limits
from ..._compression.failure import Cause, Failure
from ..._dense.ledger import Ledger, add_phases
from ..._face import inner
from ..._hss.factors import Factors
from ..._hss.schur import BorderedFactors, Schur
from ..._matrix.factorization import Factorization
from ..._operators.border import BorderedProduct, BorderScaling
from ..._operators.scaling import Scaled
from ..._operators.sketches import Uniform
from ..._operators.smooth.fast_product import FastProduct
from ..._types import Array
from ..equilibration import equilibrated
from ..method import Cost, Factored, Forecast, Method
from ..problem import Problem, Tolerance
from ..system import System

# Elimination's backward error is roundoff times the growth |A| |A^-1 B| / |B|.
STABLE_GROWTH = 1e4
LARGEST_ERROR = 1e-4  # beyond it A counts as singular, and is shifted by the root of the roundoff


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
    return BorderScaling(border, constraints, _row_size(interior))


def _row_size(system: System) -> float:
    """A power of two near the root mean square of the norms of the rows."""
    if "row size" not in system.memo:
        A, I = system.exact, np.unique(np.linspace(0, system.rows.n - 1, 8).astype(int))
        if A.reader is None:  # the entries of a product with random signs have the rows' sizes
            rows = A.times(Uniform(0, 0, 1).draw(A.rows.index, A.dtype, A.workers)) / math.sqrt(A.n)
        else:
            rows = np.asfortranarray(A.strip(I).T) / math.sqrt(len(I))
        size = math.hypot(*A.rows.norms(rows), A.rows.extremes(abs(system.shift_column))[1])
        system.memo["row size"] = 2.0 ** round(math.log2(size)) if 0 < size < math.inf else 1.0
    return system.memo["row size"]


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
            return system, Failure(Cause.COARSE_FACTORS, "the factors are singular", error=error)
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
        return whole, outcome if isinstance(outcome, Failure) else _InUsersUnits(system, outcome)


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
        if isinstance(outcome, Failure) or outcome.growth * roundoff > LARGEST_ERROR:
            A, size = interior.system, _row_size(interior.system)
            near = System(A.exact, A.shift + math.sqrt(roundoff) * size, A.scaling, A.fast)
            shifted = replace(interior, system=near, compressor=None, journal=None)
            system, outcome = self._eliminate(problem, shifted, limits, is_shifted=True)
        if isinstance(outcome, Failure) and outcome.error is not None:
            return system, Failure(Cause.UNSUITED, outcome.text)  # the whole may yet be regular
        return system, outcome

    def _eliminate(
        self, problem: Problem, interior: Problem, limits: Limits, is_shifted: bool = False
    ) -> tuple[System, Eliminated | Failure]:
        own, outcome = self._factor(interior, limits)
        system = _with_product_of(problem.system, own)
        if isinstance(outcome, Failure):
            return system, outcome
        return system, _eliminated(system, _InUsersUnits(own, outcome, is_shifted), None)


@dataclass(frozen=True, eq=False)
class Extension:
    """Block elimination with the factors that another solver has made."""

    name: str
    tolerance: Tolerance | None
    factors: _InUsersUnits
    earlier: Schur | None

    @classmethod
    def of(cls, problem: Problem, name: str, factored: Factored) -> Extension | None:
        """None if the factors are those of a bordered matrix as a whole."""
        if isinstance(factored, Eliminated):
            return cls(name, problem.tolerance, factored.interior, factored.schur)
        if problem.system.exact.border is not None:
            return None
        return cls(name, problem.tolerance, _InUsersUnits(problem.system, factored), None)

    def obstacle(self, problem: Problem) -> str | None:
        return None

    def cost(self, problem: Problem) -> Cost:
        border = problem.system.exact.border
        assert border is not None
        return Cost(
            border.D.dtype, lambda: Forecast(3.0 * border.B.nbytes), tolerance=self.tolerance
        )

    def prepare(self, problem: Problem, limits: Limits) -> tuple[System, Factored | Failure]:
        outcome = _eliminated(problem.system, self.factors, self.earlier)
        if isinstance(outcome, Eliminated):
            outcome.phases = outcome.own_phases
        return problem.system, outcome


class _InUsersUnits(Factored):
    """Other factors, without the scaling of their own system."""

    def __init__(self, system: System, factored: Factored, is_shifted: bool = False) -> None:
        self.factored, self.is_shifted, self.row_size = factored, is_shifted, _row_size(system)
        self._solve = Scaled(system.c, factored.solve, system.r)
        _inherit(self, factored)

    def solve(self, b: Array, adjoint: bool) -> Array:
        return self._solve(b, adjoint)

    @property
    def is_doubtful(self) -> bool:
        return self.factored.is_doubtful


def _inherit(factors: Factored, source: Factored) -> None:
    for name in "error", "noise", "is_stable", "can_tighten", "iterative", "phases", "compressor":
        setattr(factors, name, getattr(source, name))
    source.compressor = None


def _eliminated(system: System, A: _InUsersUnits, earlier: Schur | None) -> Eliminated | Failure:
    try:
        return Eliminated(system, A, earlier)
    except np.linalg.LinAlgError as error:
        return Failure(Cause.COARSE_FACTORS, "the factors are singular", error=error)


class Eliminated(Factored):
    def __init__(self, system: System, interior: _InUsersUnits, earlier: Schur | None) -> None:
        border, ledger, self._scaling = system.A.border, Ledger(), system.scaling
        assert border is not None
        border = replace(border, D=border.D + np.diagflat(border.split(system.shift_column)[1]))
        with ledger.phase("factorization"):
            self.interior, self.schur = interior, Schur(interior.solve, border, earlier)
        _inherit(self, interior)
        self.own_phases: Mapping[str, Any] = ledger.total(system.rows.team)
        add_phases(phases := dict(self.phases), self.own_phases)
        self.phases = phases
        if self.iterative is not None:
            self.iterative = replace(self.iterative, is_hermitian=False)

        sizes = [
            border.interior.norms(np.asfortranarray(x))
            for x in (self.schur.Z, border.own_parts()[0])
        ]
        self.growth = interior.row_size * float((sizes[0] / np.maximum(sizes[1], 1e-300)).max())
        is_exact = self.growth < STABLE_GROWTH and not interior.is_shifted
        self.is_stable &= self.can_tighten or is_exact
        # A `BorderScaling` is in the border already.
        is_scaled = not isinstance(system.scaling, BorderScaling)
        self._units = (system.r, system.c) if is_scaled else None

    def solve(self, b: Array, adjoint: bool) -> Array:
        if self._units is None:
            return self.schur(b, adjoint)
        r, c = self._units
        return Scaled(c.inverse, self.schur, r.inverse)(b, adjoint)

    @property
    def is_doubtful(self) -> bool:
        return not self.is_stable or (self.can_tighten and self.interior.is_doubtful)

    @cached_property
    def factorization(self) -> Factorization | None:
        if self.interior.is_shifted or (own := self.interior.factored.factorization) is None:
            return None
        factors = inner(own)
        assert isinstance(factors, Factors)
        return Factorization(BorderedFactors(factors, self.schur, self._scaling))
