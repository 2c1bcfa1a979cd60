"""Store A, and factor it by LAPACK's LU. Its H is a single dense block."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import get_lapack_funcs

from ... import _arguments as arguments
from ..._compression.checks import checked
from ..._compression.compressor import Limits
from ..._dense import Basis, Batch
from ..._dense.ledger import Ledger, Phase
from ..._face import inner
from ..._hss.compressed import Compressed
from ..._hss.dense_lu import LU
from ..._hss.factors import Factors
from ..._hss.generators import Generators
from ..._hss.stats import Stats
from ..._mapping import Mapping as NodeMapping
from ..._matrix.factorization import Factorization
from ..._matrix.matrix import HSSMatrix
from ..._operators.access import Access, Origin
from ..._operators.scaling import Scaling
from ..._operators.stored import stored, stored_access
from ..._outline import Outline
from ..._parallel.memory import available_bytes
from ..._parallel.vectors import apply_promoted
from ..._types import Array, DType
from ..equilibration import is_settled
from ..method import Cost, Factored, Forecast, OnFirstUse
from ..problem import Problem
from ..system import LARGEST_SPREAD, System

NEGLIGIBLE_BYTES = 2e8  # not worth a look at the free memory
LEAST_PIVOT = 1e-4  # of a block that counts as of full rank, in an equilibrated matrix


@dataclass(frozen=True)
class Dense:
    name = "dense"

    def obstacle(self, problem: Problem) -> str | None:
        if problem.extent.processes > 1:
            return "it runs on one process only"
        needed = 1.5 * self._bytes(problem)
        if needed > NEGLIGIBLE_BYTES and needed > (free := available_bytes(problem.A.team)):
            return f"it needs {needed / 1e9:.3g} GB, but {free / 1e9:.3g} GB are free"
        return None

    def cost(self, problem: Problem) -> Cost:
        return Cost(_working_dtype(problem), partial(Forecast, self._bytes(problem)))

    def prepare(self, problem: Problem, limits: Limits) -> tuple[System, Factored]:
        system, (A, noise) = problem.system, checked(problem.system.exact, problem.options.seed)
        array, dtype = stored(A), _working_dtype(problem)
        M = array.astype(np.result_type(dtype, system.dtype), order="F")
        if system.has_vector_shift or system.shift:
            M.T.flat[:: A.n + 1] += system.shift
        is_open = problem.is_solve and not is_settled(system)
        scaling = _lapack_scaling(M) if is_open else system.scaling
        # The user's own products define A, even where they differ from its entries.
        own = A.products is Origin.USER
        in_memory = replace(A, structure=None) if own else stored_access(array, dtype, A.workers)
        system = System(in_memory, system.shift, scaling, None, system.memo)
        return system, _DenseFactors(M, array, system, problem.options.points, noise)

    def _bytes(self, problem: Problem) -> float:
        """A copy of A, and its factors."""
        return 2.0 * problem.n**2 * problem.A.dtype.itemsize


class _DenseFactors(Factored):
    def __init__(
        self, M: Array, array: Array, system: System, points: Array | None, noise: float
    ) -> None:
        """M is A + diag(shift), and is overwritten."""
        self._M, self._array, self._system, self.noise = M, array, system, noise
        self.H = OnFirstUse(partial(_one_block, array, system.exact, system.scaling, points))

    def factor(self) -> Mapping[str, Phase]:
        M, scaling, ledger = vars(self).pop("_M"), self._system.scaling, Ledger()
        with ledger.phase("factorization"), np.errstate(all="ignore"):
            if scaling is not None:
                M *= scaling.rows[:, None]
                M *= scaling.columns
            self._LU = LU(M, self._system.A.workers.threads)
        if not 0 < abs(self._LU.diagonal).min() <= abs(self._LU.diagonal).max() < np.inf:
            arguments.finite("A", self._array)
            raise np.linalg.LinAlgError("the matrix is singular: its factors have a zero pivot")
        return ledger.phases

    def solve(self, b: Array, adjoint: bool) -> Array:
        return apply_promoted(partial(self._LU.solve, adjoint=adjoint), self._LU.dtype, b, "b")

    @cached_property
    def factorization(self) -> Factorization:
        assert self.H is not None
        H, system = inner(self.H()), self._system
        return Factorization(Factors(H, system.shift, system.exact, "fastest", self._LU))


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


def _working_dtype(problem: Problem) -> DType:
    """That of A, in the precision of x if that is higher."""
    A, x = problem.A, problem.workload and problem.workload.dtype
    if x is None or x == A.dtype or A.products is Origin.USER:
        return A.dtype
    return np.result_type(A.dtype, arguments.real_dtype(x))


def _lapack_scaling(M: Array) -> Scaling | None:
    r, c, row_ratio, column_ratio, _, _ = get_lapack_funcs("geequb", (M,))(M)
    is_wide = 0 < min(row_ratio, column_ratio) * LARGEST_SPREAD < 1
    return Scaling(r.astype(float), c.astype(float)) if is_wide else None


def _one_block(array: Array, A: Access, scaling: Scaling | None, points: Array | None) -> HSSMatrix:
    start, D, root = time.perf_counter(), arguments.finite("A", array), np.zeros(1, np.int64)
    if scaling is not None:
        (D,) = Batch.of([D], D.dtype).scaled_rows(scaling.rows[None])
        D *= scaling.columns
    mapping = NodeMapping(Outline.bisect(A.n, A.n), None, A.team, A.workers)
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
