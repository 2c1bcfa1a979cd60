"""Store A block-cyclically, and factor it by ScaLAPACK's LU. Everything here is collective."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ... import _arguments as arguments
from ..._compression.checks import checked
from ..._dense import SharedBlock, routines
from ..._dense.ledger import Ledger, Phase
from ..._hss.pivots import check_pivots
from ..._operators.access import Access, Origin
from ..._operators.block_cyclic import block_cyclic_access
from ..._parallel.blas import blas_threads
from ..._parallel.grid import Grid, squarest_grid
from ..._parallel.grid_matrix import GridMatrix
from ..._parallel.memory import require_memory
from ..._parallel.rows import even_offsets
from ..._parallel.vectors import apply_promoted
from ..._types import Array, DType
from ..equilibration import equilibrated, shows_bad_scaling
from ..method import Factored
from ..problem import Problem
from ..system import System

PANEL_ENTRIES = 2**18  # that a rank evaluates at a time


def prepare(problem: Problem) -> tuple[System, Factored]:
    system, (A, noise) = problem.system, checked(problem.system.exact, problem.options.seed)
    dtype = problem.working_dtype
    shifted_dtype = np.result_type(dtype, system.dtype)
    needed = A.n**2 / A.team.size * (dtype.itemsize + shifted_dtype.itemsize)
    require_memory(A.team, needed, "the dense LU", "Use another method, or more nodes")
    stored = _stored(A, dtype)
    M = GridMatrix(stored.grid, stored.shape, shifted_dtype)
    M.local[...] = stored.local
    if _copy_stands_for(A, problem):
        copy = block_cyclic_access(stored, A.team, A.workers)
        A = replace(copy, symmetry=A.symmetry, smooth=A.smooth, order=A.order)
    system = System(A, system.shift, system.scaling, None, system.memo)
    if shows_bad_scaling(system, problem.options.seed):  # or the factors would be made twice
        system = equilibrated(system) or system
    return system, _GridFactors(M, system, noise)


def _stored(A: Access, dtype: DType) -> GridMatrix:
    """From the entries of A, or from its products with the identity."""
    grid, width = Grid(A.team, squarest_grid(A.team.size)), PANEL_ENTRIES * A.team.size // A.n
    with A.team.agreement():
        M = GridMatrix(grid, (A.n, A.n), dtype)
    whole, I, J, width = SharedBlock.of(M), M.held(0), M.held(1), max(width, 32 * grid.shape[1])
    for start in range(0, A.n, width):
        stop = min(start + width, A.n)
        if A.reader is None:
            E = np.asfortranarray(A.rows.index[:, None] == np.arange(start, stop), A.dtype)
            panel = GridMatrix(grid, (A.n, stop - start), dtype)
            panel.take(panel.to(A.rows.layout(stop - start)).backward(A.times(E), dtype))
            whole.columns(start, stop).assign(SharedBlock.of(panel))
        else:
            own = slice(*np.searchsorted(J, [start, stop]))
            M.local[:, own] = A.reader.own_block(I, J[own])
    with A.team.agreement():
        arguments.finite("A", M.local)
    return M


def _copy_stands_for(A: Access, problem: Problem) -> bool:
    """Its own products may define A. And PBLAS cannot follow a later b to a higher precision."""
    if not np.array_equal(A.rows.offsets, even_offsets(A.n, A.team.size)):
        return False  # its vectors lie elsewhere than the copy's would
    if A.products is Origin.NUMPY and problem.workload is None:
        return arguments.real_dtype(A.dtype) == np.float64
    return A.products.is_from_entries


class _GridFactors(Factored):
    def __init__(self, M: GridMatrix, system: System, noise: float) -> None:
        """M is A, and is overwritten."""
        self._LU, self._system, self.noise = SharedBlock.of(M), system, noise
        self._threads = system.A.workers.threads

    def factor(self) -> Mapping[str, Phase]:
        M, system, ledger = self._LU.matrix, self._system, Ledger()
        with ledger.phase("factorization"), np.errstate(all="ignore"):
            I, J = M.held(0), M.held(1)
            diagonal, i, j = np.intersect1d(I, J, assume_unique=True, return_indices=True)
            M.local[i, j] += system.rows.gather(system.shift_column)[diagonal, 0]
            if system.scaling is not None:
                scaling = system.scaling.whole()
                M.local *= scaling.rows[I, None]
                M.local *= scaling.columns[J]
            with blas_threads(self._threads):
                self._pivoted = system.rows.ordered(routines.getrf(M))
            check_pivots(self._LU.diagonal(0))
        return ledger.total(system.rows.team)

    def solve(self, b: Array, adjoint: bool) -> Array:
        rows, dtype = self._system.rows, self._LU.dtype
        b = b if adjoint else rows.moved(b, self._pivoted)
        x = apply_promoted(partial(self._substitute, adjoint=adjoint), dtype, b, "b")
        return self._pivoted.moved(x, rows) if adjoint else x

    def _substitute(self, b: Array, adjoint: bool) -> Array:
        """Solve with L U, or with U* L*."""
        LU, rows = self._LU.astype(b.dtype), self._system.rows
        X, factors = LU.empty(rows.n, b.shape[1]), LU.H if adjoint else LU
        to_rows = X.matrix.to(rows.layout(b.shape[1]))
        X.matrix.take(to_rows.backward(b, b.dtype))
        with blas_threads(self._threads):
            X.solve_triangular(factors, lower=True, unit=not adjoint)
            X.solve_triangular(factors, lower=False, unit=adjoint)
        return to_rows.forward(X.matrix.local, b.dtype)
