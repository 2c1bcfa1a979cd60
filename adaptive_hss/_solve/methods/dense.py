"""Store A, and factor it by LAPACK's Cholesky or LU. Its H is a single dense block."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from ... import _arguments as arguments
from ..._compression.checks import checked, likely_symmetry
from ..._compression.compressor import Limits
from ..._compression.failure import Cause, Failure, singular_factors
from ..._dense import Basis, Batch
from ..._dense.ledger import Ledger
from ..._face import inner
from ..._hss.compressed import Compressed
from ..._hss.dense_lu import LU, DenseCholesky
from ..._hss.factors import Factors
from ..._hss.generators import Generators
from ..._hss.hermitian import is_hermitian
from ..._hss.pivots import check_pivots
from ..._hss.stats import Stats
from ..._mapping import Mapping
from ..._matrix.factorization import Factorization
from ..._matrix.matrix import HSSMatrix
from ..._operators.access import Access
from ..._operators.scaling import Scaling
from ..._operators.stored import THREADED_ENTRIES, stored, stored_access
from ..._outline import Outline
from ..._parallel.memory import available_bytes
from ..._parallel.vectors import apply_promoted
from ..._types import Array, DType
from ..equilibration import is_settled
from ..method import Cost, Factored, Forecast, Iterative, OnFirstUse
from ..problem import Problem
from ..system import LARGEST_SPREAD, System
from . import dense_on_ranks, flops
from .precision import InSingle, single

CHOLESKY_ROWS = 200  # below it, the test for symmetry costs what Cholesky saves
NEGLIGIBLE_BYTES = 2e8  # not worth a look at the free memory


@dataclass(frozen=True)
class Dense:
    name = "dense"
    copies = 2.0  # of A, with the factors

    def obstacle(self, problem: Problem) -> str | None:
        if problem.extent.processes > 1 and not problem.is_solve:
            return "it makes an H on one process only"
        return lack_of_memory(problem, self._bytes(problem))

    def cost(self, problem: Problem) -> Cost:
        forecast = partial(Forecast, self._bytes(problem))
        return Cost(problem.working_dtype, forecast, partial(flops.dense, problem))

    def prepare(self, problem: Problem, limits: Limits) -> tuple[System, Factored | Failure]:
        if problem.A.team.size > 1:
            return dense_on_ranks.prepare(problem)
        system, A = problem.system, problem.system.exact
        noise = checked(A, problem.options.seed)[1]  # a symmetry in norm is too little for Cholesky
        if A.reader is not None and A.symmetry not in (None, "general") and A.structure is None:
            likely_symmetry(A, problem.options.seed)  # raises if the declaration is false
        # An array is copied if it is the user's, who may change it later.
        array = A.array if problem.is_stored and A.array is not None else stored(A)
        in_memory = replace(A, structure=None, blocks=None)  # if its own products define A
        if A.products.is_from_entries:
            in_memory = stored_access(array, problem.working_dtype, A.workers, A.symmetry)
        system = System(in_memory, system.shift, system.scaling, None, system.memo)
        ledger, factors = Ledger(), _DenseFactors(system)
        if problem.is_solve:
            with ledger.phase("factorization"), np.errstate(all="ignore"):
                factors = self._factor(array, system)
            try:
                check_pivots(factors.LU.diagonal)
            except np.linalg.LinAlgError as error:
                arguments.finite("A", array)
                return factors.system, self._failure(error)
        system, factors.noise, factors.phases = factors.system, noise, ledger.phases
        factors.H = OnFirstUse(
            partial(_one_block, array, system.exact, system.scaling, problem.points)
        )
        return system, factors

    def _factor(self, array: Array, system: System) -> _DenseFactors:
        return _DenseFactors(*_cholesky(array, system) or _lu(array, system, system.dtype))

    def _failure(self, error: Exception) -> Failure:
        return singular_factors(error)

    def _bytes(self, problem: Problem) -> float:
        """On each rank."""
        entries = (self.copies - problem.is_stored) * problem.n**2 / problem.extent.processes
        return entries * problem.A.dtype.itemsize


class DenseInSingle(Dense):
    """LU takes half the time, and refinement recovers the digits, as in LAPACK's dsgesv."""

    copies = 1.5

    def cost(self, problem: Problem) -> Cost:
        work = partial(flops.dense, problem, is_single=True)
        return replace(super().cost(problem), dtype=single(problem.working_dtype), flops=work)

    def prepare(self, problem: Problem, limits: Limits) -> tuple[System, Factored | Failure]:
        system, factors = super().prepare(problem, limits)
        if not isinstance(factors, Failure):  # a step reads A and the factors
            steps = flops.dense(problem) / (2 * flops.stored_step(system.A, problem.columns + 1))
            factors.if_rough = Iterative(partial(float, steps), columns=problem.columns)
        return system, factors

    def _factor(self, array: Array, system: System) -> _DenseFactors:
        system.memo["stored"] = True  # for a second attempt
        return _SingleFactors(*_lu(array, system, single(system.dtype)))

    def _failure(self, error: Exception) -> Failure:
        return Failure(Cause.UNSUITED, "single precision is not enough")


