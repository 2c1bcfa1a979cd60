"""An iteration without any H: with a circulant, a sparse factored inverse, or alone."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ..._compression.checks import checked
from ..._compression.compressor import Limits
from ..._dense.ledger import Ledger
from ..._operators.readers import LocalReader
from ..._operators.smooth.boxes import Boxes
from ..._parallel.threads import Workers
from ..._types import Array
from ..inspection import is_likely_hermitian, is_likely_sparse, is_of_first_kind
from ..method import Cost, Factored, Forecast, Iterative, OnFirstUse, obstacle_without_H
from ..problem import Problem
from ..system import System
from . import flops
from .circulant import Circulant, StencilCirculant
from .storing import fine_product, in_memory, stored_bytes, stores

VECTORS = 60  # for each right-hand side, in a typical run of GMRES
# The set-up of a sparse factor grows with its neighbours k, and the steps fall about like 1 / k. So
# the best k goes with the root of a step's flops for each row.
FEWEST_NEIGHBOURS, MOST_NEIGHBOURS, NEIGHBOURS_PER_ROOT = 30, 240, 0.2
GENERAL_NEIGHBOURS = 15  # without a symmetry, twice as many spare only a fifth of the steps
SEARCH_BYTES = 40  # on every rank, for each of all the points, while their neighbours are found
GRID_CONDITION, MASKED_CONDITION = 1e4, 100  # beyond them, a circulant loses to a sparse factor


@dataclass(frozen=True)
class Krylov:
    name = "krylov"

    def obstacle(self, problem: Problem) -> str | None:
        return obstacle_without_H(problem)

    def cost(self, problem: Problem) -> Cost:
        return Cost(problem.system.dtype, partial(_forecast, problem))

    def prepare(self, problem: Problem, limits: Limits) -> tuple[System, Factored]:
        system, ledger, factors = problem.system.with_scaling(None), Ledger(), _Preconditioner()
        A, factors.noise = checked(system.exact, problem.options.seed)
        hermitian = is_likely_hermitian(problem, A)
        with ledger.phase("entries"):
            system = in_memory(problem, system)
        with ledger.phase("factorization"):
            if count := neighbours(problem):
                factors.apply = _vecchia(problem, count, hermitian)
            if factors.apply is None and (circulant := circulant_of(problem)):
                factors.apply, hermitian = circulant.solve, circulant.is_definite
        if factors.apply and system.fast:
            system = system.with_product(fine_product(problem))
        step, solves = step_flops(problem), problem.foreseen_solves
        budget = limits.flops and OnFirstUse(
            partial(_steps, partial(limits.flops, system), solves * step)
        )
        column_cost = step_flops(problem, further_columns=1) / step - 1
        is_preconditioned = factors.apply is not None
        is_sparse = not is_preconditioned and is_likely_sparse(problem)
        last = limits.more_flops and OnFirstUse(partial(_steps, limits.more_flops, solves * step))
        factors.iterative = Iterative(
            budget,
            is_hermitian=hermitian,
            is_preconditioned=is_preconditioned,
            solves=solves,
            columns=problem.columns,
            column_cost=column_cost,
            is_sparse=is_sparse,
            last_budget=last,
        )
        factors.phases = ledger.phases
        return system, factors


class _Preconditioner(Factored):
    is_stable = False
    apply: Callable[[Array], Array] | None = None

    def solve(self, b: Array, adjoint: bool) -> Array:
        return b if self.apply is None else self.apply(b)


def circulant_of(problem: Problem) -> Circulant | StencilCirculant | None:
    if Circulant not in problem.memo:
        A, system = problem.A, problem.system.with_scaling(None)
        kind = Circulant if A.structure else StencilCirculant if A.stencil else None
        problem.memo[Circulant] = kind(system) if kind and problem.extent.processes == 1 else None
    return problem.memo[Circulant]


def neighbours(problem: Problem) -> int:
    """For a sparse factored inverse, or 0 if none would help."""
    A = problem.system.exact
    if problem.points is None or not isinstance(A.reader, LocalReader):
        return 0
    if circulant := circulant_of(problem):
        is_masked = A.stencil is not None and A.stencil.mask is not None
        is_poor = circulant.condition > (MASKED_CONDITION if is_masked else GRID_CONDITION)
        return FEWEST_NEIGHBOURS * (is_poor and circulant.is_definite and A.transformable is None)
    if not is_likely_hermitian(problem, A):
        return GENERAL_NEIGHBOURS * (A.takes_passes and is_of_first_kind(problem))
    step = _plain_step_flops(problem, problem.columns + 1)
    best = NEIGHBOURS_PER_ROOT * math.sqrt(step * A.team.size / problem.n)
    return min(max(round(best), FEWEST_NEIGHBOURS), MOST_NEIGHBOURS)


def set_up_flops(problem: Problem) -> float:
    """Of the preconditioner."""
    return flops.VECCHIA_ROW * problem.n * neighbours(problem) / 30 / problem.A.team.size


def step_flops(problem: Problem, further_columns: int = 0) -> float:
    """With the preconditioner. A circulant costs half a product."""
    A, columns = problem.A, problem.columns + 1 + further_columns  # a random vector goes along
    sparse = flops.VECCHIA_STEP * problem.n * columns * neighbours(problem) / 30 / A.team.size
    return _plain_step_flops(problem, columns) * (1.5 if A.structure or A.stencil else 1) + sparse


def _plain_step_flops(problem: Problem, columns: int) -> float:
    return (flops.stored_step if stores(problem) else flops.step)(problem.A, columns)


def _vecchia(problem: Problem, count: int, is_hermitian: bool) -> Callable[[Array], Array] | None:
    from .vecchia import sparse_inverse  # it imports scipy.spatial, which takes 0.1 s

    A, shift, seed = problem.system.exact, problem.system.shift, problem.options.seed
    assert isinstance(A.reader, LocalReader) and problem.points is not None
    entries = A.reader.entries if A.smooth is None else A.smooth.entries
    workers = A.workers if A.reader.thread_safe else Workers(1)
    boxes = problem.kernel.boxes if problem.kernel else Boxes(problem.points, A.team)
    return sparse_inverse(entries, boxes, shift, is_hermitian, A.rows, workers, seed, count)


def _steps(total: Callable[[], float], step: float) -> float:
    return total() / step


def _forecast(problem: Problem) -> Forecast:
    (n, ranks, *_), size = problem.extent, problem.system.dtype.itemsize
    workload = problem.extent.workload or problem.workload
    vectors = VECTORS * (1 + (workload.columns if workload else 1)) * n * size / ranks
    optional = 0.75 * vectors  # GMRES restarts sooner where memory is short
    if count := neighbours(problem):  # one factor with a symmetry, and else two
        entries = (2 * count + 16) * (2 - is_likely_hermitian(problem, problem.A)) * n / ranks
        vectors += 8 * flops.parts(problem.system.dtype) * entries + SEARCH_BYTES * n
    if stores(problem):
        return Forecast(vectors + stored_bytes(problem), optional, lines=("A is stored",))
    if (fast := problem.system.fast) is None:
        return Forecast(vectors, optional)
    needed, cached = fast.foreseen_bytes(ranks)
    return Forecast(vectors + needed + cached, optional + cached, lines=("with a fast product",))
