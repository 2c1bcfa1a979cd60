"""Store A, and factor it by LAPACK's Cholesky or LU. Its H is a single dense block."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy.linalg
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
from ..._hss.stats import Stats
from ..._mapping import Mapping
from ..._matrix.factorization import Factorization
from ..._matrix.matrix import HSSMatrix
from ..._operators.access import Access, Origin
from ..._operators.scaling import Scaling
from ..._operators.sketches import Uniform
from ..._operators.stored import stored, stored_access
from ..._outline import Outline
from ..._parallel.memory import available_bytes
from ..._parallel.vectors import apply_promoted
from ..._tree import cluster_points
from ..._types import Array, DType
from ..equilibration import is_settled
from ..method import Cost, Factored, Forecast, OnFirstUse
from ..problem import Problem
from ..system import LARGEST_SPREAD, System
from . import dense_on_ranks, flops
from .precision import InSingle, single

CHOLESKY_ROWS = 200  # below it, the test for symmetry costs what Cholesky saves
NEGLIGIBLE_BYTES = 2e8  # not worth a look at the free memory
LEAST_PIVOT = 1e-4  # of a block that counts as of full rank, in an equilibrated matrix


@dataclass(frozen=True)
class Dense:
    is_single: bool = False  # whether the factors of an A in double precision have single
    name = "dense"

    def obstacle(self, problem: Problem) -> str | None:
        if problem.extent.processes > 1 and not problem.is_solve:
            return "it makes an H on one process only"
        needed, team = 1.5 * self._bytes(problem), problem.A.team
        if needed > NEGLIGIBLE_BYTES and needed > (free := team.merged(available_bytes(team), min)):
            return f"it needs {needed / 1e9:.3g} GB, but {free / 1e9:.3g} GB are free"
        return None

    def cost(self, problem: Problem) -> Cost:
        return Cost(
            single(problem.working_dtype) if self.is_single else problem.working_dtype,
            partial(Forecast, self._bytes(problem)),
            partial(flops.dense, problem, self.is_single),
        )

    def prepare(self, problem: Problem, limits: Limits) -> tuple[System, Factored | Failure]:
        if problem.A.team.size > 1:
            return dense_on_ranks.prepare(problem)
        system, A = problem.system, problem.system.exact
        noise = checked(A, problem.options.seed)[1]  # a symmetry in norm is too little for Cholesky
        if A.reader is not None and A.symmetry not in (None, "general") and A.structure is None:
            likely_symmetry(A, problem.options.seed)  # raises if the declaration is false
        # An array is copied if it is the user's, who may change it later.
        array = A.array if problem.is_stored and A.array is not None else stored(A)
        in_memory = replace(A, structure=None, blocks=None)  # if the user's own products define A
        if A.products is not Origin.USER:
            in_memory = stored_access(array, problem.working_dtype, A.workers, A.symmetry)
        system = System(in_memory, system.shift, system.scaling, None, system.memo)
        ledger = Ledger()
        factors = _SingleFactors(noise) if self.is_single else _DenseFactors(noise)
        if problem.is_solve:
            dtype = system.dtype
            with ledger.phase("factorization"), np.errstate(all="ignore"):
                if self.is_single:
                    system.memo["stored"] = True  # for a second attempt
                    system, factors.LU = _lu(array, system, single(dtype))
                else:
                    system, factors.LU = _cholesky(array, system) or _lu(array, system, dtype)
            if not 0 < abs(factors.LU.diagonal).min() <= abs(factors.LU.diagonal).max() < np.inf:
                arguments.finite("A", array)
                if self.is_single:
                    return system, Failure(Cause.UNSUITED, "single precision is not enough")
                error = np.linalg.LinAlgError(
                    "the matrix is singular: its factors have a zero pivot"
                )
                return system, singular_factors(error)
        factors.system, factors.phases = system, ledger.phases
        factors.H = OnFirstUse(
            partial(_one_block, array, system.exact, system.scaling, problem.points)
        )
        return system, factors

    def _bytes(self, problem: Problem) -> float:
        """A copy of A, and its factors, on each rank."""
        copies = 2.0 - problem.is_stored - self.is_single / 2
        entries = copies * problem.n**2 / problem.extent.processes
        return entries * problem.A.dtype.itemsize


class _DenseFactors(Factored):
    LU: LU
    system: System

    def __init__(self, noise: float) -> None:
        self.noise = noise

    def solve(self, b: Array, adjoint: bool) -> Array:
        return apply_promoted(partial(self.LU.solve, adjoint=adjoint), self.LU.dtype, b, "b")

    @cached_property
    def factorization(self) -> Factorization:
        assert self.H is not None
        H, system = inner(self.H()), self.system
        return Factorization(Factors(H, system.shift, system.exact, "fastest", self.LU))


class _SingleFactors(_DenseFactors):
    """They take half the time, and refinement recovers the digits, as in LAPACK's dsgesv."""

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
    M = array.astype(dtype, order="F")
    if system.has_vector_shift or system.shift:
        M.T.flat[:: len(M) + 1] += system.shift
    return M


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


def has_rank_of(array: Array | None, rank: int) -> bool:
    """Whether evenly spaced rows and columns show an off-diagonal block of this rank."""
    if array is None:
        return False
    for k in (
        min(48, max(rank, 1)),
        max(rank, 1),
    ):  # the first is enough to dismiss a smooth kernel
        index = np.arange(2 * k) * len(array) // (2 * k)
        part = array[np.ix_(index, index)].astype(np.result_type(array, np.float32))
        geequb, getrf = get_lapack_funcs(("geequb", "getrf"), (part,))
        r, c, *_, info = geequb(part)
        if info or not np.isfinite(part).all():
            return False
        if abs(getrf(r[:k, None] * part[:k, k:] * c[k:])[0].diagonal()).min() < LEAST_PIVOT:
            return False
    return True


def products_show_rank(problem: Problem, rank: int) -> bool:
    """Whether so many products show that rank, between the two halves of the unknowns."""
    A, points = problem.A, problem.points
    order = (
        A.order
        if points is None
        else cluster_points(points, Outline.bisect(A.n, -(-A.n // 2)).tree())
    )
    first, second = np.array_split(np.arange(A.n) if order is None else order, [A.n // 2])
    for k in (min(16, rank), rank):  # the first is enough to dismiss the easiest
        x = Uniform(problem.options.seed, 2**53, k).draw(A.rows.index, A.dtype, A.workers)
        x[second] = 0
        y = arguments.finite("A", A.times(x))
        values = scipy.linalg.svdvals(y[second])
        if values[-1] <= max(1e-9, 100 * arguments.roundoff(A.dtype)) * abs(y).max() * math.sqrt(
            A.n
        ):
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