def lack_of_memory(problem: Problem, nbytes: float) -> str | None:
    """Collective: the obstacle, if a rank has not so many bytes free, and half as many again."""
    needed, team = 1.5 * nbytes, problem.A.team
    if needed <= NEGLIGIBLE_BYTES:
        return None
    if "free bytes" not in problem.memo:  # a look takes a millisecond, and several rules ask
        problem.memo["free bytes"] = team.merged(available_bytes(team), min)
    if needed > (free := problem.memo["free bytes"]):
        return f"it needs {needed / 1e9:.3g} GB, but {free / 1e9:.3g} GB are free"
    return None


class _DenseFactors(Factored):
    def __init__(self, system: System, factors: Any = None) -> None:
        """`compress` needs no factors."""
        self.system, self.LU = system, factors

    def solve(self, b: Array, adjoint: bool) -> Array:
        return apply_promoted(partial(self.LU.solve, adjoint=adjoint), self.LU.dtype, b, "b")

    @cached_property
    def factorization(self) -> Factorization:
        assert self.H is not None
        H, system = inner(self.H()), self.system
        return Factorization(Factors(H, system.shift, system.exact, "fastest", self.LU))


class _SingleFactors(_DenseFactors):
    is_stable = False

    def solve(self, b: Array, adjoint: bool) -> Array:
        return InSingle(super().solve, self.system.rows)(b, adjoint)


def _cholesky(array: Array, system: System) -> tuple[System, LU] | None:
    """None unless A + diag(shift) is Hermitian and proves positive definite."""
    if len(array) < CHOLESKY_ROWS or np.iscomplexobj(system.shift):
        return None
    if not (is_hermitian(system.A.symmetry or "general", array.dtype) or _equals_adjoint(array)):
        return None
    diagonal = array.diagonal().real + system.shift
    if not (diagonal.min() > 0 and (system.scaling is None or system.scaling.keeps_symmetry)):
        return None
    if not is_settled(system) and diagonal.max() > LARGEST_SPREAD * diagonal.min():
        scales = np.exp2(-np.rint(np.log2(diagonal.astype(float)) / 2))
        system = system.with_scaling(Scaling(scales, scales))
    with suppress(np.linalg.LinAlgError):
        return system, DenseCholesky(
            _scaled(_shifted(array, system, system.dtype), system), system.A.workers.threads
        )
    return None


def _lu(array: Array, system: System, dtype: DType) -> tuple[System, LU]:
    M = _shifted(array, system, dtype)
    if not is_settled(system):
        r, c, row_ratio, column_ratio, _, _ = get_lapack_funcs("geequb", (M,))(M)
        if 0 < min(row_ratio, column_ratio) * LARGEST_SPREAD < 1:
            # Centred on 1, so that neither c x nor r b leaves the range.
            r, c = r.astype(float), c.astype(float)
            centre = np.exp2(np.rint(np.log2([c.min(), c.max(), 1 / r.min(), 1 / r.max()]).mean()))
            system = system.with_scaling(Scaling(r * centre, c / centre))
    return system, LU(_scaled(M, system), system.A.workers.threads)


def _shifted(array: Array, system: System, dtype: DType) -> Array:
    M, workers = np.empty(array.shape, dtype, order="F"), system.A.workers
    spans = workers.spans(len(M), len(M)) if M.size > THREADED_ENTRIES else [slice(None)]
    workers.map(lambda span: _copy(M[:, span], array[:, span]), spans)  # new pages are slow to get
    if system.has_vector_shift or system.shift:
        M.T.flat[:: len(M) + 1] += system.shift
    return M


def _copy(target: Array, source: Array) -> None:
    with np.errstate(all="ignore"):  # each thread has its own state; the pivots show an overflow
        target[...] = source


def _scaled(M: Array, system: System) -> Array:
    if system.scaling is not None:
        M *= system.scaling.rows[:, None]
        M *= system.scaling.columns
    return M


def _equals_adjoint(array: Array) -> bool:
    """To roundoff. It goes tile by tile, and stops at the first that is not."""
    edges, eps = [0, *range(8, len(array), 192), len(array)], arguments.roundoff(array.dtype)
    spans = list(map(slice, edges, edges[1:]))
    for i, I in enumerate(spans):
        for J in spans[: i + 1]:
            tile, mirror = array[I, J], array[J, I].T.conj()
            if not (tile == mirror).all() and not (abs(tile - mirror) <= 8 * eps * abs(tile)).all():
                return False
    return True


def _one_block(array: Array, A: Access, scaling: Scaling | None, points: Array | None) -> HSSMatrix:
    start, D, root = time.perf_counter(), arguments.finite("A", array), np.zeros(1, np.int64)
    if scaling is not None:
        (D,) = Batch.of([D], D.dtype).scaled_rows(scaling.rows[None])
        D *= scaling.columns
    mapping = Mapping(Outline.bisect(A.n, A.n), None, A.team, A.workers)
    H, block = Generators(mapping, D.dtype, "general"), Batch.of([D], D.dtype)
    H.diagonals.put(root, block)
    for side in H.sides:
        side.put(root, Basis(Batch.of([A.rows.index], root.dtype), block.empty(A.n, 0)))
    stats = Stats.of(
        H,
        norm=float(A.rows.norms(D.reshape(-1, 1, order="F"))[0]),
        seconds=time.perf_counter() - start,
        construction="dense",
        equilibrated=scaling is not None,
        spectral_error=0.0,
    )
    return HSSMatrix(Compressed(H, 0.0, True, stats, scaling, points))
