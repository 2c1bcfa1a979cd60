"""LAPACK's Cholesky or LU of a band matrix, on one process."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
import scipy.linalg
from scipy.linalg import get_lapack_funcs

from ..._compression.compressor import Limits
from ..._dense.ledger import Ledger, Phase
from ..._hss.pivots import check_pivots
from ..._operators.access import Access
from ..._operators.convolution import last_nonzero
from ..._parallel.blas import blas_threads
from ..._parallel.memory import require_memory
from ..._parallel.vectors import apply_promoted
from ..._types import Array, DType
from ..method import Cost, Factored, Forecast, obstacle_without_H
from ..problem import Problem
from ..system import System
from . import flops

TINY = 8  # up to this n, any matrix counts as banded

Diagonal = Callable[[int], Array]  # the entries (j + offset, j) of an unscaled dense or sparse A


@dataclass(frozen=True)
class Banded:
    name = "banded"

    def obstacle(self, problem: Problem) -> str | None:
        if obstacle := obstacle_without_H(problem, is_serial=True):
            return obstacle
        if bandwidths(problem) is None:
            return "A is not an array, sparse or Toeplitz matrix with half of its diagonals zero"
        return None

    def cost(self, problem: Problem) -> Cost:
        dtype, (lower, upper) = problem.factor_dtype, bandwidths(problem) or (0, 0)
        copied = 0 if problem.system.exact.sparse is None else lower + upper
        nbytes = (2.0 * lower + upper + copied + 20) * problem.n * dtype.itemsize
        return Cost(dtype, partial(Forecast, nbytes), partial(flops.banded, problem, lower, upper))

    def prepare(self, problem: Problem, limits: Limits) -> tuple[System, Factored]:
        require_memory(problem.A.team, self.cost(problem).forecast().nbytes, "the band of A")
        factors = _BandFactors(problem.system, problem.factor_dtype, *bandwidths(problem) or (0, 0))
        return problem.system, factors


def bandwidths(problem: Problem) -> tuple[int, int] | None:
    """The diagonals below and above the main one, if they are under half of all."""
    if "bandwidths" not in (memo := problem.system.memo):
        A, widths = problem.system.exact, None
        if A.structure is not None:
            T = A.structure.diagonals
            widths = last_nonzero(T.column), last_nonzero(T.row())
        elif A.sparse is not None:  # each row is sorted
            starts, columns = A.sparse.indptr, A.sparse.indices
            rows = np.flatnonzero(np.diff(starts))
            below, above = rows - columns[starts[rows]], columns[starts[rows + 1] - 1] - rows
            widths = int(below.max(initial=0)), int(above.max(initial=0))
        elif (
            A.array is not None
            and (A.array.dtype == A.dtype or A.array.dtype in (np.int32, np.int64))
            and (A.n <= TINY or not (A.array[0, -1] and A.array[-1, 0]))
        ):
            widths = scipy.linalg.bandwidth(np.asarray(A.array))
        memo["bandwidths"] = widths if widths and (sum(widths) < A.n or A.n <= TINY) else None
    return memo["bandwidths"]


def is_triangular(problem: Problem) -> bool:
    return 0 in (bandwidths(problem) or ())


class _BandFactors(Factored):
    def __init__(self, system: System, dtype: DType, lower: int, upper: int) -> None:
        is_tridiagonal = max(lower, upper) <= 1 and system.A.n > 2  # which has faster routines
        self._system, self._dtype = system, dtype
        self._widths = (1, 1) if is_tridiagonal else (lower, upper)

    def factor(self) -> Mapping[str, Phase]:
        system, (lower, upper), ledger = self._system, self._widths, Ledger()
        with ledger.phase("factorization"), blas_threads(system.A.workers.threads):
            diagonal = _diagonals(system.exact, lower, upper)
            is_hermitian = lower == upper and _is_hermitian(system, diagonal, lower)
            band = partial(_band, system, diagonal, self._dtype)
            self._solve = (is_hermitian and _cholesky(band, lower)) or _lu(band, lower, upper)
        return ledger.phases

    def solve(self, b: Array, adjoint: bool) -> Array:
        return apply_promoted(partial(self._solve, adjoint=adjoint), self._dtype, b, "b")


def _cholesky(band_of: Callable[..., Array], width: int) -> Callable[..., Array] | None:
    """The solve with its factors, or None if the matrix is not positive definite."""
    band = band_of(range(width + 1))
    if width == 1:  # pbtrf and pbtrs would call BLAS for each row
        *factors, info = get_lapack_funcs("pttrf", (band,))(band[0].real, band[1, :-1])
        return None if info else partial(_pttrs, *factors)
    band, info = get_lapack_funcs("pbtrf", (band,))(band, lower=True, overwrite_ab=True)
    return None if info else partial(_pbtrs, band)


def _lu(band_of: Callable[..., Array], lower: int, upper: int) -> Callable[..., Array]:
    band = band_of(range(-upper - lower, lower + 1), lower)  # with room for the fill
    if lower == upper == 1 and band.shape[1] > 2:  # gbtrf and gbtrs would call BLAS for each row
        *factors, _ = get_lapack_funcs("gttrf", (band,))(band[3, :-1], band[2], band[1, 1:])
        check_pivots(factors[1])
        return partial(_gttrs, factors)
    band, swaps, _ = get_lapack_funcs("gbtrf", (band,))(band, lower, upper, overwrite_ab=True)
    check_pivots(band[lower + upper])
    return partial(_gbtrs, band, lower, upper, swaps)


def _pttrs(diagonal: Array, multipliers: Array, b: Array, adjoint: bool) -> Array:
    sides = {"lower": True} if b.dtype.kind == "c" else {}
    return get_lapack_funcs("pttrs", (b,))(diagonal, multipliers, b, **sides)[0]


def _pbtrs(band: Array, b: Array, adjoint: bool) -> Array:
    return get_lapack_funcs("pbtrs", (b,))(band, b, lower=True)[0]


def _gttrs(factors: list[Array], b: Array, adjoint: bool) -> Array:
    return get_lapack_funcs("gttrs", (b,))(*factors, b, "C" if adjoint else "N")[0]


def _gbtrs(band: Array, lower: int, upper: int, swaps: Array, b: Array, adjoint: bool) -> Array:
    return get_lapack_funcs("gbtrs", (b,))(band, lower, upper, b, swaps.copy(), 2 * adjoint)[0]


def _diagonals(A: Access, lower: int, upper: int) -> Diagonal:
    if (csr := A.sparse) is None:
        return lambda offset: np.diagonal(cast(Array, A.array), -offset)
    # csr.diagonal reads all of A each time. With each row shifted left, the band is a dense table.
    places = np.repeat(lower - np.arange(A.n, dtype=csr.indices.dtype), np.diff(csr.indptr))
    places += csr.indices
    table = type(csr)((csr.data, places, csr.indptr), (A.n, lower + upper + 1)).toarray()
    return lambda offset: table[max(offset, 0) : A.n - max(-offset, 0), lower - offset]


def _is_hermitian(system: System, diagonal: Diagonal, width: int) -> bool:
    if np.iscomplexobj(system.shift):
        return False
    if system.scaling is not None and not system.scaling.keeps_symmetry:
        return False
    if system.exact.structure is not None:
        return system.exact.symmetry == "hermitian"
    pairs = ((diagonal(k), diagonal(-k)) for k in range(width + 1))
    return all(np.array_equal(below, above.conj()) for below, above in pairs)


def _band(
    system: System, diagonal: Diagonal, dtype: DType, offsets: range, spare: int = 0
) -> Array:
    """LAPACK's storage: a row for each offset, of which the first few are `spare`."""
    n, scaling = system.A.n, system.scaling
    band = np.zeros((len(offsets), n), dtype, order="F")
    if system.A.structure is not None:  # already scaled; the corners of the storage are not read
        band[spare:] = system.A.structure.diagonals.between(offsets[spare], offsets.stop)[:, None]
        band[offsets.index(0)] += system.shift
        return band
    for row, k in list(enumerate(offsets))[spare:]:
        columns, values = slice(max(-k, 0), n - max(k, 0)), diagonal(k).astype(dtype)
        values = values + system.shift if k == 0 else values
        if scaling is not None:
            values = scaling.rows[max(k, 0) : n - max(-k, 0)] * values * scaling.columns[columns]
        band[row, columns] = values
    return band
