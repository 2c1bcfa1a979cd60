"""SuperLU's factors of a sparse array, on one process."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..._compression.compressor import Limits
from ..._dense.ledger import Ledger, Phase
from ..._hss.pivots import ZERO_PIVOT
from ..._parallel.vectors import apply_promoted
from ..._types import Array, DType
from ..method import Cost, Factored, Forecast, obstacle_without_H
from ..problem import Problem
from ..system import System
from . import flops
from .banded import is_triangular
from .dense import lack_of_memory

WORK_SPACE = 400  # SuperLU's, in bytes for each row
DENSE_LINE = 10  # times sqrt(n) entries make a row or a column dense, as in COLAMD
NARROW = 10  # a separator so small that a sharper estimate would change no choice


@dataclass(frozen=True)
class Sparse:
    name = "sparse"

    def obstacle(self, problem: Problem) -> str | None:
        if obstacle := obstacle_without_H(problem, is_serial=True):
            return obstacle
        if problem.system.exact.sparse is None:
            return "A is not a sparse array"
        return lack_of_memory(problem, self.cost(problem).forecast().nbytes)

    def cost(self, problem: Problem) -> Cost:
        dtype, n, width = problem.factor_dtype, problem.n, _separator(problem)
        # As under nested dissection: a few dense fronts, and a logarithmic fill for the rest.
        fronts = width * min(n, 80 * width)
        entries = 3 * problem.system.exact.sparse.nnz + fronts + 10 * n * math.log2(1 + width)
        per_row = WORK_SPACE + 6 * problem.columns * dtype.itemsize
        nbytes = entries * (dtype.itemsize + 4) + n * per_row
        work = partial(flops.sparse, problem, entries, fronts * width)
        return Cost(dtype, partial(Forecast, nbytes), work)

    def prepare(self, problem: Problem, limits: Limits) -> tuple[System, Factored]:
        return problem.system, _SparseLU(
            problem.system, problem.factor_dtype, is_triangular(problem)
        )


def _separator(problem: Problem) -> float:
    if "separator" not in (memo := problem.system.memo):
        A = problem.system.exact.sparse
        width = 0.0 if is_triangular(problem) else _mean_bandwidth(A)
        is_thin = width > NARROW and A.nnz < 4 * problem.n
        memo["separator"] = min(width, _cycles(A) / 3) if is_thin else width
    return memo["separator"]


def _cycles(A: Any) -> int:
    """The independent ones of its graph. A tree has none, and no fill, however wide it is.

    Eliminating the chains and the branches leaves at most twice as many vertices. A random graph
    of those, which is the worst, is cut in two by about a sixth of them.
    """
    graph = A.astype(bool) + A.T.astype(bool)
    edges = (graph.nnz - np.count_nonzero(graph.diagonal())) // 2
    return int(edges - A.shape[0] + connected_components(graph, directed=False)[0])


def _mean_bandwidth(A: Any) -> float:
    """In Cuthill and McKee's order. About so many unknowns cut A in two.

    The graph has a vertex for each row and for each column, so that their orders do not matter.
    Dense ones are left out and counted, since the factorization takes them last.
    """
    n, T = A.shape[0], A.tocsc()
    starts = np.append(A.indptr, T.indptr[1:].astype(np.int64) + A.nnz)
    neighbours = np.append(A.indices + n, T.indices)
    graph = type(A)((np.ones(len(neighbours), bool), neighbours, starts), (2 * n, 2 * n))
    if (is_dense := np.diff(starts) > DENSE_LINE * math.sqrt(n)).any():
        graph = graph[~is_dense][:, ~is_dense]
    width = is_dense.sum() / 2
    if len(held := np.flatnonzero(np.diff(graph.indptr))):
        places = np.empty(graph.shape[0], np.int64)
        places[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(len(places))
        earliest = np.minimum.reduceat(places[graph.indices], graph.indptr[held])
        width += (places[held] - earliest).clip(0).sum() / (4 * n)
    return float(width)


class _SparseLU(Factored):
    def __init__(self, system: System, dtype: DType, is_triangular: bool) -> None:
        self._system, self._dtype, self._is_triangular = system, dtype, is_triangular

    def __getstate__(self) -> dict[str, Any]:
        """SuperLU's factors cannot be pickled, so a copy makes its own."""
        return {name: value for name, value in vars(self).items() if name != "_LU"}

    @cached_property
    def _LU(self) -> Any:
        system, A = self._system, self._system.exact.sparse.astype(self._dtype, copy=False)
        if system.has_vector_shift or system.shift:
            A = A + scipy.sparse.diags_array(system.shift_column[:, 0])
        if system.scaling is not None:
            A = A * system.scaling.rows[:, None] * system.scaling.columns
        # A triangle has no fill, and is stable, if it keeps its order.
        order = {"permc_spec": "NATURAL", "diag_pivot_thresh": 0} if self._is_triangular else {}
        try:
            return splu(scipy.sparse.csc_array(A, dtype=self._dtype), **order)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(ZERO_PIVOT) from error

    def factor(self) -> Mapping[str, Phase]:
        with (ledger := Ledger()).phase("factorization"):
            self._LU  # noqa: B018
        return ledger.phases

    def solve(self, b: Array, adjoint: bool) -> Array:
        def own(b: Array) -> Array:
            x = self._LU.solve(b.astype(self._dtype, copy=False), "H" if adjoint else "N")
            return x.astype(b.dtype, copy=False)

        return apply_promoted(own, self._dtype, b, "b")
